"""Groups, with their own decoders and with those of the other people."""

import itertools
import pickle

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import permutation_test, zscore
from sklearn.dummy import DummyClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import balanced_accuracy_score
from sklearn.model_selection import LeaveOneGroupOut, LeaveOneOut, cross_val_predict

from mne_stbeamformer.core.nulls import null_pvalues
from mne_stbeamformer.decoding import CorrelationClassifier, LDSDecoder
from mne_stbeamformer.oscillations import BandPower
from mne_stbeamformer.rhythms.math import corrections
from mne_stbeamformer.stats import circular_error, decode_direction
from tests.rhythms.cued_people import cued, rotating

FAST = {"decoder": CorrelationClassifier(), "cv": 2}


@pytest.fixture(scope="module")
def people():
    return {name: cued(seed) for seed, name in enumerate("abcdef")}


def mean_over_shifts(result, score):
    """Roll the target of two folds in every way."""
    folds = [np.flatnonzero(result.folds == fold) for fold in (0, 1)]
    scores = []
    for step in range(np.lcm(*map(len, folds))):
        true = result.true.copy()
        for rows in folds:
            true[rows] = np.roll(true[rows], step)
        scores.append(score(true, result.predicted))
    return np.mean(scores)


def balanced(true, predicted):
    return np.mean([np.mean(predicted[true == c] == c) for c in set(true)])


def test_a_group_holds_each_person_and_their_mean(people):
    options = FAST | {"n_shifts": 3, "rng": 0}
    group = decode_direction(people | {"f": people["f"][:20]}, **options)
    alone = decode_direction(people["c"], **options)
    assert list(group.people) == list(people) and alone.people is None
    assert_array_equal(group.people["c"].predicted, alone.predicted)
    assert_array_equal(group.people["c"].null, alone.null)
    assert_array_equal(group.predicted[72:108], alone.predicted)
    each = [own.accuracy for own in group.people.values()]
    assert group.accuracy == pytest.approx(np.mean(each))
    assert group.pvalue == 1 / 64 and group.chance == 0.5
    assert "people: 6" in repr(pickle.loads(pickle.dumps(group)))


@pytest.mark.parametrize("has_angles", [False, True])
def test_the_test_over_people_is_scipys(has_angles):
    rng = np.random.default_rng(0)
    people = [cued(seed, 24, modulation=0) for seed in range(7)]
    if has_angles:
        group = decode_direction(people, list(rng.vonmises(1, 1, (7, 24))), cv=2)
        gains = [
            mean_over_shifts(r, circular_error) - r.error for r in group.people.values()
        ]
    else:
        labels = [(e.events[:, 2] == 1) & (np.arange(24) % 3 > 0) for e in people]
        group = decode_direction(people, labels, **FAST)
        gains = [
            r.accuracy - mean_over_shifts(r, balanced) for r in group.people.values()
        ]
    expected = permutation_test(
        [gains], np.mean, permutation_type="samples", alternative="greater"
    )
    assert group.pvalue == pytest.approx(expected.pvalue)


def test_visits_count_as_one_person(people):
    a, b, c, d = (people[name] for name in "abcd")
    group = decode_direction({"x": {1: a, 2: b, 3: c}, "y": d}, **FAST)
    each = [own.accuracy for own in group.people.values()]
    assert group.accuracy == pytest.approx((np.mean(each[:3]) + each[3]) / 2)
    assert group.pvalue == 0.25 and "cannot fall below 0.25" in repr(group)
    assert decode_direction({"x": {1: a, 2: b}}, **FAST).pvalue is None

    sizes = []

    class Spy(DummyClassifier):
        def fit(self, X, y):
            sizes.append(len(X))
            return super().fit(X, y)

    decode_direction({"x": {1: a, 2: b}, "y": d}, decoder=Spy(), train_on="others")
    assert sizes == [36, 72]


