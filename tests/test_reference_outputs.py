"""The calls of version 0.2 on seeded simulations, against what they gave then.

The paper's method must agree to rounding. The defaults may improve, so they must keep
their columns and units, follow the reference, and come no further from the truth.

Run this file as a script to record new cases. It never changes a recorded one.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mne_stbeamformer as stb
from mne_stbeamformer import decoding, simulation, stats

REFERENCE = Path(__file__).parent / "formats" / "outputs-0.2.npz"
CONTRAST = ("present", "absent")
WINDOW = {"tmin": 0.3, "tmax": 0.5, "roi": "Cz"}
PAIR = {"contrast": CONTRAST, **WINDOW}
OAS = {"cov": "oas", "adapt": False}
CHAINED = {"method": "chained"}
NOISE = {"structured_noise": 1.0, "unstructured_noise": 0.35}
N_TRIALS = 120


@cache
def simulated(kind):
    if kind == "group":
        spreads = {"map_spread": 0.2, "latency_spread": 0.015, "width_spread": 0.1}
        return simulation.simulate_erp_study(3, 80, **NOISE, **spreads, rng=1)
    levels = np.random.default_rng(0).permutation(N_TRIALS) % 3
    design = {
        "person": {},
        "graded": {"amplitudes": levels / 2},
        "jittered": {"amplitudes": np.full(N_TRIALS, 2.0), "trial_jitter": 0.03},
    }
    return [simulation.simulate_erp(N_TRIALS, **NOISE, **design[kind], rng=0)]


def epochs_of(kind="person"):
    people = [person.epochs.copy() for person in simulated(kind)]
    return people if kind == "group" else people[0]


def template():
    return simulated("person")[0].template.copy()


def distractor():
    shape = simulated("person")[0].distractor_shapes[0]
    return mne.EvokedArray(shape, template().info, comment="distractor")


def amplitudes(kind="person", given=False, nulls=False, **options):
    return stb.compute_amplitudes(
        epochs_of(kind),
        template() if given else None,
        nulls=distractor() if nulls else None,
        **PAIR | options,
    )


def permutation(kind="person", given=False, **options):
    test = stats.permutation_test(
        epochs_of(kind),
        template() if given else None,
        n_permutations=19,
        rng=0,
        **PAIR | options,
    )
    names = "pvalue statistic effect peak_effect interval null_distribution"
    return {n: getattr(test, n) for n in [*names.split(), "alternative", "n_subjects"]}


def learned_template(kind="person", **options):
    evoked = stb.make_template(epochs_of(kind), **PAIR | options)
    return {"shape": evoked.data.ravel(), "times": evoked.times, "ch": evoked.ch_names}


def filtered(held_out=False, nulls=False, **options):
    epochs = epochs_of()
    filters = stb.make_st_lcmv(
        epochs if held_out else epochs[:80],
        template(),
        nulls=distractor() if nulls else None,
        **options,
    )
    scored = slice(None) if held_out else slice(80, None)
    result = stb.apply_st_lcmv(epochs[scored], filters, held_out=held_out)
    return {
        "amplitude": result.get_data().ravel(),
        "true_amplitude": simulated("person")[0].amplitudes[scored],
    }


def estimated(model, method):
    epochs, truth = epochs_of(), simulated("person")[0].amplitudes
    if method == "fit_transform":
        scores = model.fit_transform(epochs, truth)
    else:
        scores = getattr(model.fit(epochs[:80], truth[:80]), method)(epochs[80:])
    name = "log_odds" if method == "decision_function" else "amplitude"
    return {name: scores.ravel(), "true_amplitude": truth[-len(scores) :]}


def transformed(given=False, through="transform", **options):
    return estimated(decoding.STLCMV(template() if given else None, **options), through)


def classified(**options):
    return estimated(decoding.STLCMVClassifier(**options), "decision_function")


def latencies():
    return stb.compute_latencies(epochs_of("jittered"), template())


def cost(**options):
    return stats.null_cost(epochs_of(), template(), distractor(), **options)


@dataclass(frozen=True)
class Case:
    call: Callable
    options: dict
    is_exact: bool
    had_wrong_unit: bool = False

    def outputs(self):
        """Return each column or field as an array, beside the simulation's truth."""
        result = self.call(**self.options)
        found = {name: _plain(result[name]) for name in result}
        if isinstance(result, pd.DataFrame):
            found["columns"] = np.array(list(result))
        if self.call is latencies:
            found["true_latency"] = simulated("jittered")[0].latencies
        if self.call is learned_template:
            people = simulated(self.options.get("kind", "person"))
            found["true_shape"] = np.mean([p.template.data.ravel() for p in people], 0)
        return found


