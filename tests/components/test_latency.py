import warnings

import mne
import numpy as np
import pandas as pd
import pytest
from scipy import optimize
from sklearn.model_selection import KFold

import mne_stbeamformer as stb
from benchmarks.components import latency, latency_effects
from mne_stbeamformer.components.math.latency_model import Model, unshrunk_shifts
from mne_stbeamformer.components.math.lcmv import Recipe
from mne_stbeamformer.components.math.readings import Readings

CONTRAST = ("present", "absent")


def test_latencies_follow_the_truth_better_than_peak_picking():
    person = stb.simulation.simulate_erp(
        300, trial_jitter=0.05, amplitudes=np.ones(300), rng=0
    )
    table = stb.compute_latencies(person.epochs, person.template)
    peaks = person.epochs.get_data("Cz")[:, 0, 13:28].argmax(1)
    ours = np.corrcoef(table["latency"], person.latencies)[0, 1]
    assert ours > max(0.75, np.corrcoef(peaks, person.latencies)[0, 1])
    assert table["latency"].mean() == pytest.approx(0.4, abs=0.015)
    errors = (table["latency"] - person.latencies).abs()
    assert np.mean(errors < 1.96 * table["latency_se"]) > 0.85


def test_a_fixed_response_does_not_reverse_a_component_that_half_the_trials_lack():
    for person in stb.simulation.simulate_erp_study(4, trial_jitter=0.05, rng=0):
        table = stb.compute_latencies(person.epochs, person.template)
        assert table["amplitude"][person.amplitudes > 0].mean() == pytest.approx(1, 0.2)


def test_amplitudes_lack_the_bias_of_a_maximum():
    person = stb.simulation.simulate_erp(
        600, trial_jitter=0.05, structured_noise=0, rng=0
    )
    means = (
        stb.compute_latencies(person.epochs, person.template)
        .groupby("condition")["amplitude"]
        .mean()
    )
    assert means["absent"] == pytest.approx(0, abs=0.07)
    assert means["present"] == pytest.approx(1, abs=0.1)


@pytest.fixture(scope="module")
def background(recording):
    recording("p300_invaders")
    return latency_effects.backgrounds("p300_invaders")[0]


@pytest.mark.parametrize("folds", ["interleaved", "groups", "splitter"])
def test_differences_keep_their_size_in_a_real_recording(background, folds):
    random, after = np.random.default_rng(0), np.arange(700) >= 350
    latencies = 0.38 + 0.04 * after + random.normal(0, 0.02, 700)
    epochs, template = latency_effects.add_component(
        background, np.ones(700), latencies, random
    )
    settings = {
        "interleaved": {"groups": np.arange(700) % 2},
        "groups": {"groups": after},
        "splitter": {"cv": KFold(3)},
    }
    table = stb.compute_latencies(epochs, template, **settings[folds])
    change = table.groupby(after).mean(numeric_only=True).diff().iloc[1]
    assert change["latency_unshrunk"] == pytest.approx(0.04, rel=0.15)
    assert change["latency"] < 0.85 * 0.04
    assert abs(change["amplitude"]) < 0.1


def test_an_amplitude_change_between_folds_keeps_its_size_and_is_no_delay(background):
    random, after = np.random.default_rng(0), np.arange(700) >= 350
    # The template is 25 ms early, which must not pass for an effect of amplitude.
    epochs, template = latency_effects.add_component(
        background, 1.0 + after, random.normal(0.425, 0.02, 700), random
    )
    epochs.events[:, 2], epochs.event_id = 1 + after, {"before": 1, "after": 2}
    with pytest.warns(RuntimeWarning, match="conditions differ in amplitude"):
        table = stb.compute_latencies(epochs, template, groups=after)
    means = table.groupby(after).mean(numeric_only=True)
    assert means["amplitude"].diff().iloc[1] == pytest.approx(1, abs=0.1)
    assert means["latency_unshrunk"].to_numpy() == pytest.approx(0.425, abs=0.005)