@pytest.mark.parametrize("train_on", ["self", "others"])
def test_files_a_failure_and_the_cache(people, tmp_path, train_on, monkeypatch):
    for name in "abc":
        people[name].save(tmp_path / f"{name}-epo.fif", fmt="double")
    people["d"]["left"].save(tmp_path / "d-epo.fif")
    options = {"train_on": train_on, "cv": 2, "pairwise": True}
    expected = decode_direction([people[name] for name in "abc"], **options)
    for _ in range(2):
        with pytest.warns(RuntimeWarning, match="'d' is left out.*one value only"):
            found = decode_direction(tmp_path, cache=tmp_path / "cache", **options)
        assert list(found.people) == list("abc") and "left out: 'd'" in repr(found)
        assert_array_equal(found.predicted, expected.predicted)
        assert found.signed_r2(("left", "right"))["r"].tolist() == pytest.approx(
            expected.signed_r2(("left", "right"))["r"].tolist()
        )
        # Whoever is read a second time is then left out.
        monkeypatch.setattr(
            "mne_stbeamformer._io.runner.load_person", lambda _: people["d"]["left"]
        )


def test_one_file_is_one_person(people, tmp_path):
    people["a"].save(fname := tmp_path / "a-epo.fif", fmt="double")
    found, expected = (decode_direction(own, **FAST) for own in (fname, people["a"]))
    assert found.people is None and found.accuracy == expected.accuracy


def test_recombined_shifts_keep_their_level_where_reversed_signs_do_not():
    random, pvalues = np.random.default_rng(0), []
    for _ in range(400):
        gains = random.chisquare(1, (8, 10, 1)) - 1
        changes = corrections.recombined_changes(gains, random)
        means = corrections.reversed_means(gains[:, 0], random)
        own = null_pvalues(changes[:, 0], 0)
        pvalues.append([own, null_pvalues(means[:, 0], gains[:, 0].mean())])
    recombined, by_signs = np.mean(np.array(pvalues) <= 0.05, axis=0)
    assert by_signs < 0.028 < recombined < 0.072


def test_a_group_of_raw():
    raws, angles = zip(*map(rotating, range(3)), strict=True)
    angles = [np.round(2 * angle) / 2 for angle in angles]
    given = dict(zip("abcde", [*raws, raws[0].copy(), raws[1].copy()], strict=True))
    targets = dict(zip("abcde", [*angles, angles[0], angles[1][1:]], strict=True))
    with pytest.warns(RuntimeWarning) as caught:
        group = decode_direction(given, targets, step=0.5, rng=0)
    copy, short = (str(warning.message) for warning in caught)
    assert "'d' is left out. The same data" in copy and "2400 samples" in short
    alone = decode_direction(raws[1], angles[1], step=0.5)
    assert group.people["b"].error == alone.error and group.people["b"].pvalue is None
    # Of the 10³ ways to take a true or shifted target from each, one is the true one.
    assert 0.0005 < group.pvalue < 0.005
    assert_array_equal(group.times[120:240], alone.times)
    static, dynamic = (
        decode_direction(raws, angles, decoder=decoder, step=0.5, train_on="others")
        for decoder in (None, LDSDecoder(noise_scale=0.3))
    )
    assert dynamic.error < static.error < 0.8 * static.chance


def by_hand(people, signs):
    X = [signs[i] * zscore(BandPower().fit_transform(e)) for i, e in enumerate(people)]
    y = np.concatenate([epochs.events[:, 2] for epochs in people])
    who = np.repeat(np.arange(len(people)), [len(epochs) for epochs in people])
    model = LogisticRegression(class_weight="balanced")
    found = cross_val_predict(model, np.vstack(X), y, groups=who, cv=LeaveOneGroupOut())
    return [balanced_accuracy_score(y[who == i], found[who == i]) for i in set(who)]


def test_training_on_the_others_and_its_null_equal_scikit_learn(people):
    four = [people["a"][:25], people["b"], people["c"], people["d"]]
    group = decode_direction(four, train_on="others", n_shifts=19, rng=0)
    observed, *null = (
        by_hand(four, (1, *signs)) for signs in itertools.product([1, -1], repeat=3)
    )
    assert_allclose([own.accuracy for own in group.people.values()], observed)
    assert_allclose(np.sort(group.null), np.sort(np.mean(null, axis=1)))
    assert group.accuracy > 0.75 and group.pvalue == 1 / 8
    own = group.people[1]
    rolled = [balanced(np.roll(own.true, step), own.predicted) for step in range(36)]
    assert len(own.null) == 19 and {*own.null.round(9)} <= {*np.round(rolled, 9)}
    assert_array_equal(np.bincount(group.folds), [25, 36, 36, 36])
    assert decode_direction(four, train_on="others").pvalue is None


