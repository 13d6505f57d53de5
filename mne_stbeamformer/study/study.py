"""The fitted study that a user holds."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import mne
import numpy as np
import pandas as pd

from .._io.joins import Behavior, Keys, Table, load_table
from .._io.people import People
from .._mne import provenance
from .._mne.exchangeable import Blocks
from .._mne.sensors import Sensors
from .._mne.tables import added_name
from .._mne.times import span
from .._mne.units import display_unit
from .._runtime.files import PathLike
from .._runtime.messages import collect_warnings, listing, logger
from .._runtime.summaries import Summary
from ..components.beamformer import STBeamformer
from ..core.typing import Seed, Verbose
from ..mixed.model import MixedModel
from ..sources.inputs.estimates import Estimate as SourceEstimate
from . import storage
from .answers import Answers, reported_models
from .applying import applied, for_new_people, person_filter
from .cohort import Cohort
from .courses import time_courses
from .findings import Findings
from .fitting import Fit
from .measurement import Measurement, measure
from .models import StudyModel
from .neighbours import with_neighbours
from .planning.pilot import Pilot, Target
from .relabelling import check_test, possible_levels
from .scale import Estimate
from .sensitivity import Rois, Windows, sensitivity
from .significance import PermutationTest
from .sources import component_sources
from .table import template_evoked
from .tables.means import means_table
from .tables.results import Result
from .tables.trials import TrialTable

__all__ = ["Study", "read_study"]

_N_PERMUTATIONS = 999


class Study(Summary):
    """A component, measured in every trial of a study. :func:`fit_study` makes one.

    Attributes
    ----------
    table : pandas.DataFrame
        One row per epoch, as from :func:`compute_amplitudes`, with the column
        ``window_amplitude``: the amplitude in volts or tesla, on the scale of
        ``window_mean``. Its zero is the person's mean trial.
    template : mne.Evoked
        The template that people have in common. It covers the times that the filters
        use.
    templates : dict of mne.Evoked
        Each person's own template, as a mean over their folds.

    See Also
    --------
    fit_study, read_study

    Examples
    --------
    >>> import mne_stbeamformer as stb
    >>> people = [p.epochs for p in stb.simulation.simulate_erp_study(6, 60, rng=0)]
    >>> study = stb.fit_study(
    ...     people, contrast=("present", "absent"), tmin=0.3, tmax=0.5, roi="Cz"
    ... )
    >>> study.test().pvalue
    0.03125
    """

    def __init__(
        self,
        measurement: Measurement,
        fit: Fit | None = None,
        sources: People | None = None,
        tests: list[PermutationTest] | None = None,
    ) -> None:
        self._measurement, self._refitted, self._sources = measurement, fit, sources
        # The latest test of each kind, which a saved study can show without its epochs.
        self._tests = {test.level: test for test in tests or ()}
        self._blocks: Blocks = None

    @cached_property
    def table(self) -> pd.DataFrame:
        """One row per epoch."""
        return self._measurement.table(in_volts=True)

    @property
    def template(self) -> mne.Evoked:
        """The common template."""
        return self._evoked(self._measurement.templates[self._component], self._label)

    @property
    def templates(self) -> dict[Any, mne.Evoked]:
        """Each person's template."""
        measurement, key = self._measurement, self._component
        return {
            name: self._evoked(own.components[key].shape, str(name))
            for name, own in zip(self._names, measurement.results.values(), strict=True)
        }

    def means(self) -> pd.DataFrame:
        """Return a row per person, and a column per measure and condition.

        Returns
        -------
        means : pandas.DataFrame
            The table that the command line writes as ``means.csv``, for JASP or SPSS.
            It leaves out outliers. Each column's name holds its unit, and
            ``mean_amplitude`` is the window mean. :doc:`/command_line` defines them.
        """
        measurement = self._measurement
        keys = measurement.analysis.components
        results = [Result.of(measurement, key, in_volts=True) for key in keys]
        return means_table(TrialTable.of(results), results)[0]

    @mne.verbose
    def test(
        self,
        level: str | None = None,
        n_permutations: int = _N_PERMUTATIONS,
        blocks: Blocks = None,
        rng: Seed = None,
        *,
        verbose: Verbose = None,
    ) -> PermutationTest:
        """Test the contrast, fitting all that uses the labels anew in each permutation.

        Parameters
        ----------
        level : "people" | "trials" | None
            ``"people"`` reverses the contrast in whole people, and asks whether the
            population has an effect. ``"trials"`` shuffles labels within each person,
            and asks whether these people have one. None is ``"people"`` from six people
            on.
        n_permutations : int
            The number of permutations. The least possible p is 1 / (n_permutations +
            1). N people can be reversed in only so many ways, so there it is also at
            least 2 / 2^N: 0.031 for six.
        blocks : str | array-like | False | None
            A metadata column or one value per epoch. Trials are shuffled only within a
            block. By default the blocks are the study's ``groups``; False lifts that.
        rng : int | numpy.random.Generator | None
            The seed.
        verbose : bool | str | int | None
            The log level, as in MNE.

        Returns
        -------
        test : PermutationTest
            The p-value, and the effect in templates and in volts, with intervals. A
            study that was read without its epochs gives the test that it was saved
            with.
        """
        measurement, key = self._measurement, self._component
        check_test(measurement.analysis, level, n_permutations)
        level = level or [*possible_levels(measurement, blocks), "trials"][0]
        if not self._has_epochs and level in self._tests and blocks is None:
            logger.info(
                "The epochs are not at hand, so this is the test that was saved."
            )
            return self._tests[level]
        test = self._fit.tests(level, n_permutations, blocks, rng)[key]
        self._tests[level] = test
        if level == "trials":
            self._blocks = blocks
        return test

    def fit_model(self, formula: str, *, reml: bool = True) -> MixedModel:
        """Fit a linear mixed model to the table, without its outliers.

        A model cannot test the contrast that its template was fitted to. So that term
        gets the p of the latest :meth:`test`, which is run if need be. A term that
        holds part of the contrast, or that also generalises over items, gets the larger
        of that p and the model's. The column ``test`` says which it is.

        Parameters
        ----------
        formula : str
            The model in lme4's syntax, such as
            ``"window_amplitude ~ cloze + (1 + cloze | subject)"``. For one person it
            needs no random effect, and is then an ordinary regression.
        reml : bool
            Whether to fit by restricted maximum likelihood.

        Returns
        -------
        model : MixedModel
            Its tables are in volts or tesla, and it prints in µV or fT. For
            ``window_amplitude``, the intervals include the doubt about its scale.
            Whether an effect is zero does not depend on that, so p does not.
        """
        if not isinstance(formula, str):
            raise TypeError(f"Give the formula as text; got {formula!r}.")
        table = self._checked_table()
        is_outlier = table[added_name(table, "outlier")]
        return StudyModel.of(
            table, is_outlier, formula, "", [self._measurement], reml, self._usual_test
        ).model

    @mne.verbose
    def sensitivity(
        self,
        windows: Windows = None,
        rois: Rois = None,
        *,
        n_permutations: int = _N_PERMUTATIONS,
        blocks: Blocks = None,
        rng: Seed = None,
        verbose: Verbose = None,
    ) -> pd.DataFrame:
        """Fit and test the study again with other windows and sites.

        This shows whether the result hangs on your choice. Report the first row as the
        result: the smallest of these p-values is no valid test.

        Parameters
        ----------
        windows : list of tuple | None
            Other ``(tmin, tmax)``, in seconds.
        rois : list | None
            Other sites: each entry is a channel or a list of them. Every window is
            tried with every entry. If neither is given, the window is moved, shortened
            and lengthened, and then the sites are taken singly and with their
            neighbours.
        n_permutations, blocks, rng, verbose
            As in :meth:`test`.

        Returns
        -------
        table : pandas.DataFrame
            A row for each ``tmin``, ``tmax`` and ``roi``, for
            :func:`viz.plot_sensitivity`. The first is the study's own, with its latest
            test.

            - ``effect``, ``ci_low``, ``ci_high``: the window mean's, in volts or tesla.
            - ``statistic``, ``pvalue``, ``n_people``: the amplitude's permutation test.
            - ``window_pvalue``: the t-test of the window mean.
            - ``correlation``: that of a person's amplitudes with the study's, on
              average.
            - ``warning``: why this effect may not be the named component, if at all.
        """
        check_test(self._measurement.analysis, None, n_permutations)
        random, key = np.random.default_rng(rng), self._component
        own_test = partial(self._usual_test, n_permutations, random)
        if blocks is not None:
            own_test = partial(self.test, None, n_permutations, blocks, random)
        return sensitivity(
            self._fit, key, own_test, windows, rois, n_permutations, blocks, random
        )

    @mne.verbose
    def plan(
        self,
        n_people: int | Sequence[int],
        n_trials: int | Sequence[int] | None = None,
        effect: float | None = None,
        rng: Seed = None,
        *,
        slope: str | None = None,
        group: str | bool | None = None,
        alpha: float = 0.05,
        verbose: Verbose = None,
    ) -> pd.DataFrame:
        """Take this study as a pilot, and give the power of others like it.

        The pilot is measured again on parts of itself, to see how the filter depends on
        the numbers of trials and people. See :doc:`/methods/power`.

        Parameters
        ----------
        n_people : int | list of int
            The people in the planned study, over all groups: six or more, from a pilot
            of four or more. A pilot of one person plans that person's test, with 1.
        n_trials : int | list of int | None
            Each person's trials per condition, as a mean over the contrast's conditions
            in the pilot's proportions. Without conditions, all trials. By default, the
            pilot's.
        effect : float | None
            The size of the effect to find, in volts or tesla of the window mean. Its
            sign is ignored. By default it is the pilot's, which is too hopeful if you
            chose the pilot for its result.
        rng : int | numpy.random.Generator | None
            The seed of the intervals. The power itself does not depend on it.
        slope : str | None
            Plan for the slope on this column of ``table``, and not for the contrast.
        group : str | bool | None
            Plan for the difference in the contrast, or the slope, between two groups of
            equal size: a column of ``table``, or True if the pilot has no groups.
        alpha : float
            The level of the test.
        verbose : bool | str | int | None
            The log level, as in MNE.

        Returns
        -------
        plan : pandas.DataFrame
            A row for each ``n_people``, ``n_trials`` and ``measure``, which is
            ``"amplitude"`` or ``"window_mean"``, for :func:`viz.plot_plan`. ``ci_low``
            to ``ci_high`` is the 95 percent interval that the pilot leaves for
            ``power``.
        """
        target = Target(effect, slope, group, alpha)
        return self._pilot().plan(n_people, n_trials, target, rng)

    @mne.verbose
    def apply(
        self,
        epochs: People,
        *,
        task: str | None = None,
        participants: Table | None = None,
        behavior: Behavior | None = None,
        behavior_on: Keys = None,
        n_jobs: int | None = None,
        verbose: Verbose = None,
    ) -> pd.DataFrame:
        """Measure new people or visits, in this study's unit.

        The common template, the borrowed noise and the scale stay as they are. Each new
        person's template is adapted by their labels, if they have the contrast's.

        Parameters
        ----------
        epochs : mne.Epochs | path-like | list | dict
            One person or a group. They need the study's channels, though some may be
            bad.
        task, participants, behavior, behavior_on, n_jobs, verbose
            As in :func:`fit_study`, for these people.

        Returns
        -------
        table : pandas.DataFrame
            Their rows, with the columns of ``table``.
        """
        analysis = replace(
            for_new_people(self._measurement),
            behavior=load_table(behavior, behavior_on),
            behavior_on=behavior_on,
        )
        cohort = Cohort(epochs, analysis, task, n_jobs)
        theirs = with_neighbours(applied(self._measurement, cohort), cohort)
        return replace(theirs, participants=load_table(participants)).table(
            in_volts=True
        )

    def time_courses(self, subject: Any = None) -> mne.BaseEpochs:
        """Return the component's course over the whole epoch, in a person's trials.

        Each trial passes a spatial beamformer for the template's main scalp map, which
        was fitted on the other folds.

        Parameters
        ----------
        subject : str | int | tuple | None
            The person, or ``(subject, session)``. A person alone needs no name.

        Returns
        -------
        courses : mne.Epochs
            One channel, with the epochs' times, events and metadata. It is in volts or
            tesla, at the size that the map has at ``roi``.
        """
        measurement, names = self._measurement, self._names
        if subject is None and len(names) == 1:
            subject = names[0]
        if subject not in names:
            raise ValueError(
                f"subject must be one of {listing(names)}; got {subject!r}."
            )
        name = list(measurement.results)[names.index(subject)]
        component = measurement.results[name].components[self._component]
        with collect_warnings():
            person = self._cohort().person(name, component.shape)
        return time_courses(person, component, self._label)

    @mne.verbose
    def sources(
        self,
        forward: mne.Forward | None = None,
        subject: Any = None,
        *,
        method: str = "nonlinear",
        noise_cov: mne.Covariance | None = None,
        pick_ori: str | None = None,
        return_forward: bool = False,
        verbose: Verbose = None,
    ) -> SourceEstimate | tuple[SourceEstimate, mne.Forward]:
        """Find the sources of the component, with :func:`task_specific_inverse`.

        Parameters
        ----------
        forward : mne.Forward | None
            The forward model. By default, a 10 mm grid in fsaverage's brain, in a head
            that conducts like a sphere.
        subject : str | int | tuple | None
            One person, or ``(subject, session)``. By default the group, in which each
            person counts once.
        method : "nonlinear" | "pinv"
            The fewest dipoles that explain the effect, or the minimum norm.
        noise_cov : mne.Covariance | None
            The covariance to whiten with. By default, each channel's own variance.
        pick_ori : None | "normal" | "vector"
            Report the length of a free source, its normal component, or the vector.
        return_forward : bool
            Also return the forward model, whose ``["src"]`` MNE's viewers need.
        verbose : bool | str | int | None
            The log level, as in MNE.

        Returns
        -------
        stc : source estimate
            The contrast over the window, in A·m. Without a contrast, the template.
        forward : mne.Forward
            Only with ``return_forward=True``.
        """
        fitted = self._measurement, self._component, self._cohort()
        stc, forward = component_sources(
            *fitted, forward, subject, method, noise_cov, pick_ori
        )
        return (stc, forward) if return_forward else stc

    def plot(self, *, show: bool = True) -> Any:
        """Draw what was measured, so that readers can judge if it is the component.

        The panels show (a) the conditions' grand averages at the sites, (b) their
        difference beside the template, which is scaled to fit it in the window, (c) the
        maps of both and of the rest, (d) that rest on each channel, and (e) each
        person's effect on ``window_amplitude`` and on ``window_mean``. It needs no
        epochs.

        Parameters
        ----------
        show : bool
            Whether to show the figure.

        Returns
        -------
        figure : matplotlib.figure.Figure
            The figure.
        """
        from .figures.overview import plot_study

        return plot_study(self._measurement, self._component, show=show)

    @mne.verbose
    def report(
        self,
        n_permutations: int = _N_PERMUTATIONS,
        blocks: Blocks = None,
        rng: Seed = None,
        *,
        formula: str | None = None,
        sensitivity: bool = False,
        plan: bool = False,
        verbose: Verbose = None,
    ) -> mne.Report:
        """Describe the study: its effect, test, doubts, figures, people and methods.

        The test is the one that :meth:`test` runs by default. If people have several
        sessions, the report also gives the test-retest reliability.

        Parameters
        ----------
        n_permutations : int
            The number of permutations in the test of the contrast, or 0 for no test.
        blocks, rng
            As in :meth:`test`.
        formula : str | None
            Add this model, as in :meth:`fit_model`, with its F tests and marginal
            means.
        sensitivity, plan : bool
            Add the result under nearby windows and sites, or the power of a next study.
        verbose : bool | str | int | None
            The log level, as in MNE.

        Returns
        -------
        report : mne.Report
            Write it with ``report.save("report.html")``.
        """
        from .report.page import render

        fit, wanted = self._fit, {"sensitivity": sensitivity, "plan": plan}
        findings = Findings.of(fit, n_permutations, blocks, rng)
        models = [] if formula is None else reported_models(findings, formula)
        answers = Answers.of(fit, findings, wanted, n_permutations, rng)
        return render([findings], models, answers=[answers])

    def methods(self) -> str:
        """Return the report's methods paragraph and its references, as plain text.

        Returns
        -------
        text : str
            What was measured and how, with the latest test of each kind that was run.
        """
        from .report.methods_text import methods_paragraph, references

        with collect_warnings():
            findings = Findings.of(self._fit, 0, None, None)
        tests = {self._measurement.analysis.components[0]: [*self._tests.values()]}
        findings = replace(findings, tests=tests, blocks=self._blocks)
        return "\n\n".join([methods_paragraph(findings), *references(findings)])

    def save(self, fname: PathLike, *, overwrite: bool = False) -> None:
        """Write the study to one HDF5 file, for :func:`read_study`.

        The file holds the table, the averages, what was learned and the latest tests,
        but no trials. If the epochs came from files, it names those.

        Parameters
        ----------
        fname : path-like
            The file, by convention ending in ``-study.h5``.
        overwrite : bool
            Whether to replace a file that exists. If writing fails, it stays whole.
        """
        measurement, sources = self._measurement, self._sources
        can_test = measurement.analysis.contrast is not None and not measurement.n_seen
        can_test &= self._refitted is not None and len(measurement.templates) == 1
        for level in possible_levels(measurement, None)[:1] if can_test else ():
            if level not in self._tests:
                with collect_warnings():
                    self.test(level, rng=0)
        if self._refitted is not None:
            sources = self._refitted.scorer.cohort.sources
        sources = sources if storage.are_in_place(sources) else None
        content = {
            "measurement": measurement,
            "sources": sources,
            "tests": [*self._tests.values()],
        }
        storage.write(fname, content, overwrite)

    def _trials_needed(self, power: float, alpha: float) -> dict[str, float]:
        return self._pilot().trials_needed(power, alpha)

    def _pilot(self) -> Pilot:
        table = self._checked_table()
        return Pilot(self._measurement, self._component, self._cohort, table)

    def _checked_table(self) -> pd.DataFrame:
        """Return the table with added columns, if its index still numbers trials."""
        own = self._measurement.table().filter(["subject", "session", "epoch"])
        rows, kept = own.reindex(self.table.index), self.table.filter(own.columns)
        if not np.array_equal(rows.astype(str), kept.astype(str)):
            raise ValueError(
                "The rows of study.table have been renumbered, so they no longer say "
                "which trial is which. Run del study.table to restore it, and add "
                "columns with study.table[name] = values, or with behavior."
            )
        return self.table

    def _usual_test(
        self, count: int = _N_PERMUTATIONS, rng: Seed = 0
    ) -> PermutationTest:
        """Return the latest test at the default level, or else a new one."""
        level = [*possible_levels(self._measurement, None), "trials"][0]
        return self._tests.get(level) or self.test(level, count, rng=rng)

    def _filter(self, epochs: mne.BaseEpochs) -> STBeamformer:
        return person_filter(self._measurement, epochs)

    @property
    def _component(self) -> str:
        first, *others = self._measurement.analysis.components
        if others:
            raise ValueError(
                f"This study measures {listing([first, *others])}. For this, fit a "
                "study for each, with the other templates as its nulls."
            )
        return first

    @property
    def _label(self) -> str:
        return self._measurement.analysis.preset or self._component

    @property
    def _names(self) -> list[Any]:
        measurement = self._measurement
        return list(measurement.results) if measurement.is_group else [measurement.name]

    def _evoked(self, shape: Sensors | None, comment: str) -> mne.Evoked:
        assert shape is not None
        template = template_evoked(shape, comment)
        provenance.stamp(template.info, self._measurement.fingerprints)
        return template

    @property
    def _has_epochs(self) -> bool:
        return self._refitted is not None or self._sources is not None

    def _cohort(self) -> Cohort:
        if self._refitted is not None:
            return self._refitted.scorer.cohort
        if self._sources is None:
            raise ValueError(
                "This needs the trials, which a saved study does not hold. Give them "
                "to read_study(fname, epochs), as you gave them to fit_study."
            )
        return Cohort(self._sources, self._measurement.analysis)

    @property
    def _fit(self) -> Fit:
        """The fit that tests repeat. A study that was read makes it when needed."""
        if self._refitted is None:
            cohort = self._cohort()
            with collect_warnings():
                again, scorer = measure(cohort, keep_details=False)
            _check_same(again, self._measurement)
            self._refitted = Fit(self._measurement, scorer, in_volts=True)
        return self._refitted

    def _summary(self) -> dict[str, str]:
        measurement, analysis = self._measurement, self._measurement.analysis
        results, [key, *_] = measurement.results.values(), analysis.components
        n_trials = sum(len(own.trials.rows) for own in results)
        n_outliers = sum(int(own.trials.is_outlier.sum()) for own in results)
        origin = "learned" if analysis.learns_template else "given"
        facts = {
            "Component": analysis.preset or ", ".join(analysis.components),
            "People": f"{measurement.subjects.max() + 1}"
            + f" ({len(measurement.failures)} left out)" * bool(measurement.failures),
            "Trials": f"{n_trials} ({n_outliers} outliers)",
            "Template": origin + ", adapted to each person" * analysis.adapts,
            "Filter": span(measurement.templates[key].times)
            + f" (span={analysis.span})",
        }
        if analysis.tmin is not None and analysis.tmax is not None:
            facts["Window"] = span(np.array([analysis.tmin, analysis.tmax]))
        if analysis.sites:
            facts["Sites"] = ", ".join(analysis.sites)
        if analysis.contrast is not None:
            effect = Estimate.of(
                measurement.results,
                lambda own: own.components[key].window_mean,
                "trials",
            ).effect
            factor, unit = display_unit(measurement.first(key).window_kind)
            facts["Contrast"] = (
                f"{analysis.name}: {factor * effect:.3g} {unit} in the window mean"
            )
        return facts


