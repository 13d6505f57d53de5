"""The methods of a report, as plain text that says what was run."""

from collections.abc import Iterator
from importlib.metadata import version

import numpy as np

from ... import __version__
from ..._mne import channels
from ..._mne.times import time_window
from ..._mne.units import display_unit
from ...components.math.noise.outliers import OUTLYING
from ...core.folds import is_splitter
from ..analysis import Analysis
from ..findings import Findings
from ..grand_average import place

_REFERENCES = (
    "van Vliet M, Chumerin N, De Deyne S, Wiersema JR, Fias W, Storms G, Van Hulle MM "
    "(2016). Single-trial ERP component analysis using a spatiotemporal LCMV "
    "beamformer. IEEE Transactions on Biomedical Engineering 63(1), 55-66.",
    "Gramfort A et al. (2013). MEG and EEG data analysis with MNE-Python. Frontiers in "
    "Neuroscience 7, 267.",
)
_OVERLAP_REFERENCE = (
    "Smith NJ, Kutas M (2015). Regression-based estimation of ERP waveforms: II. "
    "Nonlinear effects, overlap correction, and practical considerations. "
    "Psychophysiology 52(2), 169-181."
)
MODELS = (
    "Linear mixed models of the trials, without outliers, were fitted by restricted "
    "maximum likelihood, with treatment coding and Satterthwaite's degrees of freedom "
    "(Bates et al., 2015; Kuznetsova et al., 2017)."
)
MODEL_REFERENCES = (
    "Bates D, Mächler M, Bolker B, Walker S (2015). Fitting linear mixed-effects "
    "models using lme4. Journal of Statistical Software 67(1), 1-48.",
    "Kuznetsova A, Brockhoff PB, Christensen RHB (2017). lmerTest package: tests in "
    "linear mixed effects models. Journal of Statistical Software 82(13), 1-26.",
)
_COVARIANCES = {
    "auto": "their sample covariance, in which the loudest trials counted for less, "
    "shrunk toward a model of the ongoing activity: one covariance over channels times "
    "one over time, plus a floor of white noise",
    "oas": "oracle approximating shrinkage (cov='oas')",
    "structured": "oracle approximating shrinkage after whitening in space and time "
    "(cov='structured')",
}


def methods_paragraph(study: Findings) -> str:
    """Say what was done, with all settings and versions."""
    of_filters = _filter, _template, _extent, _noise, _nulls
    parts = _overlap, *of_filters, _trials, _units, _tests
    others = ", ".join(f"{p} {version(p)}" for p in ("numpy", "scipy", "scikit-learn"))
    software = (
        f"Software: mne-stbeamformer {__version__}, MNE-Python {version('mne')} "
        f"(Gramfort et al., 2013), {others}."
    )
    return " ".join([*(text for part in parts for text in part(study)), software])


def references(study: Findings) -> list[str]:
    """Return the works that the paragraph cites."""
    return [*_REFERENCES, *[_OVERLAP_REFERENCE] * study.measurement.is_corrected]


def covariate_names(analysis: Analysis) -> str:
    """Return the covariates in words."""
    names = analysis.covariates or ()
    return names if isinstance(names, str) else ", ".join(names)


def _overlap(study: Findings) -> Iterator[str]:
    people = [own.trials for own in study.measurement.results.values()]
    if not (corrected := [own for own in people if own.is_corrected]):
        return
    whom = "each recording"
    if len(corrected) < len(people):
        whom = f"{len(corrected)} of the {len(people)} recordings"
    models = " or ".join(sorted({own.responses for own in corrected} - {""}))
    yield (
        f"In {whom}, the responses to all events{f' ({models})' if models else ''} "
        "were estimated together by linear deconvolution (Smith and Kutas, 2015), and "
        "the other events' responses were subtracted from each trial."
    )
    if any(own.has_neighbours for own in corrected):
        yield "The amplitudes of trials that overlapped were solved for together."


def _filter(study: Findings) -> Iterator[str]:
    measurement, analysis = study.measurement, study.measurement.analysis
    yield (
        f"Single-trial {study.label + ' ' if study.label else ''}amplitudes of "
        f"{len(study.table)} epochs from {study.n_people} "
        f"{'person' if study.n_people == 1 else 'people'} were measured with a "
        f"{'chained ' if analysis.method == 'chained' else ''}spatio-temporal LCMV "
        "beamformer (van Vliet et al., 2016): the filter that passes a template of the "
        "component, and as little noise as it can."
    )
    template = measurement.templates[study.components[0]]
    times = f"from {template.times[0]:.3f} to {template.times[-1]:.3f} s"
    if analysis.span == "window":
        yield (
            f"Filters used only the samples {times} (span='window'), so other times "
            "mattered only for any baseline correction and for finding outliers."
        )
    else:
        yield (
            f"Filters used the whole epoch, {times} (span='epoch'), so effects at "
            "other times than the component's could enter the amplitudes."
        )
    if measurement.learned is not None:
        count = measurement.learned.population.n_cosines
        fastest = (count - 1) * template.sfreq / (2 * len(template.times))
        yield (
            f"They used activity up to {fastest:.0f} Hz (the {count} slowest cosines "
            "over that time)."
        )
    if analysis.picks is not None or analysis.rank is not None:
        yield f"Channels: picks={analysis.picks!r}, rank={analysis.rank!r}."