def test_a_fixed_response_makes_no_difference_between_folds():
    person = stb.simulation.simulate_erp(120, amplitudes=np.ones(120), rng=0)
    trials = person.epochs.get_data()
    # Unequal noise gives the halves unlike filters, and both have the same mean.
    trials[60:] = trials[60:][:, ::-1]
    for half in trials[:60], trials[60:]:
        half += (
            person.template.data + 5 * person.distractor_shapes[0] - half.mean(axis=0)
        )
    recipe, bank = Recipe(), person.template.data[None]
    readings = Readings.held_out(
        trials, trials, bank, bank[:0], np.arange(120) // 60, recipe
    )
    assert readings.outputs[:60].mean() == pytest.approx(readings.outputs[60:].mean())


def test_a_fixed_response_that_cancels_the_mean_leaves_the_slope():
    person = stb.simulation.simulate_erp(
        200, trial_jitter=0.03, amplitudes=np.ones(200), structured_noise=0, rng=0
    )
    epochs = person.epochs.subtract_evoked()
    table = stb.compute_latencies(epochs, person.template, cv=2)
    slope = np.polyfit(person.latencies, table["latency_unshrunk"], 1)[0]
    assert slope == pytest.approx(1, abs=0.15)


def _under_an_opposite_peak(seed, is_cancelled):
    """Return found ÷ true for a delay that a larger peak of another map shares."""
    random, late = np.random.default_rng(seed), np.arange(400) % 4 < 2
    times, delays = np.arange(80) / 100, 0.04 * (late - 0.5)
    maps = np.array([[1, 1, 1, 1, 0, 0], [0, 0, 0, 1, 2, 2]])

    def peaks(which, at):
        waves = np.exp(-0.5 * ((times - at[:, None]) / 0.05) ** 2)
        return 1e-6 * maps[which][:, None] * waves[:, None]

    truth = random.normal(0.4 + delays, 0.03)
    trials = peaks(0, truth) - 2 * peaks(1, 0.38 + delays)
    trials += random.normal(0, 1.5e-6, trials.shape)
    info = mne.create_info(6, 100, "eeg")
    template = mne.EvokedArray(peaks(0, np.array([0.4]))[0], info)
    other = mne.EvokedArray(peaks(1, np.array([0.38]))[0], info)
    table = stb.compute_latencies(
        mne.EpochsArray(trials, info), template, nulls=other if is_cancelled else None
    )
    change = table.assign(truth=truth).groupby(late).mean(numeric_only=True).diff()
    return change["latency_unshrunk"].iloc[1] / change["truth"].iloc[1]


def test_a_delay_keeps_its_size_when_an_opposite_peak_that_shares_it_is_a_null():
    found = [_under_an_opposite_peak(seed, True) for seed in range(5)]
    assert np.mean(found) == pytest.approx(1, abs=0.1)


def test_a_delay_keeps_its_size_when_an_opposite_peak_shares_it():
    # Filters that do not cancel the other peak's movement find a third of the delay.
    found = [_under_an_opposite_peak(seed, False) for seed in range(5)]
    assert found[0] == pytest.approx(1, abs=0.1)
    assert np.mean(found) == pytest.approx(1, abs=0.05)


def _beside_a_fixed_peak(seed, size=0, at=0.4, scalp_map=None, n_trials=300):
    """Return trials of two sizes in turn, their template and their latencies."""
    random, times = np.random.default_rng(seed), np.arange(80) / 100
    own = np.array([1, 1, 1, 1, 0, 0])

    def peaks(scalp_map, at):
        waves = np.exp(-0.5 * ((times - np.reshape(at, (-1, 1, 1))) / 0.05) ** 2)
        return 1e-6 * np.c_[scalp_map] * waves

    truth, large = random.normal(0.4, 0.03, n_trials), np.arange(n_trials) % 2
    trials = (1 + large[:, None, None]) / 1.5 * peaks(own, truth)
    trials += size * peaks(own if scalp_map is None else scalp_map, at).sum(axis=0)
    trials += random.normal(0, 2e-6, trials.shape)
    info = mne.create_info(6, 100, "eeg")
    template = mne.EvokedArray(peaks(own, 0.4)[0], info)
    return mne.EpochsArray(trials, info), template, truth


