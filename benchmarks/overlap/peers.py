"""Latencies against ``hmp``, and separated responses against ``eeg-ride``.

They need an older NumPy. Set PEERS_PYTHON to the Python of an environment with both.
"""

import os
import subprocess
import tempfile
import warnings
from pathlib import Path

import mne
import numpy as np
import pandas as pd

import mne_stbeamformer as stb

from ..components import latency, latency_effects
from ..measure import show, start
from . import planted

RECORDINGS = "n400", "p300_invaders", "error_potentials", "picture_matching"


def run(method, **arrays):
    script = Path(__file__).with_name("peer_methods.py")
    with tempfile.TemporaryDirectory() as folder:
        np.savez(file := f"{folder}/trials.npz", **arrays)
        command = [os.environ["PEERS_PYTHON"], "-P", script, method, file]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        return np.load(file + ".npy")


def correlations(epochs, template, truth):
    """Give hmp the best of its four settings, which is chosen with the truth."""
    ours = stb.compute_latencies(epochs, template)["latency"]
    trials = epochs.get_data(template.ch_names)
    theirs = run("hmp_latencies", trials=trials, times=epochs.times, peak=0.4)
    return {
        "`latency`": ours.corr(pd.Series(truth)),
        "`hmp`": np.nanmax([np.corrcoef(own, truth)[0, 1] for own in theirs]),
    }


def latencies(recordings):
    for seed, name in enumerate(recordings):
        background = latency_effects.backgrounds(name)[0]
        random, count = np.random.default_rng(seed), min(len(background), 200)
        truth, sizes = random.normal(0.4, 0.04, count), random.normal(1, 0.2, count)
        added = latency_effects.add_component(background, sizes, truth, random)
        row = {"Correlation with": f"The truth, `{name}`", "Trials": count}
        yield row | correlations(*added, truth)
    epochs, template = latency.targets()
    row = {"Correlation with": "Reaction time", "Trials": len(epochs)}
    yield row | correlations(epochs, template, epochs.metadata["rt"].to_numpy())


def _as_ride(epochs):
    """Fit one response for both conditions, which is zero outside 0 to 750 ms."""
    merged = mne.epochs.combine_event_ids(epochs.copy(), ["easy", "hard"], {"both": 3})
    spans = dict(tmin=dict(both=0, press=-0.2), tmax=dict(both=0.75, press=0.2))
    found = stb.deconvolve(merged, locked={"press": "rt"}, **spans).evokeds["both"]
    wave, start = np.zeros(epochs.get_data().shape[1:]), epochs.time_as_index(0)[0]
    wave[:, start : start + len(found.times)] = found.data
    return wave


def separation(n_people):
    errors = []
    for seed in range(n_people):
        own = planted.slower_presses(np.random.default_rng(seed), 200)
        epochs = planted.plain(*own)
        evokeds = planted.deconvolved(epochs).evokeds
        rt = epochs.metadata["rt"].to_numpy()
        found = {
            "Plain average": epochs.average().data,
            "`deconvolve`": (evokeds["easy"].data + evokeds["hard"].data) / 2,
            "`deconvolve`, with RIDE's model": _as_ride(epochs),
            "`eeg-ride`": run(
                "ride_stimulus", trials=epochs.get_data(), times=epochs.times, rt=rt
            ),
            "Average without the true press": epochs.average().data
            - np.mean([planted.press(epochs.times - own) for own in rt], axis=0),
        }
        truth = planted.component(epochs.times) * epochs.metadata["size"].mean()
        errors.append([1e6 * (wave - truth) for wave in found.values()])
    pz, inside = planted.CHANNELS.index("Pz"), np.abs(epochs.times - 0.4) < 0.101
    for name, own in zip(found, np.swapaxes(errors, 0, 1), strict=True):
        bias = own[:, pz, inside].mean(axis=1)
        yield {
            "Method": name,
            "RMS error (µV)": f"{np.sqrt(np.mean(own**2)):.2f}",
            "Bias (µV)": f"{bias.mean():.2f} ± {pd.Series(bias).sem():.2f}",
        }


def main():
    quick = start(__doc__)
    if "PEERS_PYTHON" not in os.environ:
        print("Skipped: PEERS_PYTHON is not set.")
        return
    warnings.simplefilter("ignore", RuntimeWarning)
    show("overlap_ride", separation(2 if quick else 6))
    rows = pd.DataFrame(latencies(RECORDINGS[:1] if quick else RECORDINGS))
    show("latency_hmp", rows.round(2))


if __name__ == "__main__":
    main()
