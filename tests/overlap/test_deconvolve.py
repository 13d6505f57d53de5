import mne
import numpy as np
import pandas as pd
import pytest
from scipy import signal

import mne_stbeamformer as stb
from benchmarks.measure import peak_memory

SFREQ, LAGS = 50.0, np.arange(-5, 26)
SPAN = dict(tmin=-0.1, tmax=0.5)
IDS = {"word": 1, "press": 2}
WAVES = 1e-6 * np.random.default_rng(0).normal(size=(3, 4, len(LAGS)))


def scene(noise=0.0, seed=0, count=150, gaps=(12, 45), first_samp=70, size=None):
    """Return words, each with a press 0.1 to 0.4 s later, whose responses are WAVES."""
    random = np.random.default_rng(seed)
    words = 40 + np.cumsum(random.integers(*gaps, count))
    delays, x = random.integers(5, 21, count), random.normal(size=count)
    presses = np.unique(words + delays)
    data = random.normal(0, 1e-6 * noise, (4, words[-1] + 80))
    data = signal.lfilter([1], [1, -0.9], data)
    for sample, own in zip(words, x if size is None else size(x), strict=True):
        data[:, sample + LAGS] += WAVES[0] + (size is not None) * own * WAVES[2]
    for sample in presses:
        data[:, sample + LAGS] += WAVES[1]
    raw = mne.io.RawArray(data, mne.create_info(4, SFREQ, "eeg"), first_samp)
    samples = np.r_[words, presses] + first_samp
    events = np.c_[samples, 0 * samples, np.repeat([1, 2], [count, len(presses)])]
    table = pd.DataFrame({"rt": delays / SFREQ, "x": x}).reindex(range(len(events)))
    order = np.argsort(samples, kind="stable")
    return raw, events[order], table.iloc[order].reset_index(drop=True)


def cut(raw, events, table, **settings):
    own = events[:, 2] == 1
    settings = dict(metadata=table[own], preload=True) | settings
    return mne.Epochs(raw, events[own], {"word": 1}, -0.1, 0.9, **settings)


def assert_true(responses, wave=WAVES[0]):
    np.testing.assert_allclose(responses.evokeds["word"].data, wave, atol=1e-13)
    np.testing.assert_allclose(responses.evokeds["press"].data, WAVES[1], atol=1e-13)


def test_the_responses_are_those_of_mne():
    raw, events, table = scene(1, gaps=(25, 45))
    spans = dict(tmin={"word": -0.1, "press": -0.2}, tmax={"word": 0.5, "press": 0.3})
    ours = stb.deconvolve(
        raw, events, IDS, **spans, metadata=table, formula={"word": "1 + x"}
    )
    spans = {key: own | {"x": own["word"]} for key, own in spans.items()}
    theirs = mne.stats.linear_regression_raw(
        raw, events, IDS, **spans, covariates={"x": table["x"].fillna(0).to_numpy()}
    )
    for name, other in {"word": "word", "press": "press", "word: x": "x"}.items():
        np.testing.assert_allclose(
            ours.evokeds[name].data, theirs[other].data, 0, 1e-16
        )
        np.testing.assert_allclose(ours.evokeds[name].times, theirs[other].times)


@pytest.mark.parametrize("as_epochs", [False, True])
def test_standard_errors_cover_the_truth_in_correlated_noise(as_epochs):
    covered = []
    for seed in range(40):
        raw, events, table = scene(1, seed, 200)
        if as_epochs:
            found = stb.deconvolve(
                cut(raw, events, table), locked={"press": "rt"}, **SPAN
            )
        else:
            found = stb.deconvolve(raw, events, IDS, **SPAN)
        error = found.evokeds["press"].data - WAVES[1]
        covered.append(np.abs(error) < 1.96 * found.standard_errors["press"].data)
    assert 0.92 < np.mean(covered) < 0.98


def test_a_short_recording_takes_less_than_twice_its_memory():
    random, count = np.random.default_rng(0), 90 * 250
    data = random.normal(0, 1e-5, (64, count))
    raw = mne.io.RawArray(data, mne.create_info(64, 250, "eeg"))
    samples = np.sort(random.choice(count, 250, replace=False))
    events = np.c_[samples, 0 * samples, random.integers(1, 4, 250)]
    peak = peak_memory(lambda: stb.deconvolve(raw, events, tmin=-0.2, tmax=0.8))
    assert peak < 2 * data.nbytes


def test_corrected_trials_hold_their_own_response_alone():
    raw, events, table = scene(size=lambda x: x)
    found = stb.deconvolve(
        raw, events, IDS, **SPAN, metadata=table, formula={"word": "x"}
    )
    trials = found.get_epochs("word")
    expected = WAVES[0] + trials.metadata["x"].to_numpy()[:, None, None] * WAVES[2]
    np.testing.assert_allclose(trials.get_data(), expected, atol=1e-13)
    np.testing.assert_array_equal(trials.events, events[events[:, 2] == 1])
    wider = found.get_epochs("press", tmin=-0.2).get_data()
    np.testing.assert_allclose(wider[..., :5], 0, atol=1e-13)
    np.testing.assert_allclose(wider[..., 5:] - WAVES[1], 0, atol=1e-13)