def test_a_fixed_response_that_other_maps_show_fakes_no_latency():
    # Its second peak, long after the component, shows how much of it is in that map.
    errors = []
    for seed in range(6):
        *given, truth = _beside_a_fixed_peak(seed, 0.6, [0.45, 0.7], [1, 1, 1, 1, 2, 2])
        errors.append(stb.compute_latencies(*given)["latency_unshrunk"] - truth)
    smaller, larger = np.reshape(errors, (-1, 2)).mean(axis=0)
    assert abs(larger - smaller) < 0.003


def test_a_large_fixed_response_does_not_blow_few_trials_up(recording):
    recording("picture_matching")
    stretches, like = latency_effects.planted.backgrounds("picture_matching")
    # This person's own response could pass for all of the component.
    background = mne.EpochsArray(stretches[18], like.info, tmin=like.tmin)
    for seed in range(12):
        random = np.random.default_rng(seed)
        added = latency_effects.add_component(
            background, random.normal(1, 0.3, 48), random.normal(0.4, 0.04, 48), random
        )
        with warnings.catch_warnings(action="ignore"):
            assert stb.compute_latencies(*added)["latency_unshrunk"].std() < 0.2


def test_a_template_with_a_wrong_map_keeps_the_slope():
    slopes = []
    for seed in range(4):
        epochs, template, truth = _beside_a_fixed_peak(seed)
        template.data[:2] = 0
        found = stb.compute_latencies(epochs, template)["latency_unshrunk"]
        slopes.append(np.polyfit(truth, found, 1)[0])
    assert np.mean(slopes) == pytest.approx(1, abs=0.1)


def test_a_group_reveals_a_fixed_peak_with_the_components_own_map():
    def time(size):
        people = [_beside_a_fixed_peak(seed, size, n_trials=100) for seed in range(6)]
        stb.compute_latencies([own[0] for own in people], people[0][1])

    time(0)
    with pytest.warns(RuntimeWarning, match="does not move seems.*too small"):
        time(0.6)


def test_an_effect_whose_size_the_trials_cannot_vouch_for_is_announced():
    def is_warned(seeds, size, has_effect):
        people = [_beside_a_fixed_peak(seed, size, n_trials=100) for seed in seeds]
        for epochs, _, truth in people:
            epochs.metadata = pd.DataFrame({"rt": truth}) if has_effect else None
        with warnings.catch_warnings(record=True, action="always") as caught:
            stb.compute_latencies([own[0] for own in people], people[0][1])
        return any("that does not move" in str(own.message) for own in caught)

    assert sum(is_warned([seed], 0.6, True) for seed in range(6)) >= 5
    # There is no size to get wrong without an effect, and a group can rule a peak out.
    assert not any(is_warned([seed], 0, False) for seed in range(3))
    assert not is_warned(range(6), 0, True)


@pytest.mark.parametrize("kind", ["text", "predictor", "list"])
def test_metadata_that_go_with_the_amplitude_are_named(kind):
    epochs, template, _ = _beside_a_fixed_peak(0)
    large, random = np.arange(300) % 2, np.random.default_rng(0)
    columns = {
        "text": np.array(["verb", "noun"])[large],
        "predictor": np.r_[np.nan, random.normal(large, 0.2)[1:]],
        "list": [[own] for own in large],
    }
    epochs.metadata = pd.DataFrame({"age": random.normal(size=300), "x": columns[kind]})
    with pytest.warns(RuntimeWarning, match="differ in 'x' differ in amp.*about . ms"):
        stb.compute_latencies(epochs, template)
    epochs.metadata = epochs.metadata.sample(frac=1, random_state=0)
    stb.compute_latencies(epochs, template)


def test_a_template_that_jitter_has_blurred_is_sharpened(background):
    random = np.random.default_rng(0)
    latencies = random.normal(0.4, 0.05, 400)
    epochs, template = latency_effects.add_component(
        background, random.normal(1.5, 0.3, 400), latencies, random
    )
    waves = np.exp(-0.5 * ((epochs.times - latencies[:, None]) / 0.05) ** 2)
    template.data = np.outer(template.get_data(tmin=0.4)[:, 0], waves.mean(axis=0))
    table = stb.compute_latencies(epochs, template, max_shift=0.2)
    slope = np.polyfit(latencies, table["latency_unshrunk"], 1)[0]
    assert slope == pytest.approx(1, abs=0.07)
    assert table["amplitude"].mean() == pytest.approx(1.5, rel=0.2)


