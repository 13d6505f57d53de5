"""Time and memory of ``deconvolve`` against MNE's, and the time of latencies.

Latencies are timed against ``compute_amplitudes`` of release 0.2, which is taken from
the checkout's history.
"""

import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import mne
import numpy as np

import mne_stbeamformer as stb

from ..components import latency_effects
from ..measure import best_time, peak_memory, show, start

SFREQ, EVENT_ID = 250, {"easy": 1, "hard": 2, "press": 3}
RELEASE, CHECKOUT = "3326f42", Path(__file__).parents[2]
TIMER = """
import sys, timeit, warnings, mne, mne_stbeamformer as stb
warnings.simplefilter("ignore")
mne.set_log_level("error")
assert stb.__file__.startswith(sys.argv[2])
epochs, template = mne.read_epochs("a-epo.fif"), mne.read_evokeds("a-ave.fif", 0)
function = getattr(stb, sys.argv[1])
print(min(timeit.repeat(lambda: function(epochs, template), number=1, repeat=4)))
"""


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


def _seconds(function, package, folder):
    """Time a function of the package in one folder, on the files in another."""
    command = [sys.executable, "-c", TIMER, function, str(package)]
    settings = os.environ | {"PYTHONPATH": str(package)}
    return float(subprocess.check_output(command, cwd=folder, env=settings))


def latencies(recordings):
    """Time one person, with the same template for both functions."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        command = [
            "git",
            "archive",
            "-o",
            folder / "a.tar",
            RELEASE,
            "mne_stbeamformer",
        ]
        subprocess.run(command, cwd=CHECKOUT, check=True)
        with tarfile.open(folder / "a.tar") as archive:
            archive.extractall(folder / "release", filter="data")
        for recording in recordings:
            background = latency_effects.backgrounds(recording)[0]
            random, count = np.random.default_rng(0), len(background)
            epochs, template = latency_effects.add_component(
                background, np.ones(count), random.normal(0.4, 0.03, count), random
            )
            epochs.save(folder / "a-epo.fif", overwrite=True)
            template.save(folder / "a-ave.fif", overwrite=True)
            ours = _seconds("compute_latencies", CHECKOUT, folder)
            released = _seconds("compute_amplitudes", folder / "release", folder)
            yield {
                "Recording": f"`{recording}`",
                "Trials × channels": f"{count} × {len(epochs.ch_names)}",
                "Seconds": ours,
                "÷ `compute_amplitudes` of release 0.2": ours / released,
            }


def main():
    quick = start(__doc__)
    show("overlap_speed", map(measure, (1, 6) if quick else (1, 6, 60)))
    recordings = "n400", "p300_invaders", "picture_matching"
    show("latency_speed", latencies(recordings[:1] if quick else recordings))


if __name__ == "__main__":
    main()