def test_splines_and_factors_follow_the_truth():
    raw, events, table = scene(size=np.tanh, count=400)
    table["kind"] = np.where(table["x"] > 0, "high", "low")
    wanted = WAVES[0] + np.tanh(table.query("x > 1.5")["x"]).mean() * WAVES[2]

    def fit(formula):
        settings = dict(metadata=table, formula={"word": formula})
        return stb.deconvolve(raw, events, IDS, **SPAN, **settings)

    def error(formula):
        return np.std(fit(formula).get_evoked("word", "x > 1.5").data - wanted)

    assert error("spline(x, 5)") < 0.03e-6 < 0.2e-6 < error("x")
    means = np.tanh(table["x"]).groupby(table["kind"]).mean()
    difference = fit("~ 1 + kind").evokeds["word: kind[low]"].data
    assert np.std(difference - (means["low"] - means["high"]) * WAVES[2]) < 0.1e-6


@pytest.mark.parametrize("gaps", [(12, 45), (60, 90)])
@pytest.mark.parametrize("baseline", [None, (None, 0)])
def test_epochs_give_the_truth_whatever_their_baseline(gaps, baseline):
    raw, events, table = scene(gaps=gaps)
    epochs = cut(raw, events, table, baseline=baseline)
    found = stb.deconvolve(epochs, locked={"press": "rt"}, **SPAN)
    wave = WAVES[0] - (baseline is not None) * WAVES[0][:, :6].mean(1, keepdims=True)
    assert_true(found, wave)
    np.testing.assert_allclose(
        found.get_epochs("word").get_data() - wave, 0, atol=1e-13
    )
    presses = found.get_epochs("press").get_data()
    np.testing.assert_allclose(presses - WAVES[1], 0, atol=1e-13)


def test_samples_that_epochs_share_count_once():
    raw, events, table = scene(1)
    epochs = cut(raw, events, table, baseline=None)
    whole = stb.deconvolve(raw, events, IDS, **SPAN).evokeds["word"].data
    for settings in dict(locked={"press": "rt"}), dict(events=events, event_id=IDS):
        found = stb.deconvolve(epochs, **settings, **SPAN)
        np.testing.assert_allclose(found.evokeds["word"].data, whole, atol=1e-15)


def test_made_up_events_are_not_taken_for_overlap():
    raw, events, table = scene(gaps=(60, 90))
    epochs = cut(raw, events, table, baseline=None)
    for step in 1, 10:
        numbered = np.c_[step * np.arange(len(epochs)), epochs.events[:, 1:]]
        bare = mne.EpochsArray(
            epochs.get_data(), epochs.info, numbered, -0.1, {"word": 1}
        )
        found = stb.deconvolve(
            bare, locked={"press": "rt"}, metadata=epochs.metadata, **SPAN
        )
        assert_true(found)
        assert len(found.get_epochs("word")) == len(epochs)
    bare.events[:, 0] += np.arange(len(bare)) % 2
    with pytest.warns(RuntimeWarning, match="they share no samples"):
        stb.deconvolve(bare, **SPAN)


@pytest.mark.filterwarnings("ignore:The measurement information indicates a low-pass")
def test_decimated_epochs_keep_their_events_rate():
    raw, events, table = scene(gaps=(12, 45))
    fine = mne.io.RawArray(
        np.repeat(raw.get_data(), 2, axis=1), mne.create_info(4, 2 * SFREQ, "eeg"), 140
    )
    epochs = cut(fine, events * [2, 1, 1], table, baseline=None, decim=2)
    assert_true(stb.deconvolve(epochs, locked={"press": "rt"}, **SPAN))


def test_bad_segments_and_artefacts_are_left_out():
    raw, events, _ = scene()
    data = raw.get_data()
    data[:, 1000:1100] += 3e-6
    data[2, 2010:2020] = 1e-3
    spoiled = mne.io.RawArray(data, raw.info, raw.first_samp)
    spoiled.set_annotations(mne.Annotations(20, 2, "BAD_hum"))
    found = stb.deconvolve(spoiled, events, IDS, **SPAN)
    assert_true(found)
    trials = found.get_epochs("word")
    assert 140 < len(trials) == trials.drop_log.count(()) < 150
    np.testing.assert_allclose(trials.get_data() - WAVES[0], 0, atol=1e-13)
    assert_true(stb.deconvolve(spoiled, events, IDS, **SPAN, reject=dict(eeg=1e-4)))
    kept = stb.deconvolve(spoiled, events, IDS, **SPAN, reject=None)
    assert np.abs(kept.evokeds["word"].data - WAVES[0]).max() > 1e-6


def test_no_response_reaches_across_runs():
    (first, early, _), (second, late, _) = scene(), scene(seed=1)
    first.crop(0, (early[-1, 0] - first.first_samp + 2) / SFREQ)
    raw, events = mne.concatenate_raws([first, second], events_list=[early, late])
    assert_true(stb.deconvolve(raw, events, IDS, **SPAN))


