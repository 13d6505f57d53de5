"""People's own decoders against those of the others, in simulation and in real EEG.

Every band, time and set of channels was fixed before the first run.
"""

import mne
import numpy as np

from mne_stbeamformer import datasets, simulation
from mne_stbeamformer.stats import decode_direction

from ..measure import show, start
from .group_null import SITES
from .motor_imagery import MOTOR, imagery_trials
from .null import posterior_forward

SIDES = ("left", "right")


def simulated(n_trials, rng, forward, **options):
    return simulation.simulate_cued_attention(
        n_trials, forward=forward, sfreq=30, n_runs=2, rng=rng, **options
    )[0]


def transfer(forward, n_groups):
    rng, options = np.random.default_rng(0), {"tmin": 0.5, "step": 0.25}
    for n_trials, tuning_sd in (20, 0.5), (80, 0.5), (80, 1), (80, 4):
        results = {"Own": [], "Others": []}
        for _ in range(n_groups):
            people = [
                simulated(n_trials, rng, forward, tuning_sd=tuning_sd) for _ in range(8)
            ]
            results["Own"].append(decode_direction(people, **options))
            results["Others"].append(
                decode_direction(
                    people, train_on="others", n_shifts=19, rng=rng, **options
                )
            )
        row = {"Trials": n_trials, "`tuning_sd`": f"{tuning_sd:g}"}
        for name, own in results.items():
            row[f"{name}: accuracy"] = f"{np.mean([r.accuracy for r in own]):.1%}"
            count = sum(r.pvalue <= 0.05 for r in own)
            row[f"{name}: p ≤ 0.05"] = f"{count} of {n_groups}"
        yield row


def best_pair_of_noise(forward, n_people):
    rng, six = np.random.default_rng(0), np.arange(6) * np.pi / 3
    for each in 20, 50:
        tables = [
            decode_direction(
                simulated(6 * each, rng, forward, directions=six, modulation=0),
                step=0.5,
                pairwise=True,
            ).pairs["accuracy"]
            for _ in range(n_people)
        ]
        yield {
            "Trials per direction": each,
            "All pairs": f"{np.mean(tables):.1%}",
            "The best pair": f"{np.max(tables, axis=1).mean():.1%}",
        }


def with_alpha(epochs, microvolts, rng):
    """Add 10 Hz around PO7 to a random half of the trials, and PO8 to the rest."""
    is_left = rng.permutation(len(epochs)) % 2 == 0
    places = np.array([channel["loc"][:3] for channel in epochs.info["chs"]])
    centres = places[[epochs.ch_names.index(name) for name in ("PO8", "PO7")]]
    centres = centres + rng.normal(0, 0.01, (2, 3))
    maps = np.exp(-np.sum((places - centres[:, None]) ** 2, axis=2) / (2 * 0.04**2))
    phases = rng.uniform(0, 2 * np.pi, (len(epochs), 1, 1))
    wave = 1e-6 * microvolts * np.sin(20 * np.pi * epochs.times + phases)
    added = maps[is_left.astype(int), :, None] * wave
    changed = epochs.copy().apply_function(lambda x: x + added, channel_wise=False)
    return changed, np.where(is_left, *SIDES)


def real_groups(n_shifts):
    files = sorted(datasets.find_recording("picture_matching").glob("*-epo.fif"))
    people, rng = [mne.read_epochs(f) for f in files], np.random.default_rng(0)
    second = [epochs[["match", "nomatch"]] for epochs in people]
    cases = {"Match against no match": (second, None, ("match", "nomatch"))}
    for size in 0, 2, 4:
        planted = zip(*(with_alpha(e, size, rng) for e in people), strict=True)
        cases[f"{size} µV added"] = (*planted, SIDES)
    for name, (group, target, contrast) in cases.items():
        row, options = {"Target": name}, {"picks": SITES, "rng": 0}
        for features in "power", "covariance":
            for train_on, shifts in ("self", 0), ("others", n_shifts):
                result = decode_direction(
                    group,
                    target,
                    features=features,
                    train_on=train_on,
                    n_shifts=shifts,
                    **options,
                )
                column = f"{features.capitalize()}, {train_on.replace('self', 'own')}"
                row[column] = f"{result.accuracy:.1%} ({result.pvalue:.2g})"
        table = result.signed_r2(contrast, rng=0).set_index("channel")
        for channel in "PO7", "PO8":
            r, pvalue = table.loc[channel, ["r", "pvalue_corrected"]]
            row[f"r at {channel}"] = f"{r:+.2f} ({pvalue:.2g})"
        yield row


def hemispheres(n_shifts):
    cueing = mne.read_epochs(datasets.find_recording("cueing") / "sub-01-epo.fif")
    sides = np.where(cueing.events[:, 2] == cueing.event_id["valid/left"], *SIDES)
    imagery, hands, runs = imagery_trials()
    cases = {
        "`cueing`, 8-12 Hz": (cueing, sides, ["P3", "P7", "P4", "P8"], {}),
        "`motor_imagery`, 8-30 Hz": (
            imagery,
            np.where(hands == 1, *SIDES),
            [name for name in MOTOR if name[-1] != "z"],
            {"fmax": 30, "groups": runs},
        ),
    }
    for name, (epochs, target, both, options) in cases.items():
        left = [channel for channel in both if int(channel[-1]) % 2]
        right = [channel for channel in both if channel not in left]
        row = {"Recording": name}
        for side, picks in {"Left": left, "Right": right, "Both": both}.items():
            result = decode_direction(
                epochs, target, picks=picks, n_shifts=n_shifts, rng=0, **options
            )
            row[side] = f"{result.accuracy:.0%} ({result.pvalue:.2f})"
        r = result.signed_r2(SIDES).set_index("channel")["r"]
        row["Mean r, left and right"] = f"{r[left].mean():+.2f}, {r[right].mean():+.2f}"
        yield row


def main():
    quick, forward = start(__doc__), posterior_forward()
    show("attention_real_groups", real_groups(3 if quick else 49))
    show("attention_hemispheres", hemispheres(9 if quick else 99))
    show("attention_transfer", transfer(forward, 2 if quick else 20))
    show("attention_best_pair", best_pair_of_noise(forward, 2 if quick else 20))


if __name__ == "__main__":
    main()
