"""Single-trial latencies against peak picking and Woody's method."""

import warnings

import mne
import numpy as np
import pandas as pd
from scipy.stats import pearsonr

import mne_stbeamformer as stb

from ..measure import show, start

MAX_SHIFT = 0.15


def peak_picking(trials, times, peak):
    inside = np.abs(times - peak) <= MAX_SHIFT + 1e-9
    return times[inside][trials[:, inside].argmax(axis=1)]


def woody(trials, times, peak):
    """Align each trial to the average by cross-correlation, and average again."""
    step = times[1] - times[0]
    lags = np.arange(-round(MAX_SHIFT / step), round(MAX_SHIFT / step) + 1)
    inside = np.abs(times - peak) <= MAX_SHIFT + 1e-9
    moved = np.stack([np.roll(trials, -lag, axis=1)[:, inside] for lag in lags], axis=1)
    best = np.full(len(trials), len(lags) // 2)
    for _ in range(10):
        template = moved[np.arange(len(trials)), best].mean(axis=0)
        best = np.argmax(moved @ (template - template.mean()), axis=1)
    return peak + step * lags[best]


def latencies(epochs, template):
    """Give the peers their best channel, smoothed as is usual for peak picking."""
    channel, peak = template.get_peak(mode="pos")
    smooth = epochs.copy().pick(channel).filter(None, 6, method="iir").get_data()[:, 0]
    table = stb.compute_latencies(epochs, template, max_shift=MAX_SHIFT)
    return table, {
        "compute_latencies": table["latency"].to_numpy(),
        "peak picking": peak_picking(smooth, epochs.times, peak),
        "Woody": woody(smooth, epochs.times, peak),
    }


def simulated(n_people):
    settings = {
        "base": {},
        "no other components": {"structured_noise": 0},
        "unstructured noise 3": {"unstructured_noise": 3},
    }
    for name, setting in settings.items():
        rows = []
        for person in stb.simulation.simulate_erp_study(
            n_people, trial_jitter=0.05, rng=0, **setting
        ):
            present = person.amplitudes > 0
            table, found = latencies(person.epochs, person.template)
            row = {
                k: pearsonr(v[present], person.latencies[present])[0]
                for k, v in found.items()
            }
            short = stb.make_st_lcmv(
                person.epochs, person.template, tmin=0.16, tmax=0.84
            )
            largest = (
                stb.apply_st_lcmv(person.epochs, short, output="sliding")
                .get_data()
                .max(axis=2)
            )
            for measure, values in (
                ("amplitude", table["amplitude"]),
                ("maximum", largest),
            ):
                row[f"{measure}, absent"] = values[~present].mean()
                row[f"{measure}, present"] = values[present].mean()
            rows.append(row)
        yield {"scenario": name, **pd.DataFrame(rows).mean()}


def targets():
    """Return the trials of ``target_detection``, and the template of their P3."""
    raw = mne.io.read_raw(
        stb.datasets.find_recording("target_detection") / "sub-01_raw.fif"
    )
    raw.load_data().filter(0.5, 20)
    events, event_id = mne.events_from_annotations(raw)
    metadata, events, event_id = mne.epochs.make_metadata(
        events, event_id, 0, 1, raw.info["sfreq"], row_events="square"
    )
    epochs = mne.Epochs(
        raw, events, event_id, -0.2, 0.9, metadata=metadata, preload=True
    )
    epochs = epochs["rt > 0"]
    return epochs, stb.make_template(epochs, tmin=0.3, tmax=0.6, roi=["Pz"])


def reaction_times():
    epochs, template = targets()
    for name, found in latencies(epochs, template)[1].items():
        result = pearsonr(found, epochs.metadata["rt"])
        low, high = result.confidence_interval()
        yield {
            "method": name,
            "trials": len(epochs),
            "r": result[0],
            "low": low,
            "high": high,
        }


def origin():
    """Return where the real trials peak, once aligned on their latencies."""
    epochs, template = targets()
    table = stb.compute_latencies(epochs, template, max_shift=MAX_SHIFT)
    aligned = stb.realign(epochs, table["latency"]).average(["Pz"])
    yield {
        "Mean latency (ms)": round(1000 * table["latency"].mean()),
        "Aligned peak at Pz (ms)": round(1000 * aligned.get_peak(mode="pos")[1]),
        "r with reaction time": table["latency"].corr(table["rt"]),
    }


def tables(simulations, real):
    """Return the correlations and the amplitudes, as the manual has them."""
    methods = ["compute_latencies", "peak picking", "Woody"]
    correlations = [
        {"Correlation with": f"The truth, {row['scenario']}"}
        | {name: f"{row[name]:.2f}" for name in methods}
        for row in simulations
    ]
    correlations.append(
        {"Correlation with": f"Reaction time, {real[0]['trials']} trials"}
        | {
            r["method"]: f"{r['r']:.2f} ({r['low']:.2f} to {r['high']:.2f})"
            for r in real
        }
    )
    measures = {"amplitude": "`amplitude`", "maximum": "The sliding filter's maximum"}
    amplitudes = [
        {"Scenario": row["scenario"].capitalize()}
        | {
            label: f"{row[f'{name}, absent']:.2f}, {row[f'{name}, present']:.2f}"
            for name, label in measures.items()
        }
        for row in simulations
    ]
    names = {"compute_latencies": "`latency`", "peak picking": "Peak picking"}
    return pd.DataFrame(correlations).rename(columns=names), amplitudes


def main():
    quick = start(__doc__)
    warnings.simplefilter("ignore", RuntimeWarning)
    correlations, amplitudes = tables(
        list(simulated(3 if quick else 8)), list(reaction_times())
    )
    show("latency_origin", origin())
    show("latency_correlations", correlations)
    show("latency_amplitudes", amplitudes)


if __name__ == "__main__":
    main()
