"""The report of one person or a study."""

from collections.abc import Iterable, Sequence
from html import escape
from itertools import islice

import matplotlib.pyplot as plt
import mne
import pandas as pd

from ..._io.joins import Behavior, Keys, Table
from ..._io.people import People
from ..._mne.conditions import PerEpoch
from ..._mne.contrasts import AnyContrast
from ..._mne.exchangeable import Blocks
from ..._mne.templates import Nulls
from ..._mne.units import display_unit
from ..._runtime.memory import check_draw_memory
from ...components.fit import Cov, Tolerance
from ...core.folds import CV
from ...core.typing import Picks, Rank, Seed, Verbose
from ..analysis import Adapt, Analysis, Span, Template
from ..answers import Answers
from ..cohort import Cohort
from ..findings import Findings
from ..fitting import Fit
from ..grand_average import place
from ..quality.precision import measurement_quality
from ..relabelling import VALUES_PER_PERSON
from ..significance import PermutationTest
from ..tables.readable import ReadableModel
from .answers import METHODS, answer_figures, answer_tables
from .figures import Captioned, figures
from .methods_text import (
    MODEL_REFERENCES,
    MODELS,
    covariate_names,
    methods_paragraph,
    references,
)

__all__ = ["make_report"]

_HEADINGS = {
    "std_error": "standard error",
    "pvalue": "p",
    "ci_low": "95% interval from",
    "ci_high": "to",
    "std": "standard deviation",
    "df_num": "df of the term",
    "df_den": "df of the error",
    "window_pvalue": "p of the window mean",
    "n_trials": "trials per condition",
    "n_people": "people",
    "n_sessions": "sessions",
    "icc": "ICC",
    "sme": "SME",
    "auc": "AUC",
    "window auc": "window AUC",
    "shift": "shift (ms)",
    "resemblance": "likeness",
    "effect_size": "Cohen's d",
    "reliability": "split-half reliability",
    "trials_for_power": "trials per condition for 80% power within one person",
}
_ABOUT_FLAGS = (
    "Flags explain weak results; leaving people out because of their effect would bias "
    "the test."
)
_ABOUT_PEOPLE = (
    "Window amplitude and window mean give a person's effect on each of those "
    "measures. The effect, its standard error (SME) and the standard error of one "
    "trial (noise) are in templates. Likeness is the correlation of the person's "
    "template with the common one. Shift is the delay at which the common one fits "
    "their effect best; it is noisy, and means little for a long, flat wave. Where one "
    "is flagged, look at that person's ERP."
)
_ABOUT_TERMS = (
    "A factor's levels are compared with its first in alphabetical order. Beside an "
    "interaction, a factor's own term holds for the first level of the other factor."
)
_TERM_TABLES = {
    "anova": "Each term as a whole, averaged over the factors that it interacts with:",
    "marginal_means": "Marginal means, which weigh other factors' levels equally:",
    "pairs": "Their differences, corrected by Tukey's method within each factor:",
}
_ABOUT_TESTS = (
    "An effect of 1 template is one of the template's own size. The test is of the "
    "filter's amplitudes, which are less noisy, so it can find an effect where the "
    "window mean's interval includes zero."
)
# Headings wrap, and a narrow window has no room for the table of contents.
_NARROW_WINDOWS = """
.dataframe th { white-space: normal; font-size: 0.85em; }
@media (max-width: 768px) {
  #toc { display: none; }
  #content { width: 100%; margin-left: 0; }
}"""
_MOST_ROWS = 40


