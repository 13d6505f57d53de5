"""How to call every public name that takes MNE objects, and what to compare."""

import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import mne
import numpy as np
import pandas as pd
from mne.time_frequency import BaseTFR

import mne_stbeamformer as stb
from mne_stbeamformer import decoding, oscillations, stats, viz
from tests.contract.scenes import CONTRAST, MARKUP, WINDOW, Scene

ON_SENSORS = mne.Evoked | mne.BaseEpochs | mne.io.BaseRaw | BaseTFR
CONTRASTED = {"contrast": CONTRAST, **WINDOW}
MEASURES = ["epoch", "amplitude", "amplitude_se", "peak_amplitude", "window_mean"]

EXEMPT = {
    "take arrays or numbers": """
        CircularRegression CorrelationClassifier LDSDecoder SpatiallyWeightedSVM
        bits_per_minute bits_per_trial circular_bits circular_error circular_mean
        mcnemar_test plot_angle_errors plot_decoded_angle t_linear_association
        t_linear_test trials_for_power von_mises_concentration""",
    "take tables": """
        compare_models fit_mixed_model measurement_quality plot_amplitudes plot_roc
        person_reliability plot_plan plot_sensitivity retest_reliability
        split_half_reliability""",
    "take only sensors": "template_forward",
    "take a file": "read_discriminator read_st_lcmv read_study",
    "take a file of a source model": """
        read_dynamic_beamformer read_task_specific_inverse""",
    "are the results of exempt functions": "McNemarTest MixedModel ShiftTest",
}


def _one_condition(epochs):
    """Latencies warn of conditions that differ in amplitude, as the scene's do."""
    merged = epochs.copy()
    merged.events[:, 2], merged.event_id = 1, {"all": 1}
    if merged.metadata is not None:
        merged.metadata = merged.metadata.drop(columns="code", errors="ignore")
    return merged


def _press_times(epochs):
    return np.random.default_rng(0).uniform(0.2, 0.5, len(epochs.copy().load_data()))


def _deconvolved(epochs):
    merged = _one_condition(epochs)
    return stb.deconvolve(
        merged,
        tmin={"all": merged.tmin, "press": -0.1},
        tmax={"all": merged.tmax, "press": 0.1},
        locked={"press": "rt"},
        metadata=pd.DataFrame({"rt": _press_times(merged)}),
    )


@dataclass(frozen=True)
class Case:
    """A call, and the values in its result, which go as the data's unit to ``degree``.

    ``name`` starts with the public name. ``needs`` is a channel that the call reads.
    """

    name: str
    call: Callable[[Scene], Any]
    read: Callable[[Any], Any] = lambda result: result
    degree: Any = 0
    kind: str = "eeg"
    needs: str = "P3"
    tolerance: float = 1e-6
    is_slow: bool = False

    def __repr__(self):
        return self.name

    def scene(self, **form):
        return Scene(self.kind, **form)

    def values(self, result, unit=1.0):
        return numbers(self.read(result)) / unit ** np.asarray(self.degree, float)


@cache
def usual_result(case):
    return case.call(case.scene())


def assert_same(case, scene, expected=None):
    """Check that a scene gives the usual values, or those of the scene ``expected``."""
    wanted = case.values(
        usual_result(case) if expected is None else case.call(expected)
    )
    found = case.values(case.call(scene), scene.unit)
    assert found.shape == wanted.shape
    size = np.abs(wanted).max(axis=0 if np.ndim(case.degree) else None)
    assert np.all(size > 0) and np.isfinite(size).all()
    np.testing.assert_allclose(found / size, wanted / size, 0, case.tolerance)


def numbers(value):
    """Return a result as an array, with any channels in alphabetical order."""
    if isinstance(value, ON_SENSORS):
        return value.get_data(picks=sorted(value.ch_names))
    if isinstance(value, mne.VolSourceEstimate | mne.VolVectorSourceEstimate):
        return value.data
    if isinstance(value, list | tuple):
        return np.concatenate([numbers(part).ravel() for part in value])
    if isinstance(value, pd.DataFrame):
        value = value.select_dtypes("number")
    return np.asarray(value, float)


def _eeg(epochs):
    return epochs.pick("eeg", exclude="bads")


def _filters(scene):
    return stb.make_st_lcmv(scene.training, {MARKUP: scene.template})


def _discriminator(epochs):
    return stb.make_discriminator(epochs, **CONTRASTED)


def _group(scene):
    return {MARKUP: scene.epochs, "other": scene.training}


def _estimator(name, make, method, **more):
    """Fit on the scene and score other trials, and then the other way round."""

    def call(scene):
        usual = make(scene).fit(scene.training, scene.training.events[:, 2])
        fitted = make(scene).fit(scene.epochs, scene.labels)
        pairs = (fitted, scene.training), (usual, scene.epochs)
        return fitted, [getattr(model, method)(epochs) for model, epochs in pairs]

    return Case(name, call, **{"read": lambda result: result[1]} | more)