def _template(study: Findings) -> Iterator[str]:
    analysis, is_group = study.measurement.analysis, study.n_people > 1
    wave = f"difference wave ({analysis.name})"
    if isinstance(analysis.contrast, str):
        wave = f"regression wave ({analysis.name})"
    if not analysis.learns_template:
        yield "The template was given in advance."
    elif not analysis.adapts:
        source = "people" if is_group else "folds"
        yield f"The template was the {wave} of the other {source}{_refined(analysis)}."
    elif is_group:
        yield (
            f"Each person started from a template of the other people: a Bayesian "
            f"estimate of what their {wave.replace('wave', 'waves', 1)} had in common, "
            "drawn toward one scalp map times one time course."
        )
    else:
        yield (
            f"The template was a Bayesian estimate of the {wave} in the other folds, "
            "drawn toward one scalp map times one time course."
        )
    if analysis.adapts and (is_group or not analysis.learns_template):
        yield (
            "Its map and time course were then adapted to the person, as far as the "
            "trials of the other folds supported; its size and sign were kept."
        )
    if analysis.adapts:
        yield _prior(analysis)
    elif analysis.max_shift is not None:
        yield (
            f"It was shifted by up to {analysis.max_shift:g} s to fit the contrast in "
            "the other folds."
        )


def _window(analysis: Analysis) -> str:
    start = "the start" if analysis.tmin is None else f"{analysis.tmin:g} s"
    stop = "the end" if analysis.tmax is None else f"{analysis.tmax:g} s"
    return f"between {start} and {stop} of the epoch"


def _refined(analysis: Analysis) -> str:
    if not analysis.refine:
        return ""
    sites = ", ".join(analysis.sites)
    where = f"the sum of {sites}" if sites else "global field power"
    return ", without what strong noise components add by chance" * analysis.denoise + (
        f", refined into one scalp map and one time course at the peak of {where} "
        f"{_window(analysis)}"
    )


def _prior(analysis: Analysis) -> str:
    text = "The prior favoured smooth time courses"
    has_window = analysis.tmin is not None or analysis.tmax is not None
    if analysis.span == "epoch" and has_window and analysis.refine:
        text += f" around the window {_window(analysis)}"
    text += " and scalp maps like those of the ongoing activity"
    if (
        analysis.refine
        and analysis.sites
        and None not in (analysis.tmin, analysis.tmax)
    ):
        text += f", and expected an effect at {', '.join(analysis.sites)}"
    return text + "."


def _extent(study: Findings) -> Iterator[str]:
    """Say where a learned template lay, since it may reach beyond its window."""
    if not study.measurement.analysis.learns_template:
        return
    landmarks = []
    for result in study.measurement.results.values():
        own = result.components[study.components[0]]
        assert own.shape is not None
        course = np.abs(own.shape.data[0, own.shape.names.index(own.channel)])
        # A person who lacks the channel has no template there.
        if course.any():
            inside = np.flatnonzero(course >= 0.1 * course.max())
            landmarks.append(own.shape.times[[course.argmax(), inside[0], inside[-1]]])
    peak, start, stop = np.median(landmarks, axis=0)
    yield (
        f"At its main channel, the template peaked at {peak:.3f} s, and was at least a "
        f"tenth of that size from {start:.3f} to {stop:.3f} s"
        f"{' (medians over people)' if study.n_people > 1 else ''}."
    )


def _noise(study: Findings) -> Iterator[str]:
    analysis = study.measurement.analysis
    name = analysis.cov if isinstance(analysis.cov, str) else repr(analysis.cov)
    if analysis.method == "chained" and isinstance(analysis.cov, str):
        name = "oas"
    is_by_class = analysis.center == "condition" or analysis.adapts
    centre = "each condition's mean" if is_by_class else "their mean"
    yield (
        f"The noise of each person's trials, centred on {centre}, was modelled by "
        f"{_COVARIANCES.get(name, name)}."
    )
    if analysis.adapts and name == "auto" and len(study.measurement.results) > 1:
        yield (
            "That model used no labels, and borrowed from the mean of the other "
            "recordings' models, the more so the fewer trials a person had."
        )


def _nulls(study: Findings) -> Iterator[str]:
    analysis, templates = (
        study.measurement.analysis,
        study.measurement.analysis.templates,
    )
    if templates.n_measured > 1:
        yield "Each component's filter cancelled the other components' templates."
    if nulls := templates.names[templates.n_measured :]:
        yield f"The filters cancelled {len(nulls)} further template(s)."
    if templates.cancels_eyes:
        yield (
            "The filters were blind to the scalp maps of eye movements (nulls='eyes'), "
            "which were regressed from any EOG channels, and modelled from the "
            "electrodes' positions where known. The window mean was not corrected."
        )
    is_default = (analysis.method, analysis.cov) == ("full", "auto")
    if analysis.tolerance == "auto" and is_default and not analysis.shapes_by_labels:
        yield "Small errors in the template's timing were forgiven (tolerance='auto')."
    elif analysis.tolerance not in ("auto", 0) and (
        nulls or not analysis.shapes_by_labels
    ):
        yield f"Errors of timing were forgiven up to {analysis.tolerance:g} s."