def test_latencies_count_from_the_peak_of_a_lopsided_component():
    random, times = np.random.default_rng(0), np.arange(200) / 200
    truth = random.normal(0.35, 0.04, 200)
    lags = times - truth[:, None]
    waves = np.exp(-0.5 * (lags / np.where(lags < 0, 0.03, 0.12)) ** 2)
    trials = 1e-6 * (waves[:, None] + random.normal(0, 0.3, (200, 4, 200)))
    epochs = mne.EpochsArray(trials, mne.create_info(4, 200, "eeg"))
    average = mne.EvokedArray(np.tile(1e-6 * waves.mean(axis=0), (4, 1)), epochs.info)
    assert average.get_peak()[1] > truth.mean() + 0.025
    table = stb.compute_latencies(epochs, average, max_shift=0.2)
    assert table["latency"].mean() == pytest.approx(truth.mean(), abs=0.015)


def test_real_trials_peak_at_their_latencies(recording):
    recording("target_detection")
    epochs, template = latency.targets()
    table = stb.compute_latencies(epochs, template)
    aligned = stb.realign(epochs, table["latency"]).average(["Pz"])
    assert abs(aligned.get_peak(mode="pos")[1]) < 0.02
    assert table["latency"].corr(table["rt"]) > 0.5


def test_the_likelihood_has_the_gradient_of_finite_differences():
    trials, _, shifts = _readings(50, 0.4, 0, 0.2)[0]
    model = Model(trials, trials.mixed(np.eye(41) + 0.2 * np.eye(41, k=3)), shifts)
    point = np.array([1.2, 0.3, -1, -0.3, -1, 2, 0.1])
    expected = optimize.approx_fprime(point, lambda x: model.evaluate(x)[0], 1e-7)
    np.testing.assert_allclose(model.evaluate(point)[1], expected, atol=1e-5)


def test_alignment_warns_of_copied_trials():
    epochs, template = with_deflections(0.33)
    twice = mne.EpochsArray(epochs.get_data()[np.r_[:100, :10]], epochs.info)
    with pytest.warns(RuntimeWarning, match="10 epochs are copies"):
        stb.align_template(template, twice)
    with pytest.warns(RuntimeWarning, match="10 epochs are copies"):
        stb.stats.template_fit(twice, template)


def _readings(n_trials, noise, seed, fixed=0.0):
    """Return the readings of a Gaussian peak in white noise, and its true shifts."""
    random, shifts = np.random.default_rng(seed), np.linspace(-0.15, 0.15, 41)
    times = np.linspace(-0.5, 0.5, 101)

    def peaks(at):
        waves = np.exp(-0.5 * ((times - at[:, None]) / 0.05) ** 2)
        return waves / np.linalg.norm(waves, axis=1, keepdims=True)

    truth, bank = random.normal(0, 0.035, n_trials), peaks(shifts)
    trials = random.normal(1, 0.35, (n_trials, 1)) * peaks(truth)
    trials += random.normal(0, noise, trials.shape) + fixed * np.sin(45 * times)
    readings = Readings(trials @ bank.T, bank @ bank.T)
    return (readings, readings, shifts), truth


@pytest.mark.parametrize("noise", [0.1, 0.4, 0.7])
def test_the_slope_is_one_at_any_noise(noise):
    readings, truth = _readings(6000, noise, 0)
    found = unshrunk_shifts(Model(*readings).fit().posterior, readings[2])
    assert np.polyfit(truth, found, 1)[0] == pytest.approx(1, abs=0.05)


def test_a_large_fixed_response_makes_the_size_uncertain_in_noise_alone():
    def error(noise, fixed):
        return Model(*_readings(60, noise, 0, fixed)[0]).fit().doubts().size_error

    assert error(0.8, 0.3) > 0.2 > max(error(0.8, 0), error(0.1, 0.3))