def _task_model(scene):
    return stb.task_specific_inverse(
        scene.training, scene.forward, "code", return_model=True, **WINDOW
    )[1]


def _dynamic(inst, scene, **settings):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The dynamic beamformer found nothing")
        return stb.dynamic_beamformer(inst, scene.forward, weight_norm=None, **settings)


def _resting(scene):
    people = [scene.raw, scene.epochs, scene.training, scene.training[:9]]
    return stats.resting_alpha_predictor(people, [3, 1, 2, 4], window=0.5, rng=0)


def _reported_test(report):
    found = re.search(
        r"component is (\S+) templates.*? p = (\S+)", "".join(report.html)
    )
    return [float(number) for number in found.groups()]


def _images(figure):
    return [np.ma.filled(i.get_array(), 0) for ax in figure.axes for i in ax.images]


_COMPONENTS = [
    Case(
        "make_template", lambda s: stb.make_template(s.epochs, **CONTRASTED), degree=1
    ),
    Case(
        "make_template of Evoked",
        lambda s: stb.make_template([s.evoked, s.training.average()], **WINDOW),
        degree=1,
    ),
    Case("draw_template", lambda s: stb.draw_template(s.epochs, "N400")),
    Case("lateralize", lambda s: _eeg(stb.lateralize(s.epochs, *CONTRAST)), degree=1),
    Case(
        "make_st_lcmv",
        lambda s: stb.make_st_lcmv(s.epochs, {MARKUP: s.template}, nulls=s.null),
        lambda filters: filters.weights,
        degree=-1,
    ),
    Case(
        "fit_study",
        lambda s: stb.fit_study(s.epochs, **CONTRASTED),
        lambda study: study.table[[*MEASURES, "window_amplitude"]],
        degree=(0, 0, 0, 1, 1, 1),
    ),
    Case("apply_st_lcmv", lambda s: stb.apply_st_lcmv(s.epochs, _filters(s))),
    Case(
        "apply_st_lcmv to Evoked",
        lambda s: stb.apply_st_lcmv(s.evoked, _filters(s), output="sensor"),
        degree=1,
    ),
    Case(
        "apply_st_lcmv to Raw",
        lambda s: stb.apply_st_lcmv(s.raw, _filters(s), output="sliding"),
    ),
    Case(
        "compute_amplitudes",
        lambda s: stb.compute_amplitudes(s.epochs, **CONTRASTED),
        lambda table: table[MEASURES],
        degree=(0, 0, 0, 1, 1),
    ),
    Case(
        "compute_amplitudes of a group",
        lambda s: stb.compute_amplitudes(_group(s), **CONTRASTED, cv=2),
        lambda table: table[MEASURES],
        degree=(0, 0, 0, 1, 1),
    ),
    Case(
        "compute_latencies",
        lambda s: stb.compute_latencies(
            _one_condition(s.epochs), s.template, max_shift=0.25, cv=2
        ),
        lambda table: table[["amplitude", "latency", "latency_se", "latency_unshrunk"]],
    ),
    Case(
        "deconvolve",
        lambda s: _deconvolved(s.epochs),
        lambda own: [own.evokeds["press"], own.standard_errors["press"]],
        degree=1,
    ),
    Case(
        "Deconvolution.get_epochs",
        lambda s: _deconvolved(s.epochs).get_epochs("all"),
        degree=1,
    ),
    Case(
        "realign",
        lambda s: stb.realign(s.epochs, _press_times(s.epochs)),
        lambda epochs: epochs.copy().apply_proj().get_data("P3"),
        degree=1,
    ),
    Case(
        "align_template",
        lambda s: stb.align_template(s.template.copy().shift_time(0.04), s.epochs),
        lambda result: [result[0].times, result[1]],
    ),
    Case(
        "permutation_test",
        lambda s: stats.permutation_test(
            s.epochs, **CONTRASTED, n_permutations=9, cv=2, rng=0
        ),
        lambda test: [test.statistic, test.effect, test.null_distribution],
    ),
    Case(
        "template_fit",
        lambda s: stats.template_fit(s.epochs, s.template, CONTRAST),
        lambda fit: [fit.t, fit.best_t, fit.correlation],
    ),
    Case("leakage", lambda s: stats.leakage(_filters(s), {MARKUP: s.evoked})),
    Case(
        "null_cost",
        lambda s: stats.null_cost(s.epochs, {MARKUP: s.template}, s.null, cv=2),
    ),
    Case(
        "plot_sorted_trials",
        lambda s: viz.plot_sorted_trials(s.epochs, "angle", ["P3", "Pz"], show=False),
        _images,
        degree=1,
    ),
    Case(
        "make_report",
        lambda s: viz.make_report(s.epochs, **CONTRASTED, n_permutations=9, rng=0),
        _reported_test,
        is_slow=True,
    ),
    _estimator("STLCMV", lambda s: decoding.STLCMV(s.template), "transform"),
    _estimator(
        "STLCMVClassifier", lambda s: decoding.STLCMVClassifier(), "decision_function"
    ),
]

