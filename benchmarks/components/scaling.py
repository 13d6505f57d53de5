"""How time and memory grow with trials, samples and people, and the refusal."""

import subprocess
import sys
import tempfile
import threading
import warnings
from functools import partial
from pathlib import Path

import joblib
import mne
import numpy as np
from sklearn.model_selection import cross_val_predict

import mne_stbeamformer as stb

from ..discriminants.peers import xdawn_tangent_space
from ..measure import best_time, show, start
from .methods import CONTRAST, ROI, WINDOW
from .speed import SETTINGS, low_passed

EARLY = {**SETTINGS, "tmin": 0.2, "tmax": 0.39}

# The data are 1.5 GB of untouched zeros, and the cap leaves 0.5 GB beside them.
UNDER_A_CAP = """
import resource, time, mne, numpy as np, mne_stbeamformer as stb
info = mne.create_info(128, 1000.0, "eeg")
epochs = mne.EpochsArray(np.zeros((1500, 128, 1000)), info, verbose="error")
template, fit = mne.EvokedArray(np.ones((128, 1000)), info), stb.make_st_lcmv
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 500_000_000,) * 2)
began = time.perf_counter()
try:
    fit(epochs, template)
except MemoryError as error:
    print(f"Refused after {time.perf_counter() - began:.2f} s: {error}")
"""


def sizes():
    def of_person(*shape):
        return best_time(partial(stb.fit_study, low_passed(*shape), **EARLY), 2)

    def of_group(count):
        people = [low_passed(60, 32, 100, seed) for seed in range(count)]
        return best_time(lambda: stb.fit_study(people, **EARLY).test(), 1)

    for name, small, large in [
        ("Samples, from 300 × 64 × 100", *(of_person(300, 64, n) for n in (100, 1000))),
        ("Trials, from 500 × 32 × 100", *(of_person(n, 32, 100) for n in (500, 5000))),
        ("Trials, from 2,000", *(of_person(n, 32, 100) for n in (2000, 20000))),
        ("People, from 12, with the test", of_group(12), of_group(120)),
    ]:
        yield {"Ten times the": name, "Seconds": small, "Times as long": large / small}


def whole_study(folder, n_people):
    """Time large files to a table and to a report, beside reading them and xDAWN."""
    epochs, files = low_passed(300, 64, 1000), []
    data, random = epochs.get_data(copy=False), np.random.default_rng(0)
    for index in range(n_people):
        # Mixing the trials makes a new person far faster than filtering new noise.
        mixing = np.linalg.qr(random.standard_normal((300, 300)))[0]
        data[:] = np.tensordot(mixing, data, 1)
        files += epochs.save(folder / f"sub-{index:02}-epo.fif")

    def xdawn():
        person = mne.read_epochs(files[0])
        cross_val_predict(
            xdawn_tangent_space(), 1e6 * person.get_data(), person.events[:, 2]
        )

    fit = partial(stb.fit_study, files, **SETTINGS)
    seconds = {
        "Reading the files": best_time(
            lambda: [len(mne.read_epochs(f)) for f in files], 1
        ),
        "`fit_study`": best_time(fit, 1),
        "`fit_study` and `report`, with its test": best_time(lambda: fit().report(), 1),
        "xDAWN with tangent space, from one person": n_people * best_time(xdawn, 1),
    }
    first = next(iter(seconds.values()))
    return [
        {"Job": k, "Seconds": v, "Times the reading": v / first}
        for k, v in seconds.items()
    ]


def on_a_cluster(folder, n_people):
    """Measure many small people on two Dask workers, and watch the memory."""
    import psutil
    from distributed import Client

    files = [folder / f"small-{index}-epo.fif" for index in range(n_people)]
    for seed, fname in enumerate(files):
        stb.simulation.simulate_erp(40, rng=seed).epochs.pick(ROI).save(fname)
    with Client(n_workers=2, threads_per_worker=1, dashboard_address=None) as client:
        # A local cluster's scheduler runs in the client's process.
        process, peak, done = psutil.Process(), [0], threading.Event()
        before = process.memory_info().rss

        def watch():
            while not done.wait(0.2):
                peak[0] = max(peak[0], process.memory_info().rss - before)

        threading.Thread(target=watch, daemon=True).start()
        run = partial(stb.fit_study, files, contrast=CONTRAST, roi=ROI, **WINDOW)
        with joblib.parallel_config(backend="dask"):
            seconds = best_time(partial(run, n_jobs=-1), 1)
        done.set()
        workers = client.run(lambda: psutil.Process().memory_info().rss).values()
    return {
        "People": n_people,
        "Seconds": seconds,
        "Growth of client and scheduler (MB)": round(peak[0] / 1e6),
        "A worker (MB)": round(max(workers) / 1e6),
    }


def main():
    quick = start(__doc__)
    warnings.simplefilter("ignore")
    show("erp_sizes", sizes())
    with tempfile.TemporaryDirectory() as folder:
        show("erp_cluster", [on_a_cluster(Path(folder), 20 if quick else 1000)])
        show("erp_whole_study", whole_study(Path(folder), 3 if quick else 40))
    if sys.platform == "linux":
        subprocess.run([sys.executable, "-c", UNDER_A_CAP], check=True)


if __name__ == "__main__":
    main()
