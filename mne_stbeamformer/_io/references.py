"""Give the runs of one visit the same projectors and the same EEG reference."""

from collections.abc import Sequence
from copy import deepcopy

import mne
import numpy as np
from mne.io.constants import FIFF

from .._mne.channels import mistyped
from .._runtime.messages import listing, warn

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
    names, others = np.array(run.ch_names)[rows], list(mistyped(run.info))
    eeg = np.hstack(list(run.get_data(copy=False)[:4, rows]))
    sizes = np.linalg.norm(eeg, axis=1)
    tiny = 1e-4 * np.median(sizes)
    has_projector = any(map(_is_average, run.info["projs"]))
    # Channels may have been marked bad, or dropped, since the average was taken.
    everything = mne.pick_types(run.info, eeg=True, exclude=())
    sums = [eeg, eeg[~np.isin(names, others)], run.get_data(copy=False)[0, everything]]
    if has_projector or any(np.linalg.norm(own.sum(axis=0)) < tiny for own in sums):
        return _AVERAGE
    if not run.info["custom_ref_applied"]:
        return "as recorded"
    opposite = sizes[:, None] ** 2 + sizes**2 + 2 * eeg @ eeg.T < tiny**2
    if (linked := (opposite & (sizes > tiny)).any(axis=1)).any():
        return " and ".join(sorted(names[linked])).upper()
    flat = names[sizes <= tiny]
    return flat[0].upper() if len(flat) == 1 else "one that was set in MNE"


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