@mne.verbose
def make_report(
    epochs: People,
    template: Template = None,
    *,
    contrast: AnyContrast | None = None,
    n_permutations: int = 999,
    blocks: Blocks = None,
    tmin: float | None = None,
    tmax: float | None = None,
    roi: str | Sequence[str] | None = None,
    span: Span = "epoch",
    adapt: Adapt = "auto",
    cv: CV = 5,
    groups: PerEpoch | None = None,
    task: str | None = None,
    participants: Table | None = None,
    behavior: Behavior | None = None,
    behavior_on: Keys = None,
    nulls: Nulls = None,
    tolerance: Tolerance = "auto",
    max_shift: float | None = None,
    refine: bool = True,
    denoise: bool = True,
    method: str = "full",
    cov: Cov = "auto",
    center: str = "mean",
    picks: Picks = None,
    rank: Rank = None,
    n_jobs: int | None = None,
    rng: Seed = None,
    verbose: Verbose = None,
) -> mne.Report:
    """Measure amplitudes, test their contrast, and describe all of it in a report.

    Parameters
    ----------
    epochs : mne.Epochs | path-like | list | dict
        One person or a group, as in :func:`mne_stbeamformer.compute_amplitudes`.
    template : mne.Evoked | dict of mne.Evoked | None
        The components. Without it, one is learned from ``contrast``.
    contrast : tuple | dict | str | None
        Two conditions, weights over conditions, or a numeric metadata column.
    n_permutations : int
        The number of permutations in each test of the contrast, or 0 for no test. Six
        people or more are tested over people, and then over trials.
    blocks : str | array-like | False | None
        As in :func:`mne_stbeamformer.stats.permutation_test`.
    tmin, tmax, roi, span, adapt, cv, groups, task, participants, behavior, behavior_on
        As in :func:`mne_stbeamformer.compute_amplitudes`.
    nulls, tolerance, max_shift, refine, denoise, method, cov, center, picks, rank
        As there too.
    n_jobs : int | None
        The number of people to work on at once.
    rng : int | numpy.random.Generator | None
        The seed of the shuffles.
    verbose : bool | str | int | None
        The log level, as in MNE.

    Returns
    -------
    report : mne.Report
        Write it with ``report.save("report.html")``.

    See Also
    --------
    mne_stbeamformer.compute_amplitudes, mne_stbeamformer.stats.permutation_test

    References
    ----------
    van Vliet M et al. (2016). Single-trial ERP component analysis using a
    spatiotemporal LCMV beamformer. IEEE Trans Biomed Eng 63(1), 55-66.

    Examples
    --------
    >>> import mne_stbeamformer as stb
    >>> person = stb.simulation.simulate_erp(60, rng=0)
    >>> report = stb.viz.make_report(person.epochs, person.template, verbose=False)
    >>> report.title
    'Single-trial amplitudes'
    """
    analysis = Analysis.of(
        template,
        nulls,
        contrast=contrast,
        tmin=tmin,
        tmax=tmax,
        roi=roi,
        span=span,
        adapt=adapt,
        cv=cv,
        groups=groups,
        behavior=behavior,
        behavior_on=behavior_on,
        tolerance=tolerance,
        max_shift=max_shift,
        refine=refine,
        denoise=denoise,
        method=method,
        cov=cov,
        center=center,
        picks=picks,
        rank=rank,
    )
    check_draw_memory(n_permutations, VALUES_PER_PERSON)
    fit = Fit.of(Cohort(epochs, analysis, task, n_jobs), participants)
    return render([Findings.of(fit, n_permutations, blocks, rng, every_level=True)])


def render(
    studies: Sequence[Findings],
    models: Sequence[ReadableModel] = (),
    notes: Sequence[str] = (),
    methods: Sequence[str] = (),
    answers: Sequence[Answers] = (),
) -> mne.Report:
    """Lay out studies of the same people, with models, warnings and further methods.

    MNE escapes captions, but neither titles nor added HTML.
    """
    report = mne.Report(
        title="Single-trial amplitudes", image_format="png", verbose="error"
    )
    report.add_custom_css(_NARROW_WINDOWS)
    suffixes = [f" ({own.label})" * (len(studies) > 1) for own in studies]
    for study, suffix in zip(studies, suffixes, strict=True):
        report.add_html(_result(study), escape("Result" + suffix))
    if notes := [*notes, *(note for own in answers for note in own.notes)]:
        report.add_html(_scrolled(_list(notes), 2 * len(notes)), "Warnings")
    for number, model in enumerate(models, 1):
        report.add_html(_model(model), "Mixed model" + f" {number}" * (len(models) > 1))
    for study, suffix in zip(studies, suffixes, strict=True):
        _add_details(report, study, escape(suffix))
    for own, suffix in zip(answers, suffixes, strict=False):
        for title, table, note in answer_tables(own):
            report.add_html(_table(table) + _paragraph(note), escape(title + suffix))
        _add_figures(report, answer_figures(own), escape(suffix))
    further = " ".join([*methods, *_further_methods(models, answers)])
    text = [*map(methods_paragraph, studies), further, *references(studies[0])]
    text += MODEL_REFERENCES if models else ()
    report.add_html("".join(map(_paragraph, filter(None, text))), "Methods")
    return report


