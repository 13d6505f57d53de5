"""Give the runs of one visit the same projectors and the same EEG reference."""

from collections.abc import Sequence
from copy import deepcopy

import mne
import numpy as np
from mne.io.constants import FIFF

from .._mne.reference import Reference
from .._runtime.messages import listing, warn
from ..core.reference import is_near_average

_AVERAGE = "the average"


def projected_alike(runs: Sequence[mne.BaseEpochs]) -> list[mne.BaseEpochs]:
    """Return the runs with projectors applied, and agreeing where that is exact."""
    applied = [_applied(run) for run in runs]
    return _with_all_projectors(_referenced_alike(applied))


def _applied(run: mne.BaseEpochs) -> mne.BaseEpochs:
    is_done = all(proj["active"] for proj in run.info["projs"])
    return run if is_done else run.copy().apply_proj(verbose="error")


def _referenced_alike(runs: list[mne.BaseEpochs]) -> list[mne.BaseEpochs]:
    found = [_reference_of(run) for run in runs]
    if len(kinds := dict.fromkeys(filter(None, found))) < 2:
        return runs
    fact = f"The runs differ in their EEG reference ({listing(kinds)})"
    if _AVERAGE not in kinds:
        raise ValueError(f"{fact}. Call set_eeg_reference() alike on all of them.")
    # The average reference is the same whichever one came before it.
    warn(f"{fact}, so all get the average reference.")
    return [
        run
        if own in (_AVERAGE, None)
        else run.copy().set_eeg_reference("average", ch_type="eeg", verbose="error")
        for run, own in zip(runs, found, strict=True)
    ]


def _reference_of(run: mne.BaseEpochs) -> str | None:
    """Describe the reference by what a few trials show, or else by MNE's flag."""
    rows = mne.pick_types(run.info, eeg=True)
    if len(rows) < 2:
        return None
    reference = Reference.of(run.get_data(copy=False), rows, run.info)
    weights = reference.certain
    if weights is not None and not weights.all():
        return " and ".join(sorted(run.ch_names[r].upper() for r in rows[weights > 0]))
    # Channels may have been marked bad, or dropped, since the average was taken.
    is_near = reference.is_declared and is_near_average(reference.covariance)
    if weights is not None or is_near or any(map(_is_average, run.info["projs"])):
        return _AVERAGE
    return "one that was set in MNE" if reference.is_declared else "as recorded"


def _is_average(proj: mne.Projection) -> bool:
    return bool(proj["kind"] == FIFF.FIFFV_PROJ_ITEM_EEG_AVREF)


def _is_same(one: mne.Projection, other: mne.Projection) -> bool:
    ours, theirs = one["data"], other["data"]
    return (
        ours["col_names"] == theirs["col_names"]
        and ours["data"].shape == theirs["data"].shape
        and np.allclose(ours["data"], theirs["data"], atol=1e-6)
    )


def _with_all_projectors(runs: list[mne.BaseEpochs]) -> list[mne.BaseEpochs]:
    """Remove from every run each direction that was removed from any of them."""
    everyone: list[mne.Projection] = []
    for proj in (proj for run in runs for proj in run.info["projs"]):
        if not _is_average(proj) and not any(_is_same(proj, p) for p in everyone):
            everyone.append(proj)
    results, uneven = [], set()
    for run in runs:
        own = run.info["projs"]
        lacking = [
            deepcopy(p) for p in everyone if not any(_is_same(p, q) for q in own)
        ]
        for proj in lacking:
            if not set(proj["data"]["col_names"]) <= set(run.ch_names):
                raise ValueError(
                    f"Only some runs have the projector {proj['desc']!r}, and others "
                    "lack its channels. Apply the same projectors to all runs."
                )
            proj["active"] = False
            uneven.add(proj["desc"])
        results.append(
            _applied(run.copy().add_proj(lacking, verbose="error")) if lacking else run
        )
    if uneven:
        warn(
            f"The projector {listing(sorted(uneven))} is not the same in all runs, so "
            "each run also gets those of the others."
        )
    return results
