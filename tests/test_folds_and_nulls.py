"""Folds, null draws and p-values, which all topics share."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import model_selection as ms

import mne_stbeamformer as stb
from mne_stbeamformer._mne.conditions import assign_folds
from mne_stbeamformer.core.nulls import null_pvalues, null_threshold, shifted_orders
from tests.contract.cases import CASES, CONTRASTED, usual_result
from tests.contract.scenes import Scene

WITH_NULLS = (
    "make_discriminator",
    "compute_sliding_az",
    "find_field_power_windows",
    "TaskSpecificInverse.score",
    "eog_control",
)


@pytest.fixture(scope="module")
def epochs():
    return Scene().epochs


@pytest.mark.parametrize(
    "cv", [ms.StratifiedKFold(3, shuffle=True, random_state=0), ms.LeaveOneOut()]
)
def test_a_splitter_gives_its_test_sets(epochs, cv):
    labels = epochs.events[:, 2]
    folds = assign_folds(epochs, labels, cv)
    for fold, (_, test) in enumerate(cv.split(labels, labels)):
        assert_array_equal(np.flatnonzero(folds == fold), test)


class Gapped(ms.KFold):
    def split(self, X, y=None, groups=None):
        return ((train[1:], test) for train, test in super().split(X))


@pytest.mark.parametrize(
    ("cv", "grouped", "message"),
    [
        (ms.ShuffleSplit(3, random_state=0), False, "exactly once"),
        (ms.RepeatedKFold(random_state=0), False, "exactly once"),
        (ms.TimeSeriesSplit(3), False, "exactly once"),
        (Gapped(3), False, "does not train on exactly"),
        (ms.GroupKFold(2), False, "cannot split.*groups"),
        (ms.KFold(3), True, "divides a group"),
        (ms.KFold, False, "number of folds.*or a scikit-learn splitter"),
        (2.5, False, "number of folds.*or a scikit-learn splitter"),
    ],
)
def test_splits_that_would_not_be_honoured_are_refused(epochs, cv, grouped, message):
    groups = np.arange(len(epochs)) % 4 if grouped else None
    with pytest.raises(ValueError, match=message):
        assign_folds(epochs, epochs.events[:, 2], cv, groups)


@pytest.mark.parametrize(
    "call",
    [
        lambda e, **cv: stb.make_discriminator(e, **CONTRASTED, **cv).scores,
        lambda e, **cv: stb.compute_sliding_az(e, **CONTRASTED, **cv).az,
        lambda e, **cv: stb.stats.decode_direction(e, "angle", **cv).predicted,
        lambda e, **cv: stb.compute_amplitudes(e, **CONTRASTED, **cv)["amplitude"],
    ],
)
def test_a_splitter_serves_as_cv(epochs, call):
    runs = np.arange(len(epochs)) * 3 // len(epochs)
    by_splitter = call(epochs, cv=ms.PredefinedSplit(runs), groups=runs)
    assert_allclose(by_splitter, call(epochs, cv=3, groups=runs))


def test_windows_of_a_raw_take_a_splitter():
    power = stb.oscillations.sliding_band_power(Scene().raw, step=0.25)
    found = stb.oscillations.window_folds(power, ms.KFold(3))
    plain = ms.KFold(3).split(power.data)
    for (train, test), (rest, wanted) in zip(found, plain, strict=True):
        assert_array_equal(test, wanted)
        assert set(train) < set(rest)


def test_the_ensemble_takes_a_splitter(epochs):
    labels = epochs.events[:, 2]
    settings = {"n_permutations": 39, "random_state": 0}
    folds = ms.PredefinedSplit(assign_folds(epochs, labels, 2))
    fits = [
        stb.decoding.GFPEnsembleSVM(cv=cv, **settings).fit(epochs, labels)
        for cv in (2, folds)
    ]
    assert_array_equal(fits[0].hit_rates_, fits[1].hit_rates_)
    by_class = stb.decoding.GFPEnsembleSVM(cv=ms.PredefinedSplit(labels))
    with pytest.raises(ValueError, match="whole class into one fold"):
        by_class.fit(epochs, labels)


@pytest.mark.parametrize("unit", [1e-13, 1, 1e6])
def test_pvalues_count_ties_for_statistics_of_either_sign(unit):
    null = np.random.default_rng(0).integers(-5, 6, 99).astype(float)
    observed = np.arange(-6.0, 7)
    wanted = (1 + np.sum(null >= observed[:, None], axis=1)) / 100
    for rounding in (-1e-15, 0, 1e-15):
        found = null_pvalues(unit * null, unit * (observed + rounding))
        assert_allclose(found, wanted)
    for alpha in (0.2, 0.9):
        assert_array_equal(observed > null_threshold(null, alpha), wanted <= alpha)
    assert np.isnan(null_pvalues(null, np.nan))


def test_shifts_rotate_each_run_by_any_step():
    runs = np.array([0, 1, 0, 1, 0])
    found = {tuple(o) for o in shifted_orders(runs, 99, np.random.default_rng(0))}
    firsts, seconds = [(0, 2, 4), (4, 0, 2), (2, 4, 0)], [(1, 3), (3, 1)]
    assert {(o[::2], o[1::2]) for o in found} == {
        (a, b) for a in firsts for b in seconds
    }


def test_every_result_names_its_null_distribution_alike():
    results = [usual_result(c) for c in CASES if c.name.startswith(WITH_NULLS)]
    results.append(stb.stats.t_linear_test([0, 1, 3, 2, 5], [1, 0, 2, 3, 4]))
    assert len(results) > len(WITH_NULLS)
    for result in results:
        (old,) = {"null", "null_az", "null_scores"} & set(dir(result))
        assert result.null_distribution is getattr(result, old)