def test_annotations_are_the_default_events():
    raw, events, _ = scene(first_samp=0)
    names = {code: name for name, code in IDS.items()}
    raw.set_annotations(mne.annotations_from_events(events, SFREQ, names))
    assert_true(stb.deconvolve(raw, **SPAN))


def test_too_little_jitter_is_refused_or_warned_of():
    raw, events, _ = scene(1, gaps=(60, 90), count=300)
    words = events[events[:, 2] == 1]
    presses = words + [10, 0, 1]
    with pytest.raises(
        ValueError, match="'word', 'press' cannot be told apart.*jitter"
    ):
        stb.deconvolve(raw, np.r_[words, presses], IDS, **SPAN)
    presses[::10, 0] += 1
    with pytest.warns(RuntimeWarning, match="too little jitter"):
        stb.deconvolve(raw, np.r_[words, presses], IDS, **SPAN)
    alone = stb.deconvolve(raw, words, {"word": 1}, **SPAN)
    assert alone.variance_inflation["word"] == pytest.approx(1)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (dict(tmin=-100, tmax=500), "not in milliseconds"),
        (dict(tmin={"word": 0}), "one for each event"),
        (dict(locked={"late": "ms"}), "not in milliseconds"),
        (dict(locked={"late": "nothing"}), "needs a metadata column"),
        (dict(formula="x"), "events of 'press' lack a value"),
        (dict(formula={"word": "y"}), "names 'y'"),
        (dict(formula={"word": "x + (1 | x)"}), "no random effects"),
        (dict(event_id={"word": 7}), "No event has the code 7"),
        (dict(baseline=(-200, 0)), "does not lie in the response"),
        (dict(reject=dict(eeg=1e-12)), "All samples are bad"),
    ],
)
def test_bad_settings_name_their_cause(change, message):
    raw, events, table = scene(1)
    settings = dict(event_id=IDS, metadata=table.assign(ms=1000 * table["rt"]), **SPAN)
    with pytest.raises(ValueError, match=message):
        stb.deconvolve(raw, events, **settings | change)


def test_doubtful_input_warns():
    raw, events, table = scene(1)
    with pytest.warns(RuntimeWarning, match="1 of 151 events of 'word' lie outside"):
        stb.deconvolve(raw, np.r_[events, [[10**6, 0, 1]]], IDS, **SPAN)
    with pytest.raises(ValueError, match="lie outside the recording"):
        stb.deconvolve(raw, events + [10**6, 0, 0], IDS, **SPAN)
    with pytest.warns(RuntimeWarning, match="large offsets"):
        stb.deconvolve(raw.copy().apply_function(lambda x: x + 1e-3), events, **SPAN)
    epochs = cut(raw, events, table)
    with pytest.raises(ValueError, match="No good sample lies at"):
        stb.deconvolve(cut(*scene(1, gaps=(90, 99))), tmin=-0.1, tmax=1.2)
    with pytest.warns(RuntimeWarning, match="2 events between them were dropped"):
        stb.deconvolve(epochs.drop([5, 9]), locked={"press": "rt"}, **SPAN)


def test_a_predictors_wave_is_a_template_that_knows_its_trials():
    raw, events, table = scene(0.3, size=lambda x: x)
    found = stb.deconvolve(
        raw, events, IDS, **SPAN, metadata=table, formula={"word": "x"}
    )
    trials = found.get_epochs("word")
    filters = stb.make_st_lcmv(trials, found.evokeds["press"])
    assert np.vdot(filters.weights.data, WAVES[1]) == pytest.approx(1, abs=0.2)
    with pytest.warns(RuntimeWarning, match="has seen the labels"):
        stb.compute_amplitudes(trials, found.evokeds["word: x"], adapt=False)


def test_realigned_trials_are_those_that_mne_cuts():
    raw, events, table = scene(1, gaps=(60, 90))
    epochs = cut(raw, events, table, baseline=None)
    epochs.metadata.iloc[3, 0] = np.nan
    expected = mne.Epochs(raw, events, {"press": 2}, -0.2, 0.5, None, preload=True)
    aligned = stb.realign(epochs, "rt")
    np.testing.assert_array_equal(aligned.get_data(), expected.drop(3).get_data())
    np.testing.assert_allclose(aligned.times, expected.times)
    assert len(epochs) == len(aligned.metadata) + 1
    with pytest.warns(RuntimeWarning, match="do not cover"):
        shorter = stb.realign(epochs, "rt", tmin=-0.3)
    assert len(shorter) == np.sum(epochs.metadata["rt"] > 0.19)
    with pytest.raises(ValueError, match="not in milliseconds"):
        stb.realign(epochs, 1000 * epochs.metadata["rt"])


def test_an_erp_image_marks_each_trials_time():
    epochs = cut(*scene(1))
    figure = stb.viz.plot_sorted_trials(epochs, "x", "0", marks="rt", show=False)
    expected = epochs.metadata.sort_values("x")["rt"]
    np.testing.assert_array_equal(figure.axes[0].lines[0].get_xdata(), expected)
