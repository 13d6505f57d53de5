"""Small simulated people, on eight posterior channels."""

from functools import cache

import mne

from mne_stbeamformer.simulation import (
    simulate_cued_attention,
    simulate_rotating_attention,
)

POSTERIOR = ["PO7", "PO3", "O1", "Oz", "POz", "O2", "PO4", "PO8"]


@cache
def _forward():
    whole = simulate_rotating_attention(1, 1, rng=0)[1].forward
    return mne.pick_channels_forward(whole, POSTERIOR, verbose="error")


def cued(seed, n_trials=36, **options):
    options = {"modulation": 1.5, "n_runs": 2, "sfreq": 40} | options
    return simulate_cued_attention(
        n_trials, 1, forward=_forward(), rng=seed, **options
    )[0]


def rotating(seed):
    raw, truth = simulate_rotating_attention(
        2, 30, speed=0.6, modulation=1.5, forward=_forward(), sfreq=40, rng=seed
    )
    return raw, truth.angle