def _further_methods(
    models: Sequence[ReadableModel], answers: Sequence[Answers]
) -> list[str]:
    """Return a sentence on each kind of model and table that the report holds."""
    done = {name for own in answers for name in own.tables}
    for model in models:
        fitted = model.fitted.model
        done |= {"mixed" if len(fitted.random_effects) > 1 else "regression"}
        done |= {*model.terms.tables, *fitted.coefficients.filter(["test"])}
        done |= {"scale"} if fitted._fitted()[1].scale_error else set()
    return [
        text for name, text in ({"mixed": MODELS} | METHODS).items() if name in done
    ]


def _add_details(report: mne.Report, study: Findings, suffix: str) -> None:
    for number, component in enumerate(study.components, 1):
        own = f" ({number})" if len(study.components) > 1 else suffix
        drawn = iter(figures(study, component))
        _add_figures(report, islice(drawn, 1), own)
        if study.cohort.is_group:
            report.add_html(_people(study.people(component)), "People" + own)
        _add_figures(report, drawn, own)
    if quality := _quality(study):
        report.add_html(quality, "Precision and reliability" + suffix)


def _add_figures(report: mne.Report, drawn: Iterable[Captioned], suffix: str) -> None:
    with plt.ioff():
        for title, figure, caption in drawn:
            report.add_figure(figure, title + suffix, caption=caption)
            plt.close(figure)


def _people(people: pd.DataFrame) -> str:
    """List the flags, which would not fit in a column, and then everyone's figures."""
    flags = [f"{own.subject}: {own.flags}" for own in people.itertuples() if own.flags]
    count = f"{len(flags)} of {len(people)} recordings have a flag. {_ABOUT_FLAGS}"
    table = people.drop(columns="flags").dropna(subset="epochs")
    for name in table.columns.drop(
        ["subject", "epochs", "outliers", "channels", "rank"]
    ):
        digits = 0 if name == "shift" else 2
        table[name] = table[name].map(f"{{:z.{digits}f}}".format, na_action="ignore")
    parts = _paragraph(count), _scrolled(_list(flags), 2 * len(flags)), _table(table)
    return "".join(parts) + _paragraph(_ABOUT_PEOPLE)


def _scrolled(content: str, n_rows: int) -> str:
    height = "max-height: 36em; " * (n_rows > _MOST_ROWS)
    return f'<div style="{height}overflow: auto">{content}</div>'


def _model(readable: ReadableModel) -> str:
    own, model = readable.fitted, readable.fitted.model
    whose = f"Model of the {own.component}: " if own.component else ""
    parts = [f"<p>{escape(whose)}<code>{escape(model.formula)}</code></p>"]
    if own.caveat:
        parts.append(_alert(own.caveat))
    parts += [
        _table(readable.coefficients()),
        _paragraph(
            f"{readable.units} {own.rows_used} AIC {model.aic:.1f}. {_ABOUT_TERMS}"
        ),
        _list([*own.notes, *readable.terms.notes]),
        *(
            _paragraph(_TERM_TABLES[name]) + _table(table)
            for name, table in readable.term_tables().items()
        ),
        _paragraph("Random effects:"),
        _table(readable.random_effects()),
    ]
    return "".join(parts)


def _list(lines: Sequence[str]) -> str:
    items = "".join(f"<li>{escape(line)}</li>" for line in lines)
    return f'<ul class="text-break">{items}</ul>'


def _result(study: Findings) -> str:
    """Give the effect in volts, the doubts about it, its tests, and the counts."""
    measurement = study.measurement
    doubts, leads, lines = list(study.notes), [], []
    if measurement.analysis.contrast is not None:
        leads = [_lead(study, name) for name in study.components]
    for name, tests in study.tests.items():
        lines += [_finding(study, name, test) for test in tests]
    if study.tests:
        lines.append(_ABOUT_TESTS)
    if measurement.n_seen:
        doubts.append(
            "The template has seen the labels of these trials. Their conditions will "
            "differ even without an effect, so no test is given."
        )
    elif measurement.analysis.shapes_by_labels:
        lines.append(
            "The template was fitted to this contrast, so a t-test of the same "
            "contrast would reject too often. Report the permutation test."
        )
    lines.append(_counts(study))
    return "".join([*leads, *map(_alert, doubts), *map(_paragraph, lines)])