_DISCRIMINATION = [
    Case(
        "make_discriminator",
        lambda s: _discriminator(s.epochs),
        lambda model: model.time_courses,
    ),
    Case(
        "apply_discriminator",
        lambda s: stb.apply_discriminator(s.epochs, _discriminator(s.training)),
    ),
    Case(
        "compute_sliding_az",
        lambda s: stb.compute_sliding_az(s.epochs, **CONTRASTED, width=0.06, cv=2),
        lambda sliding: sliding.az,
    ),
    Case(
        "find_field_power_windows",
        lambda s: stb.find_field_power_windows(
            s.epochs, CONTRAST, n_permutations=39, rng=0
        ),
        lambda found: [found.gfp, found.null, found.difference],
        degree=1,
    ),
    Case(
        "sensor_projection", lambda s: stb.sensor_projection(s.epochs, MARKUP), degree=1
    ),
    _estimator(
        "SpatialDiscriminant",
        lambda s: decoding.SpatialDiscriminant(**WINDOW),
        "decision_function",
    ),
    _estimator(
        "GFPEnsembleSVM",
        lambda s: decoding.GFPEnsembleSVM(
            Cs=(0.1,), cv=2, n_permutations=39, random_state=0
        ),
        "decision_function",
        # Its solver stops at about this precision.
        tolerance=1e-3,
    ),
]

_SOURCES = [
    Case(
        "task_specific_inverse",
        lambda s: stb.task_specific_inverse(s.epochs, s.forward, "code", **WINDOW),
        degree=1,
    ),
    Case(
        "TaskSpecificInverse.apply", lambda s: _task_model(s).apply(s.evoked), degree=1
    ),
    Case(
        "TaskSpecificInverse.score",
        lambda s: _task_model(s).score(s.epochs, "code", n_permutations=9, rng=0),
        lambda score: [score.score, score.null_scores],
    ),
    Case(
        "dynamic_beamformer",
        lambda s: _dynamic(s.epochs, s, return_model=True),
        lambda result: result[0],
        degree=1,
    ),
    Case(
        "DynamicBeamformer.apply",
        lambda s: _dynamic(s.training, s, return_model=True)[1].apply(s.raw),
        degree=1,
    ),
]

_RHYTHMS = [
    Case(
        "sliding_band_power",
        lambda s: oscillations.sliding_band_power(s.epochs),
        degree=2,
    ),
    Case(
        "sliding_band_power of Raw",
        lambda s: oscillations.sliding_band_power(s.raw, step=2),
        degree=2,
    ),
    Case("demodulate", lambda s: oscillations.demodulate(s.epochs, step=0.1), degree=1),
    Case(
        "planar_gradient",
        lambda s: oscillations.planar_gradient(s.epochs),
        degree=1,
        kind="grad",
        needs="MEG 0122",
    ),
    Case("lateralization_index", lambda s: oscillations.lateralization_index(s.power)),
    Case(
        "modulation_index", lambda s: oscillations.modulation_index(s.power, CONTRAST)
    ),
    Case(
        "window_folds",
        lambda s: oscillations.window_folds(
            oscillations.sliding_band_power(s.raw, step=0.4)
        ),
    ),
    Case(
        "plot_direction_topomaps",
        lambda s: viz.plot_direction_topomaps(
            s.power, "angle", n_directions=2, show=False
        ),
        _images,
        is_slow=True,
    ),
    _estimator(
        "BandPower",
        lambda s: oscillations.BandPower(log=False),
        "transform",
        # Columns come in the order of the fitted channels.
        read=lambda result: [np.sort(result[1][0]), result[1][1]],
        degree=2,
    ),
    Case(
        "decode_direction",
        lambda s: stats.decode_direction(s.epochs, "angle", cv=2),
        lambda decoded: decoded.predicted,
    ),
    Case(
        "decode_direction of Raw",
        lambda s: stats.decode_direction(s.raw, s.angle, step=0.4, cv=2),
        lambda decoded: decoded.predicted,
    ),
    Case(
        "eog_control",
        lambda s: stats.eog_control(s.epochs, "angle", cv=2, n_shifts=3, rng=0),
        lambda decoded: [decoded.predicted, decoded.null],
        needs="HEOG",
    ),
    Case(
        "score_by_length",
        lambda s: stats.score_by_length(s.epochs, "angle", lengths=[0.7], cv=2),
        lambda table: table["error"],
    ),
    Case(
        "lateralization_by_eccentricity",
        lambda s: stats.lateralization_by_eccentricity(s.epochs, "code", rng=0),
        lambda found: [found.rho, found.table["lateralization"]],
    ),
    Case("resting_alpha_predictor", _resting, lambda r: r.table["power"], degree=2),
]

CASES = [*_COMPONENTS, *_DISCRIMINATION, *_SOURCES, *_RHYTHMS]
