"""Pairs of directions, the signed r² map, and their corrected tests."""

import mne
import numpy as np
import pytest
from matplotlib.patches import Wedge
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import permutation_test, pointbiserialr, ttest_1samp

from mne_stbeamformer.decoding import CircularRegression, CorrelationClassifier
from mne_stbeamformer.oscillations import BandPower
from mne_stbeamformer.rhythms.math.corrections import family_pvalues
from mne_stbeamformer.stats import decode_direction
from tests.rhythms.cued_people import POSTERIOR, cued

FAST = {"decoder": CorrelationClassifier(), "cv": 2}
THREE = [0, 0.05, np.pi]
SIDES = ("left", "right")


@pytest.fixture(scope="module")
def people():
    return [cued(seed, 60, directions=THREE, modulation=2) for seed in range(6)]


def test_a_pair_is_decoded_as_its_epochs_alone_would_be(people):
    result = decode_direction(people[0], pairwise=True)
    assert len(result.pairs) == 3 and result.pairs["pvalue"].isna().all()
    for pair in result.pairs.itertuples():
        alone = decode_direction(people[0][[pair.first, pair.second]])
        assert (pair.accuracy, pair.n_trials) == (alone.accuracy, 40)
    assert result.best_pair["accuracy"] == result.pairs["accuracy"].max()
    assert "left" in result.best_pair[["first", "second"]].tolist()
    assert alone.pairs is None and alone.best_pair is None


@pytest.mark.parametrize("who", ["one", "self", "others"])
def test_only_distant_directions_differ(people, who):
    options = FAST | {"pairwise": True, "rng": 0, "n_shifts": 39 * (who != "self")}
    if who == "one":
        result = decode_direction(people[0], **options)
    else:
        result = decode_direction(people, train_on=who, **options)
        each = [own.pairs["accuracy"] for own in result.people.values()]
        assert_allclose(result.pairs["accuracy"], np.mean(each, axis=0))
    pairs = result.pairs
    is_distant = (pairs[["first", "second"]] == "left").any(axis=1)
    assert_array_equal(pairs["pvalue"] <= 0.05, is_distant)
    assert np.all(pairs["pvalue_corrected"] >= pairs["pvalue"])
    assert pairs["pvalue_corrected"].min() <= 0.05


def test_whole_turns_make_no_other_direction(people):
    angle = people[0].metadata["angle"] - 2 * np.pi * (np.arange(60) % 2)
    pairs = decode_direction(people[0], angle, pairwise=True, cv=2).pairs
    assert_allclose(pairs["first"], [0, 0, 0.05], atol=1e-4)
    assert_allclose(pairs["second"], [0.05, np.pi, np.pi], atol=1e-4)


def test_the_correction_holds_for_tests_of_unequal_noise():
    rng = np.random.default_rng(0)
    draws = rng.normal(size=(2000, 20, 4)) * [1, 1, 1, 30] + [0, 5, 0, 0]
    found = np.array([family_pvalues(run[0], run[1:]) for run in draws]) <= 0.05
    assert_allclose(found[:, 0].mean(axis=0), 0.05, atol=0.015)
    assert found[:, 1].any(axis=1).mean() == pytest.approx(0.05, abs=0.015)
    assert_allclose(found[:, 1].mean(axis=0), 0.0125, atol=0.008)


@pytest.mark.parametrize("features", ["power", "covariance"])
def test_signed_r2_is_the_point_biserial_correlation(people, features):
    epochs = people[0]
    result = decode_direction(epochs, features=features, cv=2)
    power, angle = BandPower().fit_transform(epochs), epochs.metadata["angle"]
    for contrast, kept in [
        (("left", ["right", "2.86"]), angle < 9),
        (SIDES, angle != 0.05),
    ]:
        r = np.array([pointbiserialr(angle[kept] > 1, x)[0] for x in power[kept].T])
        table = result.signed_r2(contrast).set_index("channel")
        assert_allclose(table["signed_r2"], np.sign(r) * r**2)
    # Attention to the left lowers alpha on the right.
    assert table["signed_r2"]["PO8"] < -0.2 and table["signed_r2"]["PO7"] > 0.2


def test_angles_and_tags_give_the_map_of_their_classes():
    epochs = cued(0)
    expected = decode_direction(epochs, **FAST).signed_r2(SIDES)["r"]
    angles = decode_direction(epochs, "angle", cv=2)
    assert_allclose(angles.signed_r2((np.pi, 0))["r"], expected)
    epochs.event_id = {f"cue/{name}": code for name, code in epochs.event_id.items()}
    assert_allclose(decode_direction(epochs, **FAST).signed_r2(SIDES)["r"], expected)
    with pytest.raises(ValueError, match="never moves between"):
        angles.signed_r2((np.pi / 2, -np.pi / 2))
    with pytest.raises(ValueError, match="two directions in radians"):
        angles.signed_r2(SIDES)