def _plain(values):
    values = np.asarray(values)
    if values.dtype != object:
        return values
    return np.where(pd.isna(values), "nan", values).astype(str)


def exact(call, **options):
    return Case(call, options, is_exact=True)


def alike(call, **options):
    return Case(call, options, is_exact=False)


def in_true_unit(call, **options):
    """For a recorded amplitude that was a fraction of the truth, by mistake."""
    return Case(call, options, is_exact=False, had_wrong_unit=True)


WEIGHTS = {f"true_amplitude == {x}": 2 * x - 1 for x in (0.0, 0.5, 1.0)}
CASES = {
    "learned": alike(amplitudes),
    "learned, not adapted": alike(amplitudes, adapt=False),
    "learned, nulls": alike(amplitudes, nulls=True),
    "learned, by condition": alike(amplitudes, center="condition"),
    "learned, structured": alike(amplitudes, cov="structured"),
    "learned, oas, adapted": alike(amplitudes, cov="oas"),
    "learned, oas": exact(amplitudes, **OAS),
    "learned, oas, not denoised": exact(amplitudes, denoise=False, **OAS),
    "learned, chained": exact(amplitudes, **CHAINED),
    "predictor": alike(amplitudes, kind="graded", contrast="true_amplitude"),
    "weights": alike(amplitudes, kind="graded", contrast=WEIGHTS),
    "given": alike(amplitudes, given=True),
    "given, no contrast": alike(amplitudes, given=True, contrast=None),
    "given, adapted": alike(amplitudes, given=True, adapt=True),
    "given, nulls": alike(amplitudes, given=True, nulls=True),
    "given, oas": exact(amplitudes, given=True, **OAS),
    "given, oas, nulls": exact(amplitudes, given=True, nulls=True, **OAS),
    "given, oas, by condition": exact(
        amplitudes, given=True, center="condition", **OAS
    ),
    "given, chained": exact(amplitudes, given=True, **CHAINED),
    "group, learned": alike(amplitudes, kind="group"),
    "group, learned, not adapted": alike(amplitudes, kind="group", adapt=False),
    "group, learned, oas": exact(amplitudes, kind="group", **OAS),
    "group, learned, chained": exact(amplitudes, kind="group", **CHAINED),
    "group, given": alike(amplitudes, kind="group", given=True),
    "group, given, adapted": alike(amplitudes, kind="group", given=True, adapt=True),
    "group, given, oas": exact(amplitudes, kind="group", given=True, **OAS),
    "permutation": alike(permutation),
    "permutation, group": alike(permutation, kind="group"),
    "permutation, given, oas": exact(permutation, given=True, **OAS),
    "template": alike(learned_template),
    "template, group": alike(learned_template, kind="group"),
    "template, not denoised": exact(learned_template, denoise=False),
    "filter": alike(filtered),
    "filter, held out": alike(filtered, held_out=True),
    "filter, nulls": alike(filtered, nulls=True),
    "filter, oas": exact(filtered, cov="oas"),
    "filter, oas, held out": exact(filtered, cov="oas", held_out=True),
    "filter, chained": exact(filtered, **CHAINED),
    "latencies": alike(latencies),
    "STLCMV, learned": in_true_unit(transformed),
    "STLCMV, learned, cross-fitted": in_true_unit(transformed, through="fit_transform"),
    "STLCMV, given": alike(transformed, given=True),
    "STLCMV, given, oas": exact(transformed, given=True, cov="oas"),
    "STLCMV, given, chained": exact(transformed, given=True, **CHAINED),
    "STLCMVClassifier": alike(classified),
    "STLCMVClassifier, oas": exact(classified, cov="oas"),
    "null cost": alike(cost),
    "null cost, oas": exact(cost, **OAS),
}

