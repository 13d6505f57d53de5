"""Fit spatio-temporal LCMV filters to epochs."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, Literal, Protocol, TypeAlias, runtime_checkable

import mne
import numpy as np
from sklearn.base import BaseEstimator

from .._mne import channels, provenance
from .._mne.baselines import baseline_of
from .._mne.conditions import condition_counts
from .._mne.eyes import eye_maps
from .._mne.sensors import Sensors, check_kind, unwrap
from .._mne.templates import Nulls, Templates
from .._mne.times import span
from .._runtime.memory import check_memory
from .._runtime.messages import check_option, listing, logger, warn
from ..core.residuals import Residuals
from ..core.subspace import Subspace
from ..core.typing import Array, Picks, Rank
from .artefacts import warn_of_outliers
from .beamformer import STBeamformer
from .math.fitted_trials import FittedTrials
from .math.lcmv import Recipe, unusable_template
from .math.left_out import fit_with_left_out
from .math.noise.cosines import count_up_to
from .math.noise.covariance import COVARIANCES
from .math.noise.layout import Layout
from .math.noise.outliers import OUTLYING, Screening
from .math.targets import Targets

__all__ = ["make_st_lcmv"]

Cov: TypeAlias = str | BaseEstimator
Tolerance: TypeAlias = float | Literal["auto"]

LEAST_TRIALS = 3
_TOLERANCE = 0.02
# In hertz. Faster activity helps no filter, unless its template is as fast.
_FASTEST = 25.0
# The published covariances lose only trials that would make their filters useless.
_RUINOUS = 100.0


@runtime_checkable
class FittedStudy(Protocol):
    """A :class:`mne_stbeamformer.Study`, which is built on this module."""

    def _filter(self, epochs: mne.BaseEpochs) -> STBeamformer: ...


@dataclass(frozen=True)
class FilterSettings:
    """The arguments that shape a filter."""

    method: str = "full"
    cov: Cov = "auto"
    center: str = "mean"
    rank: Rank = None
    tolerance: Tolerance = "auto"

    def __post_init__(self) -> None:
        check_option("method", self.method, ("full", "chained"))
        check_option("center", self.center, ("mean", "condition"))
        check_covariance(self.cov)
        is_seconds = isinstance(self.tolerance, Real) and 0 <= float(self.tolerance) < 1
        if not is_seconds and self.tolerance != "auto":
            raise ValueError(
                "tolerance must be 'auto', or seconds from 0 to 1; got "
                f"{self.tolerance!r}."
            )
        if is_seconds and self.tolerance and self.method == "chained":
            raise ValueError("tolerance needs method='full'. Leave one of them out.")

    def targets(
        self, measured: Array | None, nulls: Array, times: Array | None, space: Subspace
    ) -> Targets:
        """Return what to pass and cancel; None stands for a learned template."""
        is_auto = isinstance(self.tolerance, str)
        if not self.tolerance or (
            is_auto and (self.method, self.cov) != ("full", "auto")
        ):
            return Targets.exact(1 if measured is None else len(measured), nulls)
        shift = 0.0
        if times is not None and len(times) > 1:
            seconds = min(_TOLERANCE, np.ptp(times) / 10) if is_auto else self.tolerance
            shift = seconds / (times[1] - times[0])
        return Targets.forgiving(measured, nulls, space, shift, by_width=is_auto)

    def recipe(self, sensors: Sensors, cancels_eyes: bool = False) -> Recipe:
        """Return how to fit these data, having checked that memory allows it."""
        layout = Layout(
            sensors.types,
            channels.rank_limit(sensors.info, self.rank),
            cancelled=eye_maps(sensors) if cancels_eyes else None,
        )
        recipe = Recipe(self.method, self.cov, layout)
        if recipe.is_default:
            count = count_up_to(_FASTEST, len(sensors.times) / sensors.sfreq)
            recipe = replace(
                recipe, layout=replace(layout, rereference=True, n_cosines=count)
            )
        check_fit_memory(recipe, sensors.data.shape)
        return recipe

    def labels(self, epochs: mne.BaseEpochs) -> Array | None:
        """Return the classes that are centred apart, if any."""
        codes = epochs.events[:, 2]
        n_means = len(np.unique(codes)) if self.center == "condition" else 1
        if len(codes) < max(LEAST_TRIALS, 2 * n_means):
            raise ValueError(
                f"A filter needs at least {LEAST_TRIALS} epochs, and two per event "
                f"type on average with center='condition'; there are {len(codes)}. "
                f"{condition_counts(epochs)}"
            )
        return codes if self.center == "condition" else None

    def describe(self, n_epochs: int, rank: int) -> dict[str, Any]:
        """Return the settings of a fit as plain values."""
        cov = self.cov if isinstance(self.cov, str) else repr(self.cov)
        return dict(
            method=self.method,
            cov=cov,
            center=self.center,
            rank=rank,
            tolerance=self.tolerance,
            n_epochs=n_epochs,
        )


@mne.verbose
def make_st_lcmv(
    epochs: mne.BaseEpochs,
    template: mne.Evoked | dict[str, mne.Evoked] | FittedStudy,
    *,
    method: str = "full",
    cov: Cov = "auto",
    center: str = "mean",
    nulls: Nulls = None,
    tolerance: Tolerance = "auto",
    picks: Picks = None,
    tmin: float | None = None,
    tmax: float | None = None,
    rank: Rank = None,
    verbose: bool | str | int | None = None,
) -> STBeamformer:
    """Fit the filter that passes a template and as little else as possible.

    This is the spatio-temporal LCMV beamformer of van Vliet et al. (2016),
    ``w = inv(C) a / (a' inv(C) a)``, for the template ``a`` and the covariance ``C`` of
    whole trials. To score the very trials that you have, use
    :func:`compute_amplitudes`, which cross-fits. Trials with huge artefacts are left
    out of the fit.

    Parameters
    ----------
    epochs : mne.Epochs
        The trials from which the noise is learned.
    template : mne.Evoked | dict of mne.Evoked | Study
        The component, or several by name. Each filter has gain 1 on its own template
        and 0 on the others. A template is zero outside its own time range. A study
        gives this person's filter under its own model, adapted by the labels that these
        epochs have, and takes no other argument.
    method : "full" | "chained"
        One filter over channels and times (eq. 7), or a spatial filter followed by a
        temporal one (eq. 10). The small covariances of ``"chained"`` use OAS, unless
        ``cov`` is an estimator.
    cov : "auto" | "oas" | "structured" | estimator
        ``"auto"`` is the most accurate that we know, ``"oas"`` the published one, and
        ``"structured"`` is OAS after whitening in space and time. A scikit-learn
        covariance estimator builds a features × features matrix.
    center : "mean" | "condition"
        ``"mean"`` uses no labels. ``"condition"`` removes each event type's mean, which
        is more accurate, but valid only on trials other than these.
    nulls : mne.Evoked | "eyes" | list | dict | None
        Templates to cancel without measuring them; ``"eyes"`` cancels eye movements.
    tolerance : "auto" | float
        The error of timing to forgive, in seconds. Nulls are also cancelled when they
        come that early or late, at some cost in noise, and the component keeps more of
        its size when it does. 0 trusts all templates exactly.
        ``"auto"`` is 0.02 for what is cancelled, and for a single template a sixth of
        its width at half height. With another ``method`` or ``cov`` it is 0.
    picks : str | list | None
        The channels to use; by default all good channels with brain data. Those that
        a template lacks are left out.
    tmin, tmax : float | None
        The filter's extent in seconds. The default is the whole epoch, since samples
        outside the component help to cancel noise. Do not give the component's window.
    rank : None | "info" | "full" | int | dict
        The most spatial dimensions to keep, as in MNE. Empty ones are always dropped.
    verbose : bool | str | int | None
        The log level, as in MNE.

    Returns
    -------
    filters : STBeamformer
        The filters, for :func:`apply_st_lcmv`.

    See Also
    --------
    apply_st_lcmv, compute_amplitudes, make_template, draw_template

    References
    ----------
    van Vliet M et al. (2016). Single-trial ERP component analysis using a
    spatiotemporal LCMV beamformer. IEEE Trans Biomed Eng 63(1), 55-66.

    Examples
    --------
    >>> import mne_stbeamformer as stb
    >>> person = stb.simulation.simulate_erp(200, rng=0)
    >>> filters = stb.make_st_lcmv(person.epochs, person.template, verbose=False)
    >>> stb.apply_st_lcmv(person.template, filters).data.round(6)
    array([[1.]])
    """
    check_kind(epochs, "epochs", "Epochs")
    settings = FilterSettings(method, cov, center, rank, tolerance)
    if isinstance(template, FittedStudy):
        options = nulls, picks, tmin, tmax
        if settings != FilterSettings() or any(own is not None for own in options):
            raise ValueError(
                "A study has settled how its filters are made. Leave the other "
                "arguments out, or pass study.template in its place."
            )
        return template._filter(epochs)
    if template is None:
        raise TypeError("template is None. Give an Evoked, such as make_template's.")
    templates = Templates.of(template, nulls)
    filters = fit_filters(epochs, templates, settings, picks, (tmin, tmax))
    _warn_if_cropped_to_component(filters, epochs)
    return filters


def fit_filters(
    epochs: mne.BaseEpochs,
    templates: Templates,
    settings: FilterSettings,
    picks: Picks,
    extent: tuple[float | None, float | None],
) -> STBeamformer:
    """Fit the filters of given templates, between the two times of ``extent``."""
    names, n = templates.shared_names(epochs.info, picks), templates.n_measured
    sensors = unwrap(epochs, None, *extent, names=names)
    labels = settings.labels(sensors.inst)
    recipe = settings.recipe(sensors, templates.cancels_eyes)
    shapes = templates.agreeing_with(sensors)
    kept = without_outliers(sensors, sensors.inst.events[:, 2], recipe)
    residuals = Residuals.of(
        sensors.data[kept], None if labels is None else labels[kept]
    )
    space = check_templates(shapes, templates.names, sensors, recipe, residuals)
    seen = templates.fingerprints + provenance.of_handmade(sensors, shapes)
    weights, left_out = fit_with_left_out(
        recipe.within(space, shapes),
        residuals,
        shapes[:n],
        settings.targets(shapes[:n], shapes[n:], sensors.times, space),
    )
    if has_labels := len(residuals.means) > 1:
        seen.append(provenance.fingerprint(sensors))
    events = sensors.inst.events[kept, 2]
    filters = STBeamformer(
        sensors.info,
        sensors.times,
        templates.names[:n],
        weights,
        shapes[:n],
        templates.names[n:],
        settings.describe(len(residuals), space.rank),
        seen,
        baseline_of(sensors.inst),
        FittedTrials.of(residuals.trials, events, weights, left_out, has_labels),
    )
    logger.info(f"Fitted {filters!r}")
    return filters


def without_outliers(sensors: Sensors, events: Array, recipe: Recipe) -> Array | slice:
    """Return the trials to fit on."""
    limit = OUTLYING if recipe.is_default else _RUINOUS
    is_outlier = Screening.of(sensors.data, sensors.types, events, limit).is_outlier
    if not is_outlier.any():
        return slice(None)
    fate = "They are left out of the fit, and their amplitudes mean little."
    warn_of_outliers({None: int(is_outlier.sum())}, fate)
    return np.flatnonzero(~is_outlier)


def _warn_if_cropped_to_component(
    filters: STBeamformer, epochs: mne.BaseEpochs
) -> None:
    power = np.sum(filters.template_data**2, axis=(0, 1))
    is_cropped = np.ptp(filters.times) < 0.5 * np.ptp(epochs.times)
    # A learned template may end just inside its window, so the edges do not tell.
    is_filled = np.mean(power > 0.01 * power.max()) > 0.75
    if is_cropped and len(power) > 1 and is_filled:
        warn(
            f"tmin and tmax are the filter's span, not the component's window. From "
            f"{span(filters.times)} it sees only the component, and no samples around "
            "it from which to cancel noise. Leave them out, or use fit_study."
        )


def check_trial_count(trials: Array) -> None:
    """Raise, in scikit-learn's words, if an estimator has too few trials."""
    if len(trials) < LEAST_TRIALS:
        raise ValueError(
            f"A filter needs at least {LEAST_TRIALS} trials; got "
            f"n_samples={len(trials)}."
        )


def check_covariance(cov: Any) -> None:
    """Raise unless ``cov`` names a covariance, or is an estimator."""
    if not hasattr(cov, "get_params") or isinstance(cov, type):
        check_option("cov, unless a scikit-learn estimator,", cov, COVARIANCES)


def check_fit_memory(recipe: Recipe, shape: tuple[int, ...]) -> None:
    """Refuse a fit that cannot be held in memory."""
    n, n_channels, n_times = shape
    p = n_channels * n_times
    values = n * p + 4 * (n_times**2 + n_channels**2) + 3 * min(n, p) ** 2
    if recipe.method == "chained":
        values += 2 * n * p
    elif not isinstance(recipe.cov, str):
        values += 4 * p**2
    job = f"A filter for {n} epochs of {n_channels} channels and {n_times} samples"
    check_memory(8 * values, job)


def check_templates(
    shapes: Array,
    names: list[str],
    sensors: Sensors,
    recipe: Recipe,
    residuals: Residuals | None = None,
) -> Subspace:
    """Raise if no filter can pass one of the templates; return the data's subspace."""
    space = recipe.layout.subspace(residuals or Residuals.of(sensors.data))
    if (fault := unusable_template(shapes, space)) is None:
        return space
    index, cause = fault
    reasons = {
        "zero": f"is zero on the channels in use, from {span(sensors.times)}. Check "
        "its time range, picks, tmin and tmax.",
        "outside": "lies outside the subspace of the data: a reference, a projector or "
        "ICA has removed it. Preprocess the template and the data alike.",
        "collinear": f"is collinear with {listing(names[:index])}, so no filter can "
        "tell them apart. Drop one of them.",
    }
    raise ValueError(f"Template {names[index]!r} {reasons[cause]}")