@pytest.mark.parametrize("features", ["power", "covariance"])
def test_others_need_neither_ones_labels_nor_ones_unit_or_order(people, features):
    options = {"train_on": "others", "features": features}
    labels = {name: epochs.events[:, 2] for name, epochs in people.items()}
    usual = decode_direction(people, labels, **options)
    changed = people["c"].copy().reorder_channels(people["c"].ch_names[::-1])
    changed.apply_function(lambda x: 1e6 * x).rename_channels(str.upper)
    other = decode_direction(
        people | {"c": changed}, labels | {"c": 3 - labels["c"]}, **options
    )
    assert_array_equal(other.people["c"].predicted, usual.people["c"].predicted)
    assert usual.accuracy > 0.75


def test_effects_that_people_do_not_share_do_not_transfer():
    people = [cued(seed, modulation=2, tuning_sd=4) for seed in range(12)]
    own, others = (decode_direction(people, train_on=t) for t in ("self", "others"))
    assert own.accuracy > 0.7 and abs(others.accuracy - 0.5) < 0.15


def test_others_use_the_channels_that_everyone_has(people):
    marked = people["b"].copy()
    marked.info["bads"] = ["Oz"]
    with pytest.warns(RuntimeWarning, match="7 of 8 channels.*'b' lacks 'Oz'"):
        found = decode_direction(people | {"b": marked}, train_on="others")
    picks = [name for name in marked.ch_names[:8] if name != "Oz"]
    expected = decode_direction(people, train_on="others", picks=picks)
    assert_array_equal(found.predicted, expected.predicted)


def test_a_target_that_no_shift_changes_gives_no_pvalue(people):
    two = [people["a"][:10], people["b"][:10]]
    with pytest.warns(RuntimeWarning, match="'0', '1' never changes"):
        group = decode_direction(two, **FAST | {"cv": LeaveOneOut()})
    assert group.pvalue is None


def test_trials_that_are_corrected_for_overlap_are_announced():
    epochs = cued(0)
    epochs.metadata["deconvolved_as"] = "cue"
    with pytest.warns(RuntimeWarning, match="corrected for overlap"):
        decode_direction(epochs, **FAST)


def test_long_blocks_are_announced_without_shifts(people):
    with pytest.warns(RuntimeWarning, match="long blocks.*over people too"):
        decode_direction([people["a"], people["b"]], [np.arange(36) // 18] * 2, **FAST)


@pytest.mark.parametrize("train_on", ["self", "others"])
def test_those_who_cannot_be_combined_are_named(people, train_on):
    a, b = people["a"], people["b"]
    angles = {"a": a.events[:, 2], "b": b.events[:, 2], "odd": np.arange(36) / 9}
    for odd, target, message in [
        (cued(9, directions=[0, np.pi / 2]), None, r"'odd' has the classes \['right',"),
        (cued(9), angles, "'odd' has angles, and subject 'a', 'b' has the classes"),
        (rotating(0)[0], None, "'odd' has a Raw"),
    ]:
        with pytest.raises(ValueError, match=f"cannot be combined: subject {message}"):
            decode_direction({"a": a, "b": b, "odd": odd}, target, train_on=train_on)


def test_messages(people):
    a, b, c = (people[name] for name in "abc")
    renamed = c.copy().rename_channels(lambda name: f"x{name}")
    density = mne.preprocessing.compute_current_source_density(c, (0, 0, 0, 0.095))
    others = {"train_on": "others"}
    for inst, options, message in [
        (a, others, "needs a group"),
        ([a], others, "two or more people"),
        ([a, b], {"train_on": "all"}, "train_on must be one of"),
        ([a, b], {"features": "phase"}, "^features must be one of"),
        ([a, b], {"target": {0: a.events[:, 2]}}, "no values for subject '1'"),
        ([a, b], {"target": "nothing"}, "Nobody in the group"),
        ([a, b, renamed], others, "subject 2 has the channels 'xPO7'"),
        ([a, b, density], others, "subject '2' has channels of type 'csd'"),
        ([rotating(0)[0]], {"cache": "unused"}, "epochs only"),
    ]:
        with pytest.raises(ValueError, match=message):
            decode_direction(inst, **options)
    with pytest.raises(TypeError, match="each person's own values"):
        decode_direction([a, b], a.events[:, 2])