def _check_same(again: Measurement, saved: Measurement) -> None:
    key = saved.analysis.components[0]
    new, old = (
        [own.components[key].amplitude for own in m.results.values()]
        for m in (again, saved)
    )
    is_same = list(again.results) == list(saved.results) and all(
        a.shape == b.shape and np.allclose(a, b, rtol=0, atol=1e-3 * np.std(b))
        for a, b in zip(new, old, strict=True)
    )
    if not is_same:
        raise ValueError(
            "These epochs no longer give the amplitudes of the saved study: they are "
            "other ones, or it was fitted with a splitter or by another version. Fit "
            "it again."
        )


def read_study(fname: PathLike, epochs: People | None = None) -> Study:
    """Read a study that :meth:`Study.save` wrote.

    Parameters
    ----------
    fname : path-like
        The file.
    epochs : mne.Epochs | path-like | list | dict | None
        The epochs that it was fitted on. Only new tests, time courses and the report
        need them. Files that are still in their place are found without this.

    Returns
    -------
    study : Study
        The study.

    See Also
    --------
    fit_study

    Examples
    --------
    >>> import tempfile, mne_stbeamformer as stb
    >>> epochs = stb.simulation.simulate_erp(100, rng=0).epochs
    >>> study = stb.fit_study(
    ...     epochs, contrast=("present", "absent"), tmin=0.3, tmax=0.5, roi="Cz"
    ... )
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     study.save(f"{folder}/n400-study.h5")
    ...     stb.read_study(f"{folder}/n400-study.h5").table.equals(study.table)
    True
    """
    content = storage.read(fname)
    if epochs is None and storage.are_in_place(content["sources"]):
        epochs = content["sources"]
    return Study(content["measurement"], None, epochs, content["tests"])
