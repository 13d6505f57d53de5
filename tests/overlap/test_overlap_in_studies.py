import warnings

import mne
import numpy as np
import pytest

import mne_stbeamformer as stb
from benchmarks.overlap import planted
from mne_stbeamformer.overlap.math import peaks
from mne_stbeamformer.overlap.math.neighbours import lagged_gains

SETTINGS = dict(contrast=("hard", "easy"), **planted.WINDOW)


@pytest.fixture(autouse=True)
def _needs_the_recording(recording):
    recording("motor_imagery")


def presses(seed, **settings):
    return planted.slower_presses(np.random.default_rng(seed), **settings)


def stream(seed, **settings):
    return planted.fast_stream(np.random.default_rng(seed), **settings)


def test_a_later_press_is_warned_of_and_its_false_effect_goes():
    people, template = [presses(seed) for seed in range(8)], planted.template()
    plain = [planted.plain(*person) for person in people]
    with pytest.warns(RuntimeWarning, match="the time in 'rt' goes with the contrast"):
        before = stb.fit_study(plain, template, adapt=False, **SETTINGS).test(rng=0)
    corrected = [planted.corrected(epochs) for epochs in plain]
    after = stb.fit_study(corrected, template, adapt=False, **SETTINGS).test(rng=0)
    assert after.level == "people"
    assert before.interval[1] < 0 and after.interval[0] < 0 < after.interval[1]


@pytest.mark.parametrize("known_from", ["milliseconds", "annotations"])
def test_other_events_are_found_where_users_keep_them(known_from, tmp_path):
    raw, events, table = presses(0, effect=3)
    if known_from == "annotations":
        onsets = events[:, 0] / planted.SFREQ + table.pop("rt")
        raw.set_annotations(mne.Annotations(onsets, 0, "button"))
    else:
        table["reaction_time"] = 1000 * table.pop("rt")
    with pytest.warns(RuntimeWarning, match="goes with the contrast"):
        study = stb.fit_study(planted.plain(raw, events, table), **SETTINGS)
    study.save(tmp_path / "a-study.h5")
    assert stb.read_study(tmp_path / "a-study.h5").table.equals(study.table)


def test_corrected_trials_are_timed_without_the_press():
    random = np.random.default_rng(0)
    raw, events, table = planted.slower_presses(random, 200)
    samples, jitter = events[:, 0], random.integers(-4, 5, 200)
    raw = planted.recording(
        random,
        (planted.component, samples + jitter, np.full(200, 4)),
        (
            planted.press,
            samples + (table["rt"] * planted.SFREQ).round().astype(int),
            np.full(200, 4),
        ),
    )

    def by_condition(trials):
        times = stb.compute_latencies(trials, planted.template())
        errors = times["latency_unshrunk"] - jitter[times["epoch"]] / planted.SFREQ
        return abs(errors.groupby(times["condition"]).mean().diff().iloc[1])

    with warnings.catch_warnings(action="ignore"):
        assert by_condition(planted.plain(raw, events, table)) > 0.015
    assert by_condition(planted.corrected(raw, events, table)) < 0.01


def test_timing_that_is_harmless_gives_no_warning():
    raw, events, table = presses(0, effect=3)
    late, unrelated = (
        table.assign(rt=table["rt"] + 0.5),
        table.sample(frac=1, random_state=0),
    )
    for own in late, unrelated:
        stb.fit_study(planted.plain(raw, events, own), **SETTINGS)
    stb.fit_study(planted.plain(raw, events, table), covariates="rt", **SETTINGS)
    stb.fit_study(planted.plain(*stream(0, effect=2)), **SETTINGS)


def test_epochs_that_overlap_are_warned_of_unless_their_events_are_made_up():
    raw, events, table = stream(0, effect=2)
    gaps = np.diff(events[:, 0], append=0)
    events[:, 2] = 1 + (gaps > np.median(gaps))
    epochs = planted.plain(raw, events, table)
    with pytest.warns(RuntimeWarning) as caught:
        stb.fit_study(epochs, planted.template(), **SETTINGS)
    assert any("time to the next epoch goes with" in str(w.message) for w in caught)
    shuffled = epochs.get_data()[np.random.default_rng(0).permutation(len(epochs))]
    unrelated = mne.EpochsArray(shuffled, epochs.info, events, -0.2, planted.EVENT_ID)
    stb.fit_study(unrelated, planted.template(), **SETTINGS)


