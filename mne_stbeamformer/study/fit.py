"""Fit a study: one component, in every trial of one person or a group."""

from collections.abc import Sequence

import mne

from .._io.joins import Behavior, Keys, Table
from .._io.people import People, named_people
from .._io.runner import Runner
from .._mne.conditions import PerEpoch
from .._mne.contrasts import AnyContrast
from .._mne.templates import Nulls
from .._runtime.files import PathLike
from ..components.presets import preset_name
from ..core.folds import CV
from ..core.typing import Picks, Verbose
from .analysis import Adapt, Analysis, Span, Template
from .caps import drawn_for, place_of
from .cohort import Cohort
from .fitting import Fit
from .study import Study

__all__ = ["fit_study"]


@mne.verbose
def fit_study(
    epochs: People,
    template: Template = None,
    *,
    contrast: AnyContrast | None = None,
    component: str | None = None,
    tmin: float | None = None,
    tmax: float | None = None,
    roi: str | Sequence[str] | None = None,
    span: Span = "window",
    covariates: str | Sequence[str] | None = None,
    adapt: Adapt = "auto",
    nulls: Nulls = None,
    cv: CV = 5,
    groups: PerEpoch | None = None,
    task: str | None = None,
    participants: Table | None = None,
    behavior: Behavior | None = None,
    behavior_on: Keys = None,
    picks: Picks = None,
    n_jobs: int | None = None,
    cache: PathLike | None = None,
    verbose: Verbose = None,
) -> Study:
    """Measure a component in every trial, in the microvolts of its window mean.

    The component's shape is learned from the contrast in the other people, and adapted
    to each person in their other trials. A filter then passes that shape, and as little
    of the person's noise as it can. No filter has seen the label of a trial that it
    scores.

    Parameters
    ----------
    epochs : mne.Epochs | path-like | list | dict
        One person, or a group: a list, ``{subject: epochs}``, ``{subject: {session:
        epochs}}``, a pattern of files or a folder of BIDS derivatives. A person who
        cannot be measured is left out, with a warning that says why.
    template : mne.Evoked | dict of mne.Evoked | None
        The component's shape, or several by name. Without it, one is learned from
        ``contrast``, or else drawn for ``component``.
    contrast : tuple | dict | str | None
        ``(a, b)`` for a minus b, ``{condition: weight}``, or a numeric metadata column.
        Epochs outside it are scored too.
    component : str | None
        A preset for the window, the sites and the sign: ``"N170"``, ``"MMN"``,
        ``"N2pc"``, ``"N400"``, ``"P3"``, ``"LRP"`` or ``"ERN"``. The next three
        arguments override it. The N2pc and the LRP need the result of
        :func:`lateralize`.
    tmin, tmax : float | None
        The window in which you would take a mean amplitude, in seconds. Each end goes
        to the nearest sample, as in MNE's ``crop``.
    roi : str | list of str | None
        The sites at which you would take it. They set the scale in volts, and you are
        warned if the effect lies elsewhere. By default they are where the template
        peaks.
    span : "window" | "epoch"
        The samples that filters may use. With ``"window"``, nothing outside it and the
        baseline changes an amplitude, except by making a trial an outlier. ``"epoch"``
        cancels more noise, but lets in effects from other times.
    covariates : str | list of str | None
        Metadata columns, such as the reaction time, that the contrast and its template
        are adjusted for. The amplitudes in the table are not.
    adapt : "auto" | bool
        Let each person's template depart from the common one, as far as their other
        trials support. ``"auto"`` adapts a learned template, and True also a given one.
    nulls : mne.Evoked | "eyes" | list | dict | None
        Templates to cancel without measuring them; ``"eyes"`` cancels eye movements.
    cv, groups, task, participants, behavior, behavior_on, picks, n_jobs, cache, verbose
        As in :func:`compute_amplitudes`.

    Returns
    -------
    study : Study
        The table of trials, the templates, the test and the figures.

    Warns
    -----
    RuntimeWarning
        If the effect lies at other sites or times than those named, if it looks like
        eye movements, or if it is too weak to give the amplitudes a scale in volts.

    See Also
    --------
    Study, read_study, compute_amplitudes

    References
    ----------
    van Vliet M et al. (2016). Single-trial ERP component analysis using a
    spatiotemporal LCMV beamformer. IEEE Trans Biomed Eng 63(1), 55-66.

    Examples
    --------
    >>> import mne_stbeamformer as stb
    >>> people = [p.epochs for p in stb.simulation.simulate_erp_study(3, 100, rng=0)]
    >>> study = stb.fit_study(
    ...     people, contrast=("present", "absent"), tmin=0.3, tmax=0.5, roi="Cz"
    ... )
    >>> print(study.table["window_amplitude"].corr(study.table["true_amplitude"]) > 0.7)
    True
    """
    if isinstance(template, Study):
        raise TypeError(
            "template is a Study. Call study.apply(epochs) to measure new people with "
            "all that it has learned, or give study.template."
        )
    preset = None if component is None else preset_name(component)
    where = {"tmin": tmin, "tmax": tmax, "roi": roi}
    if preset is not None:
        group = named_people(epochs, task)
        people, runner = (
            group or {"the epochs": epochs},
            Runner(n_jobs if group else None, cache),
        )
        where = place_of(preset, where, people, runner, picks)
        if template is None and contrast is None:
            template = drawn_for(people, runner, preset, where | {"roi": roi})
    analysis = Analysis.of(
        template,
        nulls,
        contrast=contrast,
        preset=preset,
        span=span,
        covariates=covariates,
        adapt=adapt,
        cv=cv,
        groups=groups,
        behavior=behavior,
        behavior_on=behavior_on,
        picks=picks,
        **where,
    )
    fit = Fit.of(
        Cohort(epochs, analysis, task, n_jobs, cache), participants, in_volts=True
    )
    return Study(fit.measurement, fit)
