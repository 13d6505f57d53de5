import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mne_stbeamformer import stats
from mne_stbeamformer.oscillations import BandPower
from mne_stbeamformer.simulation import (
    simulate_cued_attention,
    simulate_rotating_attention,
)


def test_rotation_is_seeded_and_has_the_asked_speed(tmp_path):
    raw, truth = simulate_rotating_attention(2, 100, n_reversals=1, rng=0)
    again, _ = simulate_rotating_attention(2, 100, n_reversals=1, rng=0)
    assert_array_equal(raw.get_data(), again.get_data())
    velocity = np.rad2deg(np.diff(np.unwrap(truth.angle.reshape(2, -1)))) * 100
    assert np.median(np.abs(velocity)) == pytest.approx(5)
    assert_array_equal((np.diff(np.sign(velocity)) != 0).sum(axis=1), 1)
    assert set(raw.annotations.onset) == {100}
    raw.save(tmp_path / "a_raw.fif")
    read = mne.io.read_raw_fif(tmp_path / "a_raw.fif")
    assert_allclose(read.get_data(), raw.get_data(), rtol=1e-6)
    spectrum = read.compute_psd(picks="Oz", n_fft=100, fmin=2)
    assert spectrum.freqs[spectrum.get_data().argmax()] == 10
    assert read.plot_sensors(show=False).axes


def test_sources_have_the_asked_amplitude_and_modulation():
    options = {"directions": [np.pi / 2, -np.pi / 2], "amplitude": 1e-3, "sfreq": 50}
    epochs, truth = simulate_cued_attention(400, **options, modulation=0.7, rng=0)
    sources = np.linalg.pinv(truth.patterns.T) @ epochs.get_data("eeg", tmin=0.5)
    power = np.log(np.mean(sources**2, axis=-1))
    change = power[truth.angle > 0].mean(axis=0) - power[truth.angle < 0].mean(axis=0)
    assert_allclose(change, -1.4 * np.sin(truth.preferred), atol=0.25)
    assert np.exp(power.mean() / 2) == pytest.approx(1e-3, rel=0.15)
    places = truth.forward["source_rr"][truth.sources]
    assert np.all(places[:, 1] < -0.03) and places[0, 0] < 0 < places[4, 0]


def test_attention_lowers_contralateral_alpha_after_the_cue():
    epochs, _ = simulate_cued_attention(modulation=1, sfreq=50, rng=0)
    assert epochs.event_id == {"left": 1, "right": 2}

    def change(**times):
        power = BandPower(picks=["PO7", "PO8"], **times).fit(epochs)
        left, right = (power.transform(epochs[side]) for side in ("left", "right"))
        return np.diff(right.mean(axis=0) - left.mean(axis=0))[0]

    assert change(tmin=0.5) > 1
    assert abs(change(tmax=0)) < 0.3


def test_eye_movements_reach_the_eog_and_the_forehead_only():
    still, truth = simulate_rotating_attention(1, 60, rng=0)
    moving, _ = simulate_rotating_attention(1, 60, eye_movements=2, rng=0)
    added = dict(zip(still.ch_names, moving.get_data() - still.get_data(), strict=True))
    assert_allclose(added["HEOG"], 30e-6 * np.cos(truth.angle), atol=1e-15)
    assert_allclose(added["VEOG"], 30e-6 * np.sin(truth.angle), atol=1e-15)
    assert added["Fp1"].std() > 3 * added["O1"].std() > 0


@pytest.mark.parametrize("fixed", [False, True])
def test_a_forward_model_of_real_meg_and_eeg_sensors(recording, fixed):
    info = mne.io.read_info(recording("meg_sample") / "sample-ave.fif.gz")
    sphere = mne.make_sphere_model((0, 0, 0.04), 0.09)
    grid = mne.setup_volume_source_space(pos=25.0, sphere=sphere, exclude=20)
    places = grid[0]["rr"][grid[0]["vertno"]]
    normals = np.cross(places - sphere["r0"], [1, 0.1, 0.2])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    source_space = mne.setup_volume_source_space(pos={"rr": places, "nn": normals})
    forward = mne.make_forward_solution(info, None, source_space, sphere)
    forward = mne.convert_forward_solution(forward, force_fixed=fixed)
    options = {"forward": forward, "modulation": 1, "sfreq": 40, "rng": 0}
    epochs, _ = simulate_cued_attention(60, **options)
    assert epochs.ch_names[:-2] == forward["info"].ch_names
    assert 2e-14 < epochs.get_data("mag").std() < 2e-12
    options = {"tmin": 0.5, "planar": True}
    assert stats.decode_direction(epochs, picks="mag", **options).accuracy > 0.8
    assert (
        stats.lateralization_by_eccentricity(epochs, "position", **options).rho < -0.5
    )


@pytest.mark.parametrize(
    "simulate, options, message",
    [
        (simulate_rotating_attention, {"speed": 5}, "deg2rad"),
        (simulate_rotating_attention, {"sfreq": 20}, "to hold the alpha band"),
        (simulate_rotating_attention, {"n_runs": 0}, "n_runs must be"),
        (simulate_cued_attention, {"directions": [0, 180]}, "looks like degrees"),
        (simulate_cued_attention, {"eccentricities": [-3, 3]}, "side is given by"),
    ],
)
def test_messages(simulate, options, message):
    with pytest.raises(ValueError, match=message):
        simulate(**options)


def test_people_depart_from_the_usual_tuning_by_the_asked_angle():
    usual = simulate_cued_attention(6, rng=0)[1].preferred
    departures = [
        simulate_cued_attention(6, tuning_sd=0.3, rng=seed)[1].preferred - usual
        for seed in range(12)
    ]
    assert np.angle(np.exp(1j * np.array(departures))).std() == pytest.approx(0.3, 0.2)
    with pytest.raises(ValueError, match="tuning_sd must be.*deg2rad"):
        simulate_rotating_attention(tuning_sd=30)
