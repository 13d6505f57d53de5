"""Time and memory of the source methods, fitting included, against their peers."""

import multiprocessing
import resource
import time
import warnings
from concurrent.futures import ProcessPoolExecutor

import mne
import numpy as np
from statsmodels.tsa.statespace.sarimax import SARIMAX

import mne_stbeamformer as stb

from ..measure import peak_memory, show, start
from . import simulation as sim

CAP = 3e9


def recording(n_times):
    """Return five smooth sources in smooth background and white noise, and a design."""
    rng = np.random.default_rng(0)
    sources = sim.autoregression(rng, 0.95, 200, n_times)
    sources[:5] *= 10
    data = sim.lead_field(sim.sphere_forward(200, other_head=True)) @ sources
    data += sim.rms(data) * rng.standard_normal(data.shape)
    return sim.as_raw(sim.MOMENT * data), sources[0]


def calls(n_sources, n_times, fixed=True):
    """Return our two methods, each with its peer; all of them make the whole result."""
    (raw, design), forward = (
        recording(n_times),
        sim.sphere_forward(n_sources, fixed=fixed),
    )
    noise = mne.make_ad_hoc_cov(raw.info)
    return {
        "dynamic_beamformer": (
            lambda: stb.dynamic_beamformer(raw, forward).data,
            # With fixed orientation, MNE puts off the product until .data is read.
            lambda: sim.lcmv(raw, forward, weight_norm="unit-noise-gain").data,
        ),
        "task_specific_inverse": (
            lambda: (
                stb.task_specific_inverse(raw, forward, design, noise_cov=noise).data
            ),
            lambda: sim.minimum_norm(raw, forward, noise).data,
        ),
    }


def memory_ratio(function, n_sources, n_times, fixed=True):
    size = 8 * (
        64 * n_times + 64 * n_sources * (1 if fixed else 3) + n_sources * n_times
    )
    return peak_memory(function) / size


def real_calls(n_sources, n_times):
    """Return the dynamic beamformer and LCMV on real EEG, with and without noise."""
    name = "motor_imagery"
    raw, noise = (
        sim.as_raw(np.hstack([run[0] for run in runs])[:, :n_times], name)
        for runs in (sim.real_stretches(name)[1][:2], sim.real_stretches(name)[1][2:])
    )
    forward = sim.sphere_forward(n_sources, real=name)
    return {
        f"dynamic_beamformer{label}": (
            lambda given=given: stb.dynamic_beamformer(raw, forward, noise=given).data,
            lambda: sim.lcmv(raw, forward, weight_norm="unit-noise-gain").data,
        )
        for label, given in {"": None, " with noise": noise}.items()
    }


def least_times(*functions, repeats=7):
    """Return each one's least processor time. They take turns, to share any load."""
    times = np.empty((repeats, len(functions)))
    for repeat, index in np.ndindex(times.shape):
        began = time.process_time()
        functions[index]()
        times[repeat, index] = time.process_time() - began
    return times.min(axis=0)


def against_peers(*size):
    groups = [
        ("real", True, real_calls(*size)),
        *(("simulated", fixed, calls(*size, fixed)) for fixed in (True, False)),
    ]
    for data, fixed, pairs in groups:
        for name, (ours, peer) in pairs.items():
            seconds, peers = least_times(ours, peer)
            yield {
                "Method": name,
                "Data": data,
                "Orientation": "fixed" if fixed else "free",
                "Seconds": round(seconds, 2),
                "MNE": round(peers, 2),
                "Ratio": round(seconds / peers, 1),
                "Memory": round(memory_ratio(ours, *size, fixed), 2),
            }


def against_statsmodels(n_sources, n_times):
    """Give statsmodels the easier job: the collapsed model of an LCMV output."""
    ours, lcmv = calls(n_sources, n_times)["dynamic_beamformer"]
    outputs = lcmv()[:3]

    def fit_and_smooth():
        for output in outputs / outputs.std(axis=1, keepdims=True):
            SARIMAX(output, order=(1, 0, 0), measurement_error=True).fit(disp=False)

    mine, theirs = least_times(ours, fit_and_smooth, repeats=2) / [
        n_sources,
        len(outputs),
    ]
    return [
        {
            "ms per source": 1e3 * mine,
            "statsmodels": 1e3 * theirs,
            "ratio": theirs / mine,
        }
    ]


def scaling(n_sources, n_times):
    base = {}
    for size in (
        (n_sources, n_times),
        (10 * n_sources, n_times),
        (n_sources, 10 * n_times),
    ):
        for name, (ours, _) in calls(*size).items():
            (seconds,) = least_times(ours, repeats=3)
            yield {
                "method": name,
                "sources": size[0],
                "samples": size[1],
                "seconds": seconds,
                "growth": seconds / base.setdefault(name, seconds),
                "memory": memory_ratio(ours, *size),
            }


def under_cap(forward, n_times):
    """Cap this process's address space, and try both methods."""
    mne.set_log_level("error")
    raw, design = recording(n_times)
    resource.setrlimit(resource.RLIMIT_AS, (int(CAP), int(CAP)))
    rows = []
    for method, arguments in (
        (stb.dynamic_beamformer, ()),
        (stb.task_specific_inverse, (design,)),
    ):
        began = time.perf_counter()
        try:
            method(raw, forward, *arguments)
            outcome = "done"
        except MemoryError as error:
            outcome = str(error).split(" available")[0]
        seconds = time.perf_counter() - began
        rows.append({"method": method.__name__, "seconds": seconds, "outcome": outcome})
    return rows


def refusals(n_sources):
    forward = sim.sphere_forward(n_sources)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as child:
        for result_bytes in (CAP / 20, CAP * 0.8):
            n_times = int(result_bytes / 8 / n_sources)
            yield from child.submit(under_cap, forward, n_times).result()


if __name__ == "__main__":
    shape = (1000, 2000) if start(__doc__) else (3000, 10_000)
    warnings.filterwarnings("ignore", "The dynamic beamformer found nothing")
    show("source_speed", against_peers(*shape))
    show("source_statsmodels", against_statsmodels(*shape))
    show("source_scaling", scaling(shape[0] // 2, shape[1] // 2))
    show("source_refusal", refusals(shape[0]))
