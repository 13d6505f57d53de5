"""One amplitude per trial, each from a filter that never saw that trial."""

from collections.abc import Sequence

import mne
import pandas as pd

from .._io.joins import Behavior, Keys, Table
from .._io.people import People
from .._mne.conditions import PerEpoch
from .._mne.contrasts import AnyContrast
from .._mne.templates import Nulls
from .._runtime.files import PathLike
from ..components.fit import Cov, Tolerance
from ..core.folds import CV
from ..core.typing import Picks, Rank, Verbose
from .analysis import Adapt, Analysis, Span, Template
from .cohort import Cohort
from .fitting import Fit

__all__ = ["compute_amplitudes"]


@mne.verbose
def compute_amplitudes(
    epochs: People,
    template: Template = None,
    *,
    contrast: AnyContrast | None = None,
    tmin: float | None = None,
    tmax: float | None = None,
    roi: str | Sequence[str] | None = None,
    span: Span = "epoch",
    adapt: Adapt = "auto",
    cv: CV = 5,
    groups: PerEpoch | None = None,
    task: str | None = None,
    participants: Table | None = None,
    behavior: Behavior | None = None,
    behavior_on: Keys = None,
    nulls: Nulls = None,
    tolerance: Tolerance = "auto",
    max_shift: float | None = None,
    refine: bool = True,
    denoise: bool = True,
    method: str = "full",
    cov: Cov = "auto",
    center: str = "mean",
    picks: Picks = None,
    rank: Rank = None,
    n_jobs: int | None = None,
    cache: PathLike | None = None,
    verbose: Verbose = None,
) -> pd.DataFrame:
    """Measure a component's amplitude in every trial, of one person or a group.

    Each trial is scored by a template and a filter from the other folds. In a group, a
    learned template comes from the other people, and is then adapted to this person.

    .. warning::
        A t-test of the very contrast that the template was learned from rejects too
        often, because the folds depend on each other. Use
        :func:`mne_stbeamformer.stats.permutation_test` for that question.

    Parameters
    ----------
    epochs : mne.Epochs | path-like | list | dict
        One person, or a group: a list, ``{subject: epochs}``, ``{subject: {session:
        epochs}}``, a pattern of files or a folder of BIDS derivatives. Files (FIF or
        EEGLAB) are read one at a time. A person who cannot be measured is left out,
        with a warning that says why.
    template : mne.Evoked | dict of mne.Evoked | None
        The component, or several by name. Without it, one is learned from ``contrast``.
    contrast : tuple | dict | str | None
        ``(a, b)`` for a minus b, ``{condition: weight}``, or a numeric metadata column,
        as in :func:`make_template`. Epochs outside it are scored too.
    tmin, tmax : float | None
        The component's window, in seconds: where it is sought, and what
        ``window_mean`` averages. Each end goes to the nearest sample, as in MNE's
        ``crop``.
    roi : list of str | None
        The component's channels, for the same two purposes. Without a window or
        ``roi``, ``window_mean`` takes them from the peak of the template.
    span : "epoch" | "window"
        The samples that the filter may use. The whole epoch cancels more noise, but
        lets in effects from other times. :func:`fit_study` keeps to the window by
        default.
    adapt : "auto" | bool
        Let each person's template depart from the common one in map, timing and width,
        as far as their other trials support. ``"auto"`` adapts a template that is
        learned, and True also a given one. False measures everyone with one shape, and
        trusts it exactly unless ``tolerance`` is given.
    cv : int | splitter
        The number of folds, which are stratified and contiguous in time, or a
        scikit-learn splitter that tests each epoch once.
    groups : str | array-like | None
        A metadata column or one value per epoch, such as the run. Epochs of one value
        stay in one fold.
    task : str | None
        The task to read, if a folder of BIDS derivatives holds several.
    participants : pandas.DataFrame | path-like | None
        A table, or a CSV or TSV file, with a row per person. Its columns are added.
    behavior : pandas.DataFrame | path-like | dict | None
        A table with a row per trial, or one table per person. Its columns join the
        metadata, so ``contrast`` and ``groups`` can use them.
    behavior_on : str | list | dict | None
        The columns that identify a trial in both, or ``{ours: theirs}``.
    nulls : mne.Evoked | "eyes" | list | dict | None
        Templates to cancel without measuring them; ``"eyes"`` cancels eye movements.
    tolerance : "auto" | float
        The error in the timing of given templates and nulls to forgive, in seconds, as
        in :func:`make_st_lcmv`.
    max_shift : float | None
        Let each fold move a given template by up to so many seconds, to where it best
        separates ``contrast``. With ``adapt=True``, the farthest that it may move.
    refine, denoise : bool
        As in :func:`make_template`. An adapted template with ``refine=False`` may cover
        the whole epoch. It is always denoised, so ``denoise=False`` needs
        ``adapt=False``.
    method, cov, center, picks, rank
        As in :func:`make_st_lcmv`. ``method="chained"`` and scikit-learn covariances
        do not adapt.
    n_jobs : int | None
        The number of people, or of one person's folds, to work on at once. People run
        through joblib, so ``joblib.parallel_config(backend="dask")`` uses a cluster.
    cache : path-like | None
        A folder of your own in which each person of a group is kept once done, so that
        the same call resumes after an interruption. Delete it afterwards.
    verbose : bool | str | int | None
        The log level, as in MNE.

    Returns
    -------
    table : pandas.DataFrame
        One row per epoch, in order, with the metadata and these columns:

        - ``subject``, for a group, and ``session`` if people have several.
        - ``epoch``, its number in ``epochs.selection``; ``condition``; and ``onset``,
          the event's time in seconds.
        - With a contrast, ``side``: 1 for a, -1 for b, and 0 for the other epochs.
          ``contrast_weight`` is the condition's weight or the predictor, and
          ``contrast_level`` names the condition of a dict.
        - ``outlier``: whether the trial holds a huge artefact. Leave those out.
        - ``amplitude``: 0 is the person's mean trial, and 1 is one template more.
        - ``peak_amplitude``: the same in volts or tesla, at the template's peak within
          ``roi`` and the window.
        - ``absolute_amplitude``: 0 is a flat trial, and 1 is the template. Use it to
          compare people or visits.
        - ``window_mean``: the mean over ``roi`` and the window, in volts or tesla.
        - ``amplitude_se`` and ``window_mean_se``: each trial's standard error. Real
          variation within a condition counts as error, so these are upper bounds.

        With several templates, the measures' names end in ``_`` and the component's.
        If the metadata already have ``onset``, ``outlier``, ``absolute_amplitude`` or a
        ``contrast_`` column, ours gets the prefix ``stb_``. Any other metadata column
        that clashes gets the ending ``_metadata``. ``table.attrs["failures"]`` says who
        was left out and why; ``"units"`` and ``"window_units"`` give each component's
        unit of ``peak_amplitude`` and ``window_mean``.

    See Also
    --------
    fit_study : Keeps the fit, for tests, figures and new people.
    mne_stbeamformer.stats.permutation_test : Tests the contrast.
    mne_stbeamformer.stats.fit_mixed_model : Tests other predictors.
    make_report : Does all of this, and draws it.

    References
    ----------
    van Vliet M et al. (2016). Single-trial ERP component analysis using a
    spatiotemporal LCMV beamformer. IEEE Trans Biomed Eng 63(1), 55-66.

    Examples
    --------
    >>> import mne_stbeamformer as stb
    >>> people = [p.epochs for p in stb.simulation.simulate_erp_study(3, 100, rng=0)]
    >>> table = stb.compute_amplitudes(
    ...     people, contrast=("present", "absent"), tmin=0.3, tmax=0.5, roi="Cz"
    ... )
    >>> print(table["amplitude"].corr(table["true_amplitude"]) > 0.7)
    True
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
        behavior=behavior,
        behavior_on=behavior_on,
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
    cohort = Cohort(epochs, analysis, task, n_jobs, cache)
    return Fit.of(cohort, participants, keep_details=False).measurement.table()
