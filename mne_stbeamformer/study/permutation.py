"""A test of a contrast that refits everything that saw the labels."""

from collections.abc import Sequence

import mne

from .._io.joins import Behavior, Keys
from .._io.people import People
from .._mne.conditions import PerEpoch
from .._mne.contrasts import AnyContrast
from .._mne.exchangeable import Blocks
from .._mne.templates import Nulls
from .._runtime.messages import collect_warnings, warn
from ..components.fit import Cov, Tolerance
from ..core.folds import CV
from ..core.typing import Picks, Rank, Seed, Verbose
from .analysis import Adapt, Analysis, Span
from .cohort import Cohort
from .fitting import Fit
from .measurement import GRAND_AVERAGE
from .relabelling import check_test
from .significance import PermutationTest

__all__ = ["permutation_test"]


@mne.verbose
def permutation_test(
    epochs: People,
    template: mne.Evoked | None = None,
    *,
    contrast: AnyContrast,
    level: str = "trials",
    n_permutations: int = 999,
    blocks: Blocks = None,
    tmin: float | None = None,
    tmax: float | None = None,
    roi: str | Sequence[str] | None = None,
    span: Span = "epoch",
    adapt: Adapt = "auto",
    cv: CV = 5,
    groups: PerEpoch | None = None,
    task: str | None = None,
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
    rng: Seed = None,
    verbose: Verbose = None,
) -> PermutationTest:
    """Test whether a component's amplitude follows a contrast.

    All that uses the labels is fitted again for each permutation. So the test stays
    valid when the template is learned from the same contrast; a t-test does not.

    Parameters
    ----------
    epochs : mne.Epochs | path-like | list | dict
        One person or a group, as in :func:`mne_stbeamformer.compute_amplitudes`.
    template : mne.Evoked | None
        A drawn template, or one from other trials. Without it, one is learned.
    contrast : tuple | dict | str
        Two conditions, weights over conditions, or a numeric metadata column.
    level : "trials" | "people"
        ``"trials"`` shuffles labels within each person, and asks whether any of these
        people has an effect. ``"people"`` reverses the contrast in whole people, and
        asks whether the population has one. That needs six people or more.
    n_permutations : int
        The number of permutations. The least possible p is 1 / (n_permutations + 1).
    blocks : str | array-like | False | None
        A metadata column or one value per epoch. Trials are shuffled only within a
        block, so that drift or differences between runs cannot pass as an effect. By
        default the blocks are the ``groups``; False lifts that.
    tmin, tmax, roi, span, adapt, cv, groups, task, behavior, behavior_on
        As in :func:`mne_stbeamformer.compute_amplitudes`.
    nulls, tolerance, max_shift, refine, denoise, method, cov, center, picks, rank
        As there too.
    n_jobs : int | None
        The number of people, or of one person's folds, to work on at once.
    rng : int | numpy.random.Generator | None
        The seed.
    verbose : bool | str | int | None
        The log level, as in MNE.

    Returns
    -------
    test : PermutationTest
        The p-value, and the effect with its confidence interval. Trials that
        ``compute_amplitudes`` flags as outliers are left out.

    See Also
    --------
    mne_stbeamformer.compute_amplitudes, fit_mixed_model

    References
    ----------
    Nichols TE, Holmes AP (2002). Nonparametric permutation tests for functional
    neuroimaging: a primer with examples. Human Brain Mapping 15(1), 1-25.

    Examples
    --------
    >>> import mne_stbeamformer as stb
    >>> study = stb.simulation.simulate_erp_study(6, 60, rng=0)
    >>> test = stb.stats.permutation_test(
    ...     [person.epochs for person in study],
    ...     study[0].template,
    ...     contrast=("present", "absent"),
    ...     level="people",
    ... )
    >>> test.pvalue
    0.03125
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
    check_test(analysis, level, n_permutations)
    if analysis.templates.n_measured > 1:
        raise ValueError("Test one template at a time, and pass the others as nulls.")
    with collect_warnings() as messages:
        fit = Fit.of(Cohort(epochs, analysis, task, n_jobs), keep_details=False)
    if GRAND_AVERAGE in messages:
        raise ValueError(GRAND_AVERAGE)
    # The test refuses a template that has seen these labels, and says why.
    for message in () if fit.measurement.n_seen else messages:
        warn(message)
    [test] = fit.tests(level, n_permutations, blocks, rng).values()
    return test
