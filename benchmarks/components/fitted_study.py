"""`fit_study` on people who differ in noise, with other windows, and on new people."""

import warnings

import mne
import numpy as np
import pandas as pd
from scipy.stats import sem
from tqdm import tqdm

import mne_stbeamformer as stb

from ..measure import show, start
from . import dipoles
from .real import scores
from .studies import GROUPS, effects, first_trials, load_group

_NEAR_MUSCLES = ["T7", "T8", "F7", "F8", "FC5", "FC6", "Fp1", "Fp2"]


def _with_noise(data, noise):
    noise = 1e-6 * (noise - noise.mean(axis=1, keepdims=True))
    return data + noise - noise[..., :3].mean(axis=2, keepdims=True)


def patients(random):
    """Return ways to spoil one person's trials."""
    loudness = np.where(np.isin(dipoles.CHANNELS, _NEAR_MUSCLES), 10, 4)[:, None]
    return {
        "Muscle noise": lambda x: _with_noise(
            x, loudness * random.normal(size=x.shape)
        ),
        "Slow noise": lambda x: _with_noise(
            x, random.normal(size=x.shape).cumsum(axis=2)
        ),
        "24 trials": lambda x: x[:24],
    }


def gains(n_runs):
    """Pass each person's true effect through their filter."""
    random = np.random.default_rng(0)
    for kind, spoil in patients(random).items():
        ratios = []
        for _ in tqdm(range(n_runs), kind):
            people, truths = dipoles.group(
                random, ["N400"], 16, lambda x, i, f=spoil: f(x) if i % 2 else x
            )
            study = stb.fit_study(people, **dipoles.N400)
            unit = (
                study.table.eval("window_amplitude / amplitude")
                .groupby(study.table["subject"])
                .median()
            )
            found = []
            for name, truth in zip(people, truths, strict=True):
                evoked = mne.EvokedArray(truth, people[name].info, people[name].tmin)
                filters = stb.make_st_lcmv(people[name], study)
                read = unit[name] * stb.apply_st_lcmv(evoked, filters).data.item()
                found.append(read / evoked.crop(0.3, 0.5).get_data("CPz").mean())
            ratios.append((np.mean(found[1::2]) / np.mean(found[::2]), np.mean(found)))
        (ratio, size), (error, _) = np.mean(ratios, axis=0), sem(ratios)
        yield {
            "Patients have": kind,
            "Gain of patients ÷ controls": ratio,
            "Its error": error,
            "Found ÷ true": size,
        }


def mixed_noise(n_runs):
    """Put 3 µV into noise of 32 sources that are mixed at random."""
    info = stb.simulation.simulate_erp(2).epochs.info
    truth = 3 * stb.simulation.simulate_erp(2).template.data
    settings = dict(dipoles.N400, roi="Cz")
    for n_people, n_trials in [(1, 300), (1, 3000), (8, 100)]:
        found = []
        for seed in range(n_runs):
            random, is_first = np.random.default_rng(seed), np.arange(n_trials) % 2
            events = np.column_stack([np.arange(n_trials), 0 * is_first, 2 - is_first])
            people = []
            for _ in range(n_people):
                noise = random.normal(size=(32, 32)) @ random.normal(
                    size=(n_trials, 32, 51)
                )
                data = 1e-6 * noise + is_first[:, None, None] * truth
                people.append(mne.EpochsArray(data, info, events, 0, {"a": 1, "b": 2}))
            table = stb.fit_study(people, **settings).table
            in_window = truth[-1, 15:26].mean()
            found.append(
                [
                    effects(table, table[c]).mean() / size
                    for c, size in (
                        ("window_amplitude", in_window),
                        ("peak_amplitude", 3e-6),
                    )
                ]
            )
        columns = ["`window_amplitude`", "`peak_amplitude`"]
        yield {"People": n_people, "Trials": n_trials} | dict(
            zip(columns, np.mean(found, axis=0), strict=True)
        )


def steadiness():
    """Keep five people aside, move the window by a sample, and take fewer trials."""
    for name in tqdm(GROUPS):
        people, settings = load_group(name)
        table, step = (
            stb.fit_study(people, **settings).table,
            1 / people[0].info["sfreq"],
        )
        usual = table[~table["outlier"] & (table["side"] != 0)]
        variances = usual.groupby(["subject", "side"])["amplitude"].sem() ** 2
        errors = np.sqrt(variances.groupby("subject").sum())
        own = effects(table, table["amplitude"])
        moves = []
        for by in (-step, step):
            window = {end: settings[end] + by for end in ("tmin", "tmax")}
            moved = stb.fit_study(people, **settings | window).table
            moves.append((effects(moved, moved["amplitude"]) - own).abs() / errors)
        row = {
            "Study": f"`{name}`",
            "Largest move, in standard errors": np.max(moves),
            "Median move": np.median(moves),
        }
        parts = (
            [first_trials(e, settings["contrast"], len(e) // share) for e in people]
            for share in (4, 2)
        )
        tables = [stb.fit_study(part, **settings).table for part in parts] + [table]
        # The same trials are judged each time, since some are easier than others.
        judged = tables[0].loc[~tables[0]["outlier"], ["subject", "epoch"]]
        for part, own in zip(("a quarter", "half", "all"), tables, strict=True):
            row[f"AUC, from {part}"] = scores(own.merge(judged), "amplitude")[0]
        if len(people) >= 20:
            new = stb.fit_study(people[5:], **settings).apply(people[:5])
            refit = table[table["subject"] < 5]
            change = scores(new, "amplitude")[0] - scores(refit, "amplitude")[0]
            row["`apply` − refit, AUC"] = f"{change:+.3f}"
        yield row


def main():
    quick = start(__doc__)
    warnings.simplefilter("ignore")
    show("study_gains", gains(2 if quick else 20))
    show("study_mixed_noise", mixed_noise(1 if quick else 3))
    show("study_steadiness", pd.DataFrame(steadiness()))


if __name__ == "__main__":
    main()
