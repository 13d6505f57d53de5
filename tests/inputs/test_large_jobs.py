"""What cannot fit in memory is refused at once, with the estimate and the cure."""

import numpy as np
import pytest

import mne_stbeamformer as stb
from mne_stbeamformer._runtime.memory import LIMIT_VARIABLE
from mne_stbeamformer.study import cohort

PAIR, MANY = ("a", "b"), 10**9
DRAWS = {
    "test": lambda e: stb.stats.permutation_test(e, contrast=PAIR, n_permutations=MANY),
    "report": lambda e: stb.viz.make_report(e, contrast=PAIR, n_permutations=MANY),
    "discriminator": lambda e: stb.make_discriminator(
        e, PAIR, tmin=0.1, tmax=0.2, n_permutations=MANY
    ),
    "sliding": lambda e: stb.compute_sliding_az(e, PAIR, n_permutations=MANY),
    "field power": lambda e: stb.find_field_power_windows(e, PAIR, n_permutations=MANY),
    "ensemble": lambda e: stb.decoding.GFPEnsembleSVM(n_permutations=MANY).fit(
        e, e.events[:, 2]
    ),
    "halves": lambda e: stb.stats.split_half_reliability(
        stb.compute_amplitudes(e, e.average()).assign(item=np.arange(30) % 5),
        by="item",
        n_splits=MANY,
    ),
}


@pytest.mark.parametrize("name", DRAWS)
def test_too_many_draws(noise, monkeypatch, name):
    monkeypatch.setenv(LIMIT_VARIABLE, "16")
    with pytest.raises(MemoryError, match=r"=1000000000 needs about .* GB.* Lower n_"):
        DRAWS[name](noise(0))


def test_any_number_of_reversals_gives_the_exact_test(noise):
    people = [noise(seed) for seed in range(6)]
    how = dict(contrast=PAIR, level="people", n_permutations=MANY)
    assert len(stb.stats.permutation_test(people, **how).null_distribution) == 63


def test_a_group_is_refused_before_anyone_is_filtered(noise, monkeypatch, tmp_path):
    for seed in range(12):
        noise(seed, 60, n_times=100).save(tmp_path / f"s{seed}-epo.fif")
    # Each keeps 60 trials of 8 channels and 40 cosines: 1.8 MB in all.
    monkeypatch.setenv(LIMIT_VARIABLE, "0.005")
    template = noise(99, n_times=100).average()
    assert len(stb.compute_amplitudes(tmp_path, template)) == 720
    monkeypatch.setattr(cohort, "_visit", lambda *_: pytest.fail("Someone was read."))
    with pytest.raises(MemoryError, match=r"12 recordings .* 0\.00\d+ GB.*adapt=False"):
        stb.compute_amplitudes(tmp_path, contrast=PAIR)


def test_large_data(noise, monkeypatch):
    epochs = noise(0).rename_channels({"E0": "C3", "E1": "C4"}).pick(["C3", "C4"])
    features, y = epochs.get_data().reshape(30, -1), epochs.events[:, 2]
    monkeypatch.setenv(LIMIT_VARIABLE, "0.00003")
    for job in (
        lambda: stb.make_template(epochs, PAIR),
        lambda: stb.lateralize(epochs, *PAIR),
        lambda: stb.decoding.CorrelationClassifier().fit(features, y),
        lambda: stb.simulation.simulate_erp(10),
        lambda: stb.simulation.simulate_erp_study(10, 10),
    ):
        with pytest.raises(MemoryError, match="needs about .* GB"):
            job()