def _trials(study: Findings) -> Iterator[str]:
    analysis, results = study.measurement.analysis, study.measurement.results.values()
    yield (
        "Each trial was scored by a filter fitted on the other folds "
        f"({_folds(study)}), which had not seen its label. Trials whose peak exceeded "
        f"{OUTLYING:g} times the person's median were left out of all fits and tests "
        f"(n = {study.n_outliers})."
    )
    if analysis.contrast is None:
        return
    if count := sum(np.sum(~own.trials.labels.true.is_inside) for own in results):
        yield (
            f"The {count} epochs outside the contrast were scored too, and served to "
            "estimate the noise, but entered no difference wave and no test."
        )
    if analysis.covariates is not None:
        learned = ", the template that was fitted to it" * analysis.shapes_by_labels
        yield (
            f"The contrast{learned} and its test were adjusted for "
            f"{covariate_names(analysis)} by linear regression within each person; the "
            "trials' amplitudes were not."
        )


def _units(study: Findings) -> Iterator[str]:
    yield (
        "Amplitudes are in templates: a trial of amplitude 1 holds the template once "
        "more than the person's mean trial, and one of absolute amplitude 1 holds it "
        "once more than a flat trial."
    )
    yield from _place(study)
    key = study.components[0]
    scale = study.measurement.scales[key]
    if not study.in_volts or np.isnan(scale.factor):
        return
    factor, unit = display_unit(study.measurement.first(key).window_kind)
    size = f" ({factor * scale.factor:.3g} {unit} per template)"
    size *= len(study.components) == 1
    if scale.is_measured:
        yield (
            f"For window_amplitude, amplitudes were put in {unit} by one factor for "
            f"everyone{size}: the contrast's mean effect on the window mean, over its "
            "mean effect on the amplitude. So that effect, and its interval, are the "
            "window mean's own."
        )
        if any(
            own.components[key].unit != 1 for own in study.measurement.results.values()
        ):
            yield (
                "For that, each person's amplitudes were first rescaled from the "
                "template that they started from to that of the whole group."
            )
    else:
        yield (
            f"For window_amplitude, amplitudes were put in {unit} by the template's "
            f"own window mean{size}; no contrast measured that scale."
        )


def _place(study: Findings) -> Iterator[str]:
    analysis = study.measurement.analysis
    if analysis.roi is None or analysis.tmin is None or analysis.tmax is None:
        yield "Templates chose what was left open of the window mean's sites and times."
        return
    spans, n_lacking = set(), 0
    sites = place(study.measurement, study.components[0])[0]
    for result in study.measurement.results.values():
        assert result.trials.averages is not None
        own = result.trials.averages.waves
        times = own.times[
            time_window(own.times, own.sfreq, analysis.tmin, analysis.tmax)
        ]
        spans.add(f"from {times[0]:.3f} to {times[-1]:.3f} s")
        n_lacking += len(channels.match_names(sites, own.names)) < len(sites)
    yield (
        f"The window mean was taken at {', '.join(sites)} "
        f"{' or '.join(sorted(spans))}, which are the samples nearest to the window."
    )
    if n_lacking:
        yield f"In {n_lacking} recording(s), only some of those sites were good."


def _tests(study: Findings) -> Iterator[str]:
    for test in next(iter(study.tests.values()), []):
        tail = (
            "one-sided, in the direction of the template"
            if test.alternative == "greater"
            else "two-sided"
        )
        yield (
            f"The contrast {study.measurement.analysis.name} was tested ({tail}) "
            f"against {len(test.null_distribution)} "
            f"{_permutations(study, test.level)}, refitting every step that used the "
            "labels."
        )


def _folds(study: Findings) -> str:
    analysis = study.measurement.analysis
    count = len(set(study.first.trials.labels.folds))
    if is_splitter(analysis.cv):
        return f"{count} folds from {analysis.cv!r}"
    if analysis.groups is None:
        is_balanced = study.first.trials.labels.is_stratified
        return (
            f"{count} folds of consecutive trials"
            + ", balanced over conditions" * is_balanced
        )
    return f"{count} folds of whole {_column(analysis.groups, 'groups')}"


def _column(values: object, fallback: str) -> str:
    return f"values of {values}" if isinstance(values, str) else fallback


def _permutations(study: Findings, level: str) -> str:
    analysis = study.measurement.analysis
    if level == "people":
        return "permutations that reversed the contrast's sign in some of the people"
    blocks = analysis.groups if study.blocks is None else study.blocks
    is_free = blocks is None or blocks is False
    within = "" if is_free else f", and within {_column(blocks, 'blocks')}"
    return f"permutations of the labels within each person{within}"