def test_a_groups_map_is_corrected_by_the_largest_t():
    group = decode_direction([cued(s, modulation=0.4) for s in range(7)], **FAST)
    r = np.array([own.signed_r2(SIDES)["r"] for own in group.people.values()])
    table = group.signed_r2(SIDES)
    assert_allclose(table["signed_r2"], np.mean(r * abs(r), axis=0))

    def largest_t(signs):
        return np.abs(ttest_1samp(signs[:, None] * r, 0).statistic).max()

    null = permutation_test([np.ones(7)], largest_t, permutation_type="samples")
    t = np.abs(ttest_1samp(r, 0).statistic)
    expected = np.mean(null.null_distribution[:, None] >= t - 1e-9, axis=0)
    assert_allclose(table["pvalue_corrected"], expected)
    assert expected.min() < 0.05 < expected.max()
    lines = group.plot_signed_r2(SIDES).axes[0].lines
    (dots,) = (line for line in lines if line.get_markerfacecolor() == "w")
    assert len(dots.get_xdata()) == np.sum(expected <= 0.05)


def test_a_bad_channel_is_averaged_over_the_other_people(people):
    first = people[0].copy().reorder_channels(POSTERIOR[::-1])
    first.info["bads"] = ["O1"]
    group = decode_direction([first, *people[1:3]], **FAST)
    each = [own.signed_r2(SIDES).set_index("channel") for own in group.people.values()]
    table = group.signed_r2(SIDES).set_index("channel")
    assert table["n_subjects"][["O1", "PO7"]].tolist() == [2, 3]
    assert table["r"]["O1"] == pytest.approx(np.mean([t["r"]["O1"] for t in each[1:]]))
    assert table["r"]["PO7"] == pytest.approx(np.mean([t["r"]["PO7"] for t in each]))
    assert group.plot_signed_r2(SIDES).axes[0].images


def test_figures_show_the_table(people):
    group = decode_direction(people[:3], pairwise=True, **FAST)
    accuracy = group.pairs["accuracy"].to_numpy()
    matrix = group.plot_pairs().axes[0].images[0].get_array()
    assert_allclose(matrix.T.compressed(), accuracy)
    angles = {"right": 0, "2.86": np.pi / 2, "left": np.pi}
    slices = [p for p in group.plot_pairs(angles).axes[0].patches if type(p) is Wedge]
    lengths = np.array([wedge.r for wedge in slices[::2]])
    above = np.maximum(accuracy - 0.5, 0)
    assert_allclose(lengths / lengths.max(), above / above.max())
    # The first pair's slice sits at "2.86", and lies as "left" does.
    assert_allclose(slices[0].center, [0, 1], atol=1e-9)
    assert (slices[0].theta1 + slices[0].theta2) / 2 == pytest.approx(180)
    each = [own.accuracy for own in group.people.values()]
    assert_allclose(group.plot().axes[0].lines[0].get_xdata(), each)
    turning = decode_direction(people[:2], "angle", cv=2)
    each = np.rad2deg([own.error for own in turning.people.values()])
    assert_allclose(turning.plot().axes[0].lines[0].get_xdata(), each)


def test_planar_gradiometers_keep_the_sign_of_their_map():
    layout = mne.channels.read_layout("Vectorview-grad")
    info = mne.create_info(layout.names[:24], 40, "grad")
    rng = np.random.default_rng(0)
    for channel, place in zip(
        info["chs"], rng.normal(size=(12, 3)).repeat(2, 0), strict=True
    ):
        channel["loc"][:3] = 0.1 * place / np.linalg.norm(place) * np.sign(place[2])
    labels = np.arange(20) % 2
    data = rng.normal(size=(6, 20, 24, 40)) * (1 + labels[:, None, None])
    group = decode_direction([mne.EpochsArray(x, info) for x in data], [labels] * 6)
    assert (
        np.nanmedian(group.plot_signed_r2((0, 1)).axes[0].images[0].get_array().data)
        < -0.3
    )


def test_messages(people):
    epochs = people[0]
    plain, paired = (
        decode_direction(epochs, pairwise=p, **FAST) for p in (False, True)
    )
    regression = {"decoder": CircularRegression(), "pairwise": True}
    for call, message in [
        (plain.plot_pairs, "pairwise=True"),
        (lambda: paired.plot_pairs({"left": 3}), "no direction for '2.86', 'right'"),
        (lambda: paired.plot_pairs(dict.fromkeys(epochs.event_id, 0)), "coincide"),
        (lambda: plain.signed_r2("left"), "must be a pair"),
        (lambda: plain.signed_r2(("left", "up")), "'up' is no class.*'right'"),
        (lambda: plain.signed_r2(("left", SIDES)), "share a class"),
        (lambda: decode_direction(epochs, "angle", **regression), "no classifier"),
        (lambda: decode_direction(epochs, np.arange(60) / 10, pairwise=True), "has 60"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