# In this person a fixed response does hide the component's size, and that is said.
@pytest.mark.filterwarnings("ignore:The component is hard to tell")
def test_huge_artefacts_leave_the_other_trials_as_they_are():
    person = stb.simulation.simulate_erp(
        120, trial_jitter=0.03, amplitudes=np.ones(120), rng=0
    )
    spoiled = np.isin(np.arange(120), [3, 50, 51])
    groups = np.arange(120) // 40
    clean = stb.compute_latencies(
        person.epochs[~spoiled], person.template, groups=groups[~spoiled]
    )
    person.epochs.get_data(copy=False)[spoiled, 5, 20:] += 1e-2
    with pytest.warns(RuntimeWarning, match="3 trials are outliers"):
        table = stb.compute_latencies(person.epochs, person.template, groups=groups)
    np.testing.assert_array_equal(table["outlier"], spoiled)
    assert table.loc[spoiled, ["amplitude", "latency"]].isna().all(axis=None)
    pd.testing.assert_frame_equal(table[~spoiled].reset_index(drop=True), clean)


def test_a_group_is_its_people_and_survives_a_missing_file(tmp_path):
    study = stb.simulation.simulate_erp_study(
        2, 100, trial_jitter=0.03, amplitudes=np.ones(100), structured_noise=0, rng=0
    )
    people = {"a": study[0].epochs, "b": study[1].epochs, "c": tmp_path / "c-epo.fif"}
    ages = pd.DataFrame({"subject": ["b", "a", "c"], "age": [30, 20, 40]})
    with pytest.warns(RuntimeWarning, match="'c' is left out"):
        table = stb.compute_latencies(
            people, study[0].template, cv=2, participants=ages
        )
    alone = stb.compute_latencies(people["b"], study[0].template, cv=2)
    own = table[table["subject"] == "b"].reset_index(drop=True)
    pd.testing.assert_frame_equal(own[alone.columns], alone)
    assert set(own["age"]) == {30}
    assert list(table.attrs["failures"]) == ["c"]


def test_a_missing_component_warns():
    person = stb.simulation.simulate_erp(
        100, amplitudes=np.zeros(100), structured_noise=0, rng=0
    )
    with pytest.warns(RuntimeWarning) as caught:
        stb.compute_latencies(person.epochs, person.template, cv=2)
    assert any("too weak" in str(warning.message) for warning in caught)


@pytest.mark.parametrize("max_shift", [0.03, 0.12])
def test_cut_off_latencies_warn_and_milliseconds_are_refused(max_shift):
    person = stb.simulation.simulate_erp(
        200, trial_jitter=0.08, amplitudes=np.ones(200), rng=0
    )
    with pytest.warns(RuntimeWarning, match="Raise max_shift"):
        stb.compute_latencies(person.epochs, person.template, max_shift=max_shift)
    with pytest.raises(ValueError, match="max_shift is in seconds"):
        stb.compute_latencies(person.epochs, person.template, max_shift=150)


@pytest.mark.parametrize("delay", [-0.1, 0.13])
def test_alignment_undoes_a_delay(person, delay):
    foreign = person.template.copy().shift_time(delay)
    aligned, shift = stb.align_template(foreign, [person.epochs], CONTRAST)
    assert shift == pytest.approx(-delay, abs=0.011)
    assert aligned.get_peak()[1] == pytest.approx(0.4, abs=0.011)
    with pytest.warns(RuntimeWarning, match="has seen the labels"):
        stb.compute_amplitudes(person.epochs, aligned)
    table = stb.compute_amplitudes(
        person.epochs, foreign, contrast=CONTRAST, max_shift=0.2
    )
    assert table["amplitude"].corr(table["true_amplitude"]) > 0.75


def test_alignment_warns_when_there_is_nothing_to_align():
    person = stb.simulation.simulate_erp(
        120, amplitudes=np.zeros(120), structured_noise=0, rng=0
    )
    with pytest.warns(RuntimeWarning, match="weak at every shift"):
        stb.align_template(person.template, person.epochs)


def with_deflections(*peaks):
    """Return 100 trials of noise with a narrow wave at each time, and one at 0.3 s."""
    info, times = mne.create_info(4, 200, "eeg"), np.arange(140) / 200
    waves = 1e-6 * np.exp(-0.5 * ((times - np.c_[[0.3, *peaks]]) / 0.02) ** 2)
    noise = np.random.default_rng(0).normal(0, 2e-6, (100, 4, len(times)))
    template = mne.EvokedArray(np.tile(waves[0], (4, 1)), info)
    return mne.EpochsArray(noise + waves[1:].sum(axis=0), info), template


