"""The methods paragraph of a report, as plain text."""

from collections.abc import Sequence
from importlib.metadata import version

import numpy as np

from ... import __version__
from ..._mne.times import time_window
from ...components.math.noise.outliers import OUTLYING
from ...core.folds import is_splitter
from ..findings import Findings

REFERENCES = (
    "van Vliet M, Chumerin N, De Deyne S, Wiersema JR, Fias W, Storms G, Van Hulle MM "
    "(2016). Single-trial ERP component analysis using a spatiotemporal LCMV "
    "beamformer. IEEE Transactions on Biomedical Engineering 63(1), 55-66.",
    "Gramfort A et al. (2013). MEG and EEG data analysis with MNE-Python. Frontiers in "
    "Neuroscience 7, 267.",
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
    "auto": "the sample covariance, regularised toward a model of the person's ongoing "
    "EEG or MEG (cov='auto')",
    "oas": "oracle approximating shrinkage (cov='oas')",
    "structured": "oracle approximating shrinkage after whitening in space and time "
    "(cov='structured')",
}


def methods_paragraph(study: Findings) -> str:
    """Say what was done, with all settings and versions."""
    analysis, n_people = study.measurement.analysis, study.n_people
    name = analysis.cov if isinstance(analysis.cov, str) else repr(analysis.cov)
    if analysis.method == "chained" and name in _COVARIANCES:
        name = "oas"
    is_by_class = analysis.center == "condition" or analysis.adapts
    centre = "each condition's mean" if is_by_class else "their mean"
    sentences = [
        f"Single-trial {study.label + ' ' if study.label else ''}amplitudes of "
        f"{len(study.table)} epochs from {n_people} "
        f"{'person' if n_people == 1 else 'people'} were measured with a "
        f"{'chained ' if analysis.method == 'chained' else ''}spatio-temporal LCMV "
        "beamformer (van Vliet et al., 2016).",
        _template_sentence(study),
        *_extent_sentences(study),
        *_place_sentences(study),
        f"The covariance of each person's trials, centred on {centre}, was modelled by "
        f"{_COVARIANCES.get(name, name)}.",
        f"Each trial was scored by a filter fitted on the other folds "
        f"({_folds(study)}). Amplitudes are relative to the person's mean trial, and "
        "absolute amplitudes to zero.",
        f"Trials whose peak exceeded {OUTLYING:g} times the person's median were left "
        f"out of all fits and tests (n = {study.n_outliers}).",
    ]
    if nulls := analysis.templates.names[analysis.templates.n_measured :]:
        sentences.append(f"The filters cancelled {len(nulls)} further template(s).")
    if analysis.tolerance != "auto":
        sentences.append(
            f"Errors of timing were forgiven up to {analysis.tolerance:g} s."
        )
    if analysis.picks is not None or analysis.rank is not None:
        sentences.append(f"Channels: picks={analysis.picks!r}, rank={analysis.rank!r}.")
    for test in next(iter(study.tests.values()), []):
        tail = (
            "one-sided, in the direction of the template"
            if test.alternative == "greater"
            else "two-sided"
        )
        sentences.append(
            f"The contrast {analysis.name} was tested ({tail}) against "
            f"{len(test.null_distribution)} {_permutations(study, test.level)}, "
            "refitting every step that used the labels."
        )
    others = ", ".join(f"{p} {version(p)}" for p in ("numpy", "scipy", "scikit-learn"))
    sentences.append(
        f"Software: mne-stbeamformer {__version__}, MNE-Python {version('mne')} "
        f"(Gramfort et al., 2013), {others}."
    )
    return " ".join(sentences)


def _extent_sentences(study: Findings) -> list[str]:
    """Say where a learned template lay, since it may reach beyond its window."""
    if not study.measurement.analysis.learns_template:
        return []
    landmarks = []
    for result in study.measurement.results.values():
        own = result.components[study.components[0]]
        assert own.template is not None
        course = np.abs(own.template.get_data([own.channel])[0])
        inside = np.flatnonzero(course >= 0.1 * course.max())
        landmarks.append(own.template.times[[course.argmax(), inside[0], inside[-1]]])
    peak, start, stop = np.median(landmarks, axis=0)
    return [
        f"At its main channel, it peaked at {peak:.3f} s, and reached a tenth of that "
        f"between {start:.3f} and {stop:.3f} s"
        f"{' (medians over people)' if study.n_people > 1 else ''}."
    ]


def _place_sentences(study: Findings) -> list[str]:
    analysis = study.measurement.analysis
    if analysis.roi is None or analysis.tmin is None or analysis.tmax is None:
        return []
    spans = set()
    for result in study.measurement.results.values():
        like = result.components[study.components[0]].template
        assert like is not None
        times = like.times[
            time_window(like.times, like.info["sfreq"], analysis.tmin, analysis.tmax)
        ]
        spans.add(f"from {times[0]:.3f} to {times[-1]:.3f} s")
    return [
        f"The window mean was taken at {_sites(analysis.roi)} "
        f"{' or '.join(sorted(spans))}, which are the samples nearest to the window."
    ]


def _sites(roi: str | Sequence[str]) -> str:
    return roi if isinstance(roi, str) else ", ".join(roi)


def _folds(study: Findings) -> str:
    analysis = study.measurement.analysis
    count = len(set(study.first.trials.labels.folds))
    if is_splitter(analysis.cv):
        return f"{count} folds from {analysis.cv!r}"
    if analysis.groups is None:
        return f"{count} folds of consecutive trials, balanced over conditions"
    return f"{count} folds of whole {_column(analysis.groups, 'groups')}"


def _column(values: object, fallback: str) -> str:
    return f"values of {values}" if isinstance(values, str) else fallback


def _permutations(study: Findings, level: str) -> str:
    analysis = study.measurement.analysis
    if level == "people":
        return "reversals of the contrast in whole people"
    blocks = analysis.groups if study.blocks is None else study.blocks
    is_free = blocks is None or blocks is False
    within = "" if is_free else f", and within {_column(blocks, 'blocks')}"
    return f"permutations of the labels within each person{within}"


def _template_sentence(study: Findings) -> str:
    analysis = study.measurement.analysis
    adapted = (
        " It was adapted to each person in map, timing and width, by Bayesian "
        "estimation from the trials of the other folds."
    )
    if not analysis.learns_template:
        text = "The template was given in advance."
        if analysis.adapts or analysis.max_shift is None:
            return text + adapted * analysis.adapts
        return (
            f"{text} It was shifted by up to {analysis.max_shift:g} s to fit the "
            "contrast in the other folds."
        )
    is_group = study.n_people > 1
    source = "people" if is_group else "folds"
    start = "the start" if analysis.tmin is None else f"{analysis.tmin:g} s"
    stop = "the end" if analysis.tmax is None else f"{analysis.tmax:g} s"
    window = f"between {start} and {stop} of the epoch"
    text = f"The template was the difference wave {analysis.name} of the other {source}"
    if analysis.adapts:
        sites = "" if analysis.roi is None else f", guided by {_sites(analysis.roi)}"
        where = f", around the window {window}{sites}" * analysis.refine
        return f"{text}, smoothed over channels and times{where}." + adapted * is_group
    if not analysis.refine:
        return text + "."
    if analysis.denoise:
        text += ", without what strong noise components add by chance"
    roi = analysis.roi
    where = "global field power" if roi is None else f"the sum of {_sites(roi)}"
    return (
        f"{text}, refined into one scalp map and one time course at the peak of "
        f"{where} {window}."
    )
