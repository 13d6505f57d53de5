"""What it costs to cancel a template."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import mne
import numpy as np
import pandas as pd

from .._io.people import load_person
from .._mne.conditions import PerEpoch
from .._mne.contrasts import AnyContrast
from .._mne.templates import Nulls
from .._runtime.files import PathLike
from .._runtime.messages import collect_warnings
from ..components.fit import Cov, Tolerance
from ..core.folds import CV
from ..core.typing import Picks, Rank
from .analysis import Adapt, Analysis, Span
from .cohort import Cohort
from .measurement import measure

__all__ = ["null_cost"]


def null_cost(
    epochs: mne.BaseEpochs | PathLike,
    template: mne.Evoked | Mapping[str, mne.Evoked],
    nulls: Nulls = None,
    *,
    contrast: AnyContrast | None = None,
    tmin: float | None = None,
    tmax: float | None = None,
    roi: str | Sequence[str] | None = None,
    span: Span = "epoch",
    adapt: Adapt = "auto",
    cv: CV = 5,
    groups: PerEpoch | None = None,
    tolerance: Tolerance = "auto",
    max_shift: float | None = None,
    refine: bool = True,
    denoise: bool = True,
    method: str = "full",
    cov: Cov = "auto",
    center: str = "mean",
    picks: Picks = None,
    rank: Rank = None,
) -> pd.DataFrame:
    """Return how much noisier each amplitude gets from cancelling each other template.

    Parameters
    ----------
    epochs : mne.Epochs | path-like
        One person.
    template : mne.Evoked | dict of mne.Evoked
        The components to measure.
    nulls : mne.Evoked | list | dict | None
        Further templates to cancel.
    contrast, tmin, tmax, roi, span, adapt, cv, groups, tolerance, max_shift, refine,
    denoise
        As in :func:`mne_stbeamformer.compute_amplitudes`.
    method, cov, center, picks, rank
        As there too.

    Returns
    -------
    cost : pandas.DataFrame
        For each ``component`` and ``null``: the cross-fitted amplitude's deviation
        within conditions, ``noise`` with all nulls and ``noise_without`` that one, and
        their ``ratio``. Below 1, the null removes more than it adds.

    See Also
    --------
    leakage

    References
    ----------
    van Vliet M et al. (2016). Single-trial ERP component analysis using a
    spatiotemporal LCMV beamformer. IEEE Trans Biomed Eng 63(1), 55-66.

    Examples
    --------
    >>> import mne_stbeamformer as stb
    >>> person = stb.simulation.simulate_erp(200, rng=0)
    >>> late = person.template.copy().shift_time(0.1).crop(0.1, 1)
    >>> list(stb.stats.null_cost(person.epochs, person.template, late).columns)
    ['component', 'null', 'noise', 'noise_without', 'ratio']
    """
    analysis = Analysis.of(
        template,
        nulls,
        contrast=contrast,
        tmin=tmin,
        tmax=tmax,
        roi=roi,
        span=span,
        adapt=adapt,
        cv=cv,
        groups=groups,
        tolerance=tolerance,
        max_shift=max_shift,
        refine=refine,
        denoise=denoise,
        method=method,
        cov=cov,
        center=center,
        picks=picks,
        rank=rank,
    )
    epochs = load_person(epochs)
    everything = analysis.templates
    if len(everything.names) < 2 or not everything.n_measured:
        raise ValueError(
            "Nothing is cancelled. Give a template with nulls, or several."
        )

    def noise(component: int, left_out: int | None) -> float:
        others = set(range(len(everything.names))) - {component, left_out}
        templates = everything.select([component, *sorted(others)])
        cohort = Cohort(epochs, replace(analysis, templates=templates))
        single = measure(cohort, keep_details=False)[0].results[None]
        errors = single.table()["amplitude_se"][~single.trials.is_outlier]
        return float(np.sqrt(np.mean(errors**2)))

    rows = []
    for component, name in enumerate(everything.names[: everything.n_measured]):
        with_all = noise(component, None)
        for index, null in enumerate(everything.names):
            if index != component:
                with collect_warnings():
                    without = noise(component, index)
                rows.append((name, null, with_all, without, with_all / without))
    return pd.DataFrame(
        rows, columns=["component", "null", "noise", "noise_without", "ratio"]
    )
