"""Time and memory of ``deconvolve``, against MNE's regression on the same recording."""

import mne
import numpy as np

import mne_stbeamformer as stb

from ..measure import best_time, peak_memory, show, start

SFREQ, EVENT_ID = 250, {"easy": 1, "hard": 2, "press": 3}


def measure(minutes):
    random, n_times = np.random.default_rng(0), minutes * 60 * SFREQ
    data = random.normal(0, 1e-5, (64, n_times))
    raw = mne.io.RawArray(data, mne.create_info(64, SFREQ, "eeg"))
    samples = np.sort(random.choice(n_times, 10_000 * minutes // 60, replace=False))
    events = np.c_[samples, 0 * samples, random.integers(1, 4, len(samples))]

    def ours():
        return stb.deconvolve(raw, events, EVENT_ID, tmin=-0.2, tmax=0.8)

    def theirs():
        return mne.stats.linear_regression_raw(raw, events, EVENT_ID, -0.2, 0.8)

    found, expected = ours().evokeds["easy"].data, theirs()["easy"].data
    seconds = best_time(ours, 2)
    return {
        "Minutes": minutes,
        "Events": len(events),
        "Seconds": seconds,
        "Time ÷ MNE's": seconds / best_time(theirs, 2),
        "Extra memory ÷ recording": peak_memory(ours) / data.nbytes,
        "Largest difference ÷ peak": np.abs(found - expected).max() / expected.max(),
    }


def main():
    quick = start(__doc__)
    show(
        "overlap_speed", [measure(minutes) for minutes in ((6,) if quick else (6, 60))]
    )


if __name__ == "__main__":
    main()
