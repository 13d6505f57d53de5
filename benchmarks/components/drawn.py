"""Drawn templates on real recordings: which map, and how it compares with the mean.

Run ``python -m benchmarks.components.drawn``. The first table holds the AUC of single
trials, averaged over people, with at most 200 trials of each. The second holds the size
that is read of a planted component, in each reference.
"""

import warnings
from functools import partial
from unittest.mock import patch

import mne
import numpy as np
import pandas as pd
from sklearn.metrics import roc_auc_score

import mne_stbeamformer as stb
from mne_stbeamformer.components import drawn
from mne_stbeamformer.core.scalp import scalp_map

from ..measure import show, start
from .references import CHANGES, MASTOIDS, READERS, plant, read

N400 = ("unrelated", "related"), 0.3, 0.5, ["Cz", "CP1", "CP2", "Pz"], -1
P3 = ("target", "nontarget"), 0.25, 0.5, ["Cz", "Pz"], 1
POSTERIOR = ["P7", "P8", "PO7", "PO8"]
STUDIES = {
    "n400": N400,
    "picture_matching": (("nomatch", "match"), 0.22, 0.26, POSTERIOR, 1),
    "p300_speller": P3,
    "p300_invaders": P3,
    "error_potentials": (("error", "correct"), 0.3, 0.5, ["Fz", "Cz"], 1),
    "faces_houses": (("face", "house"), 0.18, 0.28, ["TP9", "TP10"], -1),
}


def dipole_map(electrodes, centres, eccentricity):
    """Return the potential of radial dipoles in a sphere, against the mastoids."""

    def potential(places):
        cosine = places @ centres.T
        apart = np.sqrt(1 + eccentricity**2 - 2 * eccentricity * cosine)
        field = 2 * (cosine - eccentricity) / apart**3 + (1 / apart - 1) / eccentricity
        return field.mean(axis=1)

    mastoids = np.array([[-0.8, -0.3, -0.52], [0.8, -0.3, -0.52]])
    # The headset that records at the mastoids has its reference on the forehead.
    reference = mastoids if centres[:, 2].max() > -0.3 else np.array([[0.0, 1, 0]])
    return potential(electrodes) - potential(reference).mean()


MAPS = {
    "Gaussian, 7 cm": partial(scalp_map, width=0.07),
    "10 cm": partial(scalp_map, width=0.1),
    "14 cm": partial(scalp_map, width=0.14),
    "Dipole, deep": partial(dipole_map, eccentricity=0.25),
    "shallow": partial(dipole_map, eccentricity=0.5),
}


def aucs(epochs, contrast, tmin, tmax, roi, sign):
    is_first = epochs.events[:, 2] == epochs.event_id[contrast[0]]
    scores = {
        "Window mean": sign * epochs.get_data(roi, tmin=tmin, tmax=tmax).mean((1, 2))
    }
    for name, make_map in MAPS.items():
        with patch.object(drawn, "scalp_map", make_map):
            template = stb.draw_template(
                epochs, tmin=tmin, tmax=tmax, roi=roi, sign=sign
            )
        scores[name] = stb.compute_amplitudes(epochs, template)["amplitude"]
    return [roc_auc_score(is_first, values) for values in scores.values()]


def real_background():
    """Return one second after another of a recording with 64 electrodes."""
    folder = stb.datasets.find_recording("motor_imagery")
    runs = [mne.io.read_raw(folder / f"S001R{run:02}.edf") for run in (4, 8)]
    raw = mne.concatenate_raws(runs).load_data().filter(0.5, 10).set_annotations(None)
    mne.datasets.eegbci.standardize(raw)
    # MNE 1.13 renamed this montage.
    names = {"colin27_1005"} & set(mne.channels.get_builtin_montages())
    raw.set_montage(names.pop() if names else "standard_1005")
    return mne.make_fixed_length_epochs(raw, 1.0, preload=True).decimate(5)


def sizes_by_reference():
    """Yield the least and most that any function reads, and whether all warn."""
    planted = plant(real_background(), np.random.default_rng(0))
    given = {"Average": "average", "Cz": ["Cz"], "Mastoids": MASTOIDS}
    templates = {"Drawn": None} | {f"Given: {k}": own for k, own in given.items()}
    for name, change in CHANGES.items():
        row = {"The data's reference": name}
        for column, reference in templates.items():
            each = [read(planted, change, reference, f) for f in READERS.values()]
            sizes, warned = np.transpose(each)
            note = ", warned" if warned.all() else ", some warn" * bool(warned.any())
            row[column] = f"{sizes.min():.2f} to {sizes.max():.2f}{note}"
        yield row


def main():
    start(__doc__)
    rows = {}
    for name, settings in STUDIES.items():
        files = sorted(stb.datasets.find_recording(name).glob("*-epo.fif"))
        people = (mne.read_epochs(file)[list(settings[0])][:200] for file in files)
        with warnings.catch_warnings(action="ignore"):
            each = [aucs(epochs, *settings) for epochs in people]
        rows[f"`{name}`"] = np.mean(each, axis=0)
    table = pd.DataFrame(rows, index=["Window mean", *MAPS]).T
    maps = table[list(MAPS)]
    best = (maps.sum() - maps).idxmax(axis=1)
    table["The others' best map"] = [maps.loc[pair] for pair in best.items()]
    table.loc["Mean"] = table.mean()
    show("drawn_templates", table.map("{:.3f}".format).reset_index(names="Recording"))
    show("template_references", sizes_by_reference())


if __name__ == "__main__":
    main()