def test_tests_over_corrected_trials_are_refused_also_from_files(tmp_path):
    planted.corrected(*presses(0, effect=3)).save(tmp_path / "a-epo.fif")
    study = stb.fit_study(tmp_path / "a-epo.fif", **SETTINGS)
    study.save(tmp_path / "a-study.h5")
    for refused in (
        study.test,
        stb.read_study(tmp_path / "a-study.h5").test,
        lambda: study.fit_model("amplitude ~ condition"),
        lambda: stb.stats.permutation_test(tmp_path / "a-epo.fif", **SETTINGS),
    ):
        with pytest.raises(ValueError, match="no test over trials is valid"):
            refused()


def test_lagged_gains_are_products_with_shifted_shapes():
    weights, shape = np.random.default_rng(0).normal(size=(2, 3, 8))
    padded = np.pad(shape, ((0, 0), (8, 8)))
    expected = [np.vdot(weights, padded[:, 8 - lag : 16 - lag]) for lag in range(-7, 8)]
    np.testing.assert_allclose(lagged_gains(weights, shape), expected)


@pytest.mark.parametrize("is_given", [True, False])
def test_neighbours_sizes_are_solved_and_means_stay(is_given):
    trials = planted.corrected(*stream(0, n_trials=1200, spread=6, effect=8))
    template = planted.template() if is_given else None
    settings = SETTINGS | ({"adapt": False} if is_given else {})
    study = stb.fit_study(trials, template, **settings)
    apart = trials.copy()
    apart.events[:, 0] *= 100
    alone = stb.fit_study(apart, template, **settings).table

    def share(table):
        within = table[["amplitude", "size"]] - table.groupby("condition")[
            ["amplitude", "size"]
        ].transform("mean")
        return np.abs(planted.neighbours_share(*within.to_numpy().T)).max()

    assert share(alone) > 0.08
    assert max(share(study.table), share(study.apply(trials))) < 0.03
    means = [t.groupby("condition")["amplitude"].mean() for t in (study.table, alone)]
    np.testing.assert_allclose(*means)


def test_other_choices_solve_for_neighbours_too():
    people = {
        name: planted.corrected(*stream(seed, n_trials=150, spread=6, effect=8))
        for seed, name in enumerate("abcdef")
    }
    study = stb.fit_study(people, **SETTINGS)
    other = stb.fit_study(people, **SETTINGS | dict(tmin=0.32, tmax=0.52))
    both = study.table.assign(other=other.table["amplitude"]).query("~outlier")
    expected = both.groupby("subject")["amplitude"].corr(both["other"]).mean()
    found = study.sensitivity([(0.32, 0.52)], n_permutations=9, rng=0)
    assert found["correlation"].iloc[1] == pytest.approx(expected, abs=1e-9)


def test_a_peaks_flanks_are_found_and_lent_to_a_person_without_evidence():
    times, random = np.arange(80) / 100, np.random.default_rng(0)
    courses, sides = peaks.candidate_peaks(times, 0.34, 0.46), np.arange(200) % 2 - 0.5
    truth = np.exp(-0.5 * ((times - 0.4) / np.where(times < 0.4, 0.05, 0.09)) ** 2)
    fits = [
        peaks.log_likelihoods(
            courses, random.normal(size * np.outer(sides, truth), 0.5), sides / 50
        )
        for size in (1, 1, 1, 0)
    ]
    lent = peaks.priors_from_others(np.array(fits))[-1] @ courses
    assert np.abs(lent - truth).max() < 0.1 < np.abs(courses.mean(axis=0) - truth).max()


def test_what_keeps_neighbours_from_being_solved_is_said():
    raw, events, table = stream(0, effect=2)
    merged = events * [1, 1, 0] + [0, 0, 1]
    trials = stb.deconvolve(
        raw, merged, {"any": 1}, tmin=-0.2, tmax=0.8, baseline=(None, 0)
    ).get_epochs("any")
    trials.events, trials.event_id = events, planted.EVENT_ID
    with pytest.warns(RuntimeWarning, match="was not told of the contrast"):
        stb.fit_study(trials, **SETTINGS)
    trials.metadata = table
    with pytest.warns(RuntimeWarning, match="keeps a share of its neighbours"):
        stb.fit_study(trials, **SETTINGS)