# Each estimate, and the truth that it estimates.
TRUTHS = {
    "amplitude": "true_amplitude",
    "peak_amplitude": "true_amplitude",
    "absolute_amplitude": "true_amplitude",
    "log_odds": "true_amplitude",
    "latency": "true_latency",
    "latency_unshrunk": "true_latency",
    "shape": "true_shape",
}
# Each summary, and the factor by which it may fall and rise. Less noise is welcome.
FACTORS = {
    **dict.fromkeys(["effect", "peak_effect", "interval", "ratio"], (0.85, 1.15)),
    **dict.fromkeys(["amplitude_se", "latency_se"], (0.5, 1.15)),
    **dict.fromkeys(["noise", "noise_without"], (0.5, 1.15)),
    "statistic": (0.85, 2),
}


def recorded():
    """Return the outputs of each case. The file holds one record per case."""
    with np.load(REFERENCE) as file:
        records = dict(file)
    return {case: {n: r[n] for n in r.dtype.names} for case, r in records.items()}


def assert_same(found, wanted, name):
    if wanted.dtype.kind == "f":
        tolerance = 1e-7 * np.abs(np.nan_to_num(wanted)).max()
        assert_allclose(found, wanted, rtol=0, atol=tolerance, err_msg=name)
    else:
        assert_array_equal(found, wanted, err_msg=name)


def assert_as_good(found, wanted, truth, name):
    if np.ptp(truth) == 0:
        assert found.mean() == pytest.approx(wanted.mean(), rel=0.15), name
        return
    # The slope on the reference, taken through the truth: noise would flatten it.
    slope = np.cov(found, truth)[0, 1] / np.cov(wanted, truth)[0, 1]
    assert slope == pytest.approx(1, abs=0.15), f"{name} has another unit"
    offset = abs(found.mean() - wanted.mean()) / wanted.std()
    assert offset < 0.5, f"{name} has another zero"
    (_, agreement, now), (_, _, then), _ = np.corrcoef([found, wanted, truth])
    # Even the truth agrees with the reference no better than `then`.
    assert agreement > 0.93 * then, f"{name} measures something else"
    assert now**2 >= then**2 - 0.03, f"{name} is further from the truth"


def assert_agrees(found, reference, is_exact):
    for name, wanted in reference.items():
        assert name in found
        if name == "columns":
            assert [n for n in found[name] if n in wanted] == list(wanted)
            continue
        assert found[name].shape == wanted.shape, name
        if is_exact or name not in (*TRUTHS, *FACTORS, "null_distribution"):
            assert_same(found[name], wanted, name)
        elif name in TRUTHS:
            assert_as_good(found[name], wanted, reference[TRUTHS[name]], name)
        elif name in FACTORS:
            least, most = FACTORS[name]
            assert least <= found[name].mean() / wanted.mean() <= most, name
        else:
            assert 0.5 < found[name].std() / wanted.std() < 2, name


@pytest.fixture(scope="module")
def references():
    return recorded()


@pytest.mark.parametrize("name", CASES)
def test_a_call_gives_what_it_gave(name, references):
    case, reference = CASES[name], references[name]
    if case.had_wrong_unit:
        amplitude = reference["amplitude"]
        slope = np.polyfit(reference["true_amplitude"], amplitude, 1)[0]
        reference = reference | {"amplitude": amplitude / slope}
    assert_agrees(case.outputs(), reference, case.is_exact)


def test_no_recorded_case_is_dropped(references):
    assert references.keys() == CASES.keys()


def test_the_truth_would_pass_and_a_worse_estimate_would_not(references):
    reference = references["learned"]
    amplitude, truth = reference["amplitude"], reference["true_amplitude"]
    assert_agrees(reference | {"amplitude": truth - truth.mean()}, reference, False)
    noise = np.random.default_rng(0).normal(0, 0.15, len(truth))
    for worse, cause in [
        ({"amplitude": 1.2 * amplitude}, "another unit"),
        ({"amplitude": amplitude + 0.5}, "another zero"),
        ({"amplitude": amplitude + noise}, "further from the truth"),
        ({"columns": reference["columns"][::-1]}, None),
        ({"side": -reference["side"]}, "side"),
    ]:
        with pytest.raises(AssertionError, match=cause):
            assert_agrees(reference | worse, reference, False)


if __name__ == "__main__":
    mne.set_log_level("warning")
    records = dict(np.load(REFERENCE)) if REFERENCE.exists() else {}
    for name in [name for name in CASES if name not in records]:
        outputs = CASES[name].outputs()
        fields = [(key, array.dtype, array.shape) for key, array in outputs.items()]
        records[name] = np.array(tuple(outputs.values()), fields)
    np.savez_compressed(REFERENCE, **records)