def test_alignment_warns_when_it_may_have_found_another_deflection():
    epochs, template = with_deflections(0.33)
    assert stb.align_template(template, epochs)[1] == pytest.approx(0.03, abs=0.007)
    with pytest.warns(RuntimeWarning, match="off its own window"):
        stb.align_template(template, with_deflections(0.17)[0])
    epochs = with_deflections(0.3, 0.4)[0]
    data = epochs.get_data()
    # Mirrored about the middle of the two, the trials fit both alike.
    mirrored = np.roll(data[..., ::-1], 1, axis=2)
    both = mne.EpochsArray(np.concatenate([data, mirrored]), epochs.info)
    with pytest.warns(RuntimeWarning, match="Two deflections fit about as well"):
        stb.align_template(template, both)


@pytest.mark.parametrize("volts", [1e-3, 100])
def test_artefacts_have_no_say_in_an_alignment(volts):
    epochs, template = with_deflections(0.33)
    data = epochs.get_data()
    data[:3] += volts * np.random.default_rng(1).normal(size=data[:3].shape)
    spoiled = mne.EpochsArray(data, epochs.info)
    with pytest.warns(RuntimeWarning, match="3 trials are outliers"):
        _, shift = stb.align_template(template, spoiled)
    assert shift == pytest.approx(0.03, abs=0.007)
    assert stb.stats.template_fit(spoiled, template).t == pytest.approx(
        stb.stats.template_fit(epochs[3:], template).t
    )


def test_alignment_refuses_a_condition_of_artefacts_alone():
    epochs, template = with_deflections(0.33)
    data = epochs.get_data()
    data[:2] += 1e-3 * np.random.default_rng(1).normal(size=data[:2].shape)
    events = np.c_[epochs.events[:, :2], 1 + (np.arange(len(data)) < 2)]
    spoiled = mne.EpochsArray(data, epochs.info, events, event_id={"a": 1, "b": 2})
    with pytest.raises(ValueError, match="only trials with huge artefacts"):
        stb.align_template(template, spoiled, ("a", "b"))


def test_clean_trials_without_jitter_give_the_truth():
    person = stb.simulation.simulate_erp(
        100, structured_noise=0, unstructured_noise=0, rng=0
    )
    table = stb.compute_latencies(person.epochs, person.template)
    assert np.abs(table["amplitude"] - person.amplitudes).max() < 0.25
    assert table["latency"].mean() == pytest.approx(0.4, abs=0.003)


def test_an_aligned_template_with_tails_still_fits_the_epochs(person):
    foreign = person.template.copy()
    foreign.data = np.roll(foreign.data, 5, axis=1) + 0.02 * foreign.data[:, 20:21]
    aligned, shift = stb.align_template(foreign, person.epochs, CONTRAST)
    assert shift == pytest.approx(-0.1, abs=0.011)
    filters = stb.make_st_lcmv(person.epochs, aligned)
    assert filters.template.get_peak()[1] == pytest.approx(0.4)


def test_a_baseline_that_holds_part_of_the_component_changes_nothing():
    person = stb.simulation.simulate_erp(
        150,
        trial_jitter=0.03,
        amplitudes=np.ones(150),
        structured_noise=0,
        unstructured_noise=0.2,
        rng=0,
    )
    epochs = person.epochs.apply_baseline((0.2, 0.36))
    table = stb.compute_latencies(epochs, person.template, cv=2)
    assert table["amplitude"].mean() == pytest.approx(1, abs=0.05)
    slope = np.polyfit(person.latencies, table["latency_unshrunk"], 1)[0]
    assert slope == pytest.approx(1, abs=0.05)
    assert np.mean(table["latency"] - person.latencies) == pytest.approx(0, abs=0.003)


def test_a_template_from_another_filter_band_warns(person):
    smooth = person.template.copy().filter(None, 5, method="iir")
    with pytest.warns(RuntimeWarning, match="Filter both alike"):
        stb.align_template(smooth, person.epochs, CONTRAST)
