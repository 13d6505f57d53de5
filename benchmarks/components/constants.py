"""How much the adaptation owes to constants that were chosen on the real studies."""

import warnings
from contextlib import ExitStack
from unittest.mock import patch

import pandas as pd
from tqdm import tqdm

import mne_stbeamformer as stb
from mne_stbeamformer.components.math.adaptation import (
    basis,
    common,
    consensus,
    group,
    member,
)
from mne_stbeamformer.components.math.noise.background import DEFAULT_FLOOR

from ..measure import show, start
from .studies import STUDIES, load, mean_auc


def _ridge(size):
    return (DEFAULT_FLOOR,), (size,)


# Each constant's place, and a lower and a higher value than the package's.
CONSTANTS = {
    "Smoothness of time courses": (basis, "_SMOOTHNESS", 0.02, 0.045),
    "Margin around the window": (basis, "_MARGIN", 0.03, 0.08),
    "Number of shapes": (basis, "_MOST_SHAPES", 128, 512),
    "Ridge of the noise model": (member, "_SETTINGS", _ridge(1.0), _ridge(4.0)),
    "Limit of one person's say": (consensus, "_DISAGREEMENT", 100.0, 900.0),
    "Weight of the drawn template": (consensus, "_HINT", 0.015, 0.15),
    "Expected departure": (group, "_TYPICAL_DEPARTURE", 0.25, 1.0),
    "Doubt of a reversal": (common, "_DOUBT", 10.0, 160.0),
}


def auc(study, changes):
    """Return a study's AUC with some constants set lower (0) or higher (1)."""
    people, settings = study
    with ExitStack() as stack:
        for name, choice in changes.items():
            module, attribute, *values = CONSTANTS[name]
            stack.enter_context(patch.object(module, attribute, values[choice]))
        table = stb.compute_amplitudes(people, **settings)
    return mean_auc(table, table["amplitude"])


def main():
    names = list(CONSTANTS)[: 1 if start(__doc__) else None]
    warnings.simplefilter("ignore")
    studies = {f"`{name}`": load(name) for name in STUDIES}
    usual = pd.Series({name: auc(study, {}) for name, study in studies.items()})
    gains = {
        name: pd.DataFrame(
            {
                key: [auc(study, {name: choice}) for choice in (0, 1)]
                for key, study in studies.items()
            }
        )
        - usual
        for name in tqdm(names)
    }
    cells = {n: g.agg(lambda v: f"{v[0]:+.3f}, {v[1]:+.3f}") for n, g in gains.items()}
    show("constants", pd.DataFrame(cells).T.rename_axis("Constant").reset_index())

    left_out = {}
    for key, study in studies.items():
        others = {name: g.drop(columns=key).mean(axis=1) for name, g in gains.items()}
        best = {name: own.idxmax() for name, own in others.items() if own.max() > 0}
        left_out[key] = auc(study, best)
    rows = {"The package's": usual, "Chosen on the other three": pd.Series(left_out)}
    table = pd.DataFrame(rows).T.map("{:.3f}".format)
    show("constants_left_out", table.rename_axis("Constants").reset_index())


if __name__ == "__main__":
    main()