def _lead(study: Findings, component: str) -> str:
    analysis = study.measurement.analysis
    sites, (start, stop) = place(study.measurement, component)
    name = study.label or (component if len(study.components) > 1 else None)
    effect = f"{name + ', ' if name else ''}{analysis.name}: "
    effect += str(study.window_effect(component))
    where = (
        f"That is the effect on the mean at {', '.join(sites)} from {start:g} to "
        f"{stop:g} s"
    )
    if analysis.roi is None or analysis.tmin is analysis.tmax is None:
        where = (
            f"That is the effect on the window mean, at about {', '.join(sites)} from "
            f"{start:.3g} to {stop:.3g} s; each person's template chose what was left "
            "open"
        )
    if analysis.covariates is not None:
        where += f", adjusted for {covariate_names(analysis)}"
    return (
        f'<p class="text-break"><strong class="fs-5">{escape(effect)}</strong><br>'
        f"{escape(where)}.</p>"
    )


def _finding(study: Findings, component: str, test: PermutationTest) -> str:
    scope = "This holds for the population that these people come from."
    if test.level == "trials":
        whom = "these people" if test.n_subjects > 1 else "this person"
        scope = f"This holds for {whom}, and does not generalise to others."
    peak = ""
    if not study.measurement.analysis.learns_template:
        factor, unit = display_unit(study.first.components[component].kind)
        size, low, high = (factor * x for x in (test.peak_effect, *test.peak_interval))
        peak = f", or {size:.3g} {unit} at its peak ({low:.3g} to {high:.3g})"
    return (
        f"Over {test.level}, the effect on the {study.label or component} is "
        f"{test.effect:.2f} templates (95% interval {test.interval[0]:.2f} to "
        f"{test.interval[1]:.2f}){peak}; p = {test.pvalue:.3g} in a test with "
        f"{len(test.null_distribution)} permutations. {scope}"
    )


def _counts(study: Findings) -> str:
    whose = f" of {study.n_people} people" if study.cohort.is_group else ""
    text = f"{len(study.table)} trials{whose} were measured."
    if study.n_outliers:
        text += (
            f" Those with huge artefacts ({study.n_outliers}) are flagged as outliers "
            "in the table, and left out of all tests and figures here."
        )
    if failures := study.measurement.failures:
        text += f" Left out: {', '.join(map(str, failures))}. See the table of people."
    return text


def _quality(study: Findings) -> str:
    if study.measurement.analysis.contrast is None:
        return ""
    quality = measurement_quality(study.table).dropna(axis=1, how="all").reset_index()
    peak = study.first.components[study.components[0]]
    factor, unit = display_unit(peak.window_kind)
    is_window = quality["measure"].str.startswith("window_mean")
    quality.loc[is_window, quality.columns.isin(["effect", "sme"])] *= factor
    note = (
        "The effect and its standardised measurement error (SME) are in templates for "
        f"the amplitude, and in {unit} for the window mean. The "
        "other columns have no unit, and are means over people."
    )
    if study.measurement.analysis.covariates is not None:
        note += " These figures are not adjusted for the covariates."
    if "reliability" in quality:
        note += (
            " Reliability says how well people's effects are ranked, so it is low when "
            "people are alike, however precise the measure."
        )
    return _table(quality) + _paragraph(note)


def _table(table: pd.DataFrame) -> str:
    text = table.rename(columns=_HEADINGS).to_html(
        index=False,
        na_rep="",
        border=0,
        justify="left",
        classes="table table-sm table-striped small text-nowrap",
        float_format=lambda x: f"{x:.0f}" if x == int(min(x, 1e15)) else f"{x:.3g}",
    )
    return _scrolled(text, len(table))


def _paragraph(text: str) -> str:
    return f'<p class="text-break">{escape(text)}</p>'


def _alert(text: str) -> str:
    return f'<p class="alert alert-warning text-break">{escape(text)}</p>'
