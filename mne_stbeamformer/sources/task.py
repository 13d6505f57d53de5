"""Source estimates that use the experimental design."""

from dataclasses import replace
from numbers import Real

import mne
import numpy as np

from .._mne.sensors import Instance
from .._runtime.messages import check_option, warn
from ..core.typing import Array
from ._arguments import check_count, check_non_negative
from .inputs.designs import (
    DesignLike,
    check_independent,
    cropped,
    inside,
    loaded,
    read_design,
)
from .inputs.estimates import Estimates, SourceLayout
from .inputs.forward import Picks, Rank, align, good_pieces, oriented_forward
from .math.task import design_score
from .math.task.fit import Settings, TaskFit, fit_task
from .math.task.reliability import pattern_and_noise, reliability
from .math.task.sparse_pattern import REAL_RESIDUAL
from .task_model import NORMALS, TaskSpecificInverse
from .task_score import DesignScore

__all__ = ["DesignScore", "TaskSpecificInverse", "task_specific_inverse"]

_KEPT_FINGERPRINTS = 20_000
_MOST_MISSED = 0.5
# The usual limit for the goodness of a dipole fit. A head model misses a few percent.
_GOOD_FIT = 0.9
# In metres: about the size of a cortical area.
_MOST_DISPLACEMENT = 0.02


@mne.verbose
def task_specific_inverse(
    inst: Instance,
    forward: mne.Forward,
    design: DesignLike,
    *,
    method: str = "nonlinear",
    noise_cov: mne.Covariance | None = None,
    lambda2: float = 1 / 9,
    pick_ori: str | None = None,
    solver: str = "pattern",
    sparsity: float | None = None,
    alpha: float = 1.0,
    max_iter: int = 1000,
    tmin: float | None = None,
    tmax: float | None = None,
    picks: Picks = None,
    rank: Rank = None,
    return_generator: bool = False,
    return_model: bool = False,
    verbose: bool | str | int | None = None,
) -> Estimates | tuple[Estimates, TaskSpecificInverse]:
    """Find the few sources whose activity follows an experimental design.

    The design is what you know about each trial or moment: a condition, a reaction
    time, a stimulus. This function finds the dipoles that change with it, and returns
    their time courses on top of a minimum-norm estimate of all else.

    Parameters
    ----------
    inst : mne.Evoked | mne.Epochs | mne.io.Raw
        The data. Bad segments of a Raw are estimated, but not fitted on.
    forward : mne.Forward
        The forward model, of any source space and with fixed or free orientation.
    design : tuple | dict | str | list | array | pandas.DataFrame
        What the task was. No intercept is needed. For Epochs, one of these:

        - Conditions, as in ``contrast`` of :func:`fit_study`: a pair such as
          ``("target", "standard")``, or weights ``{condition: weight}``. Other epochs
          are estimated from their sensors alone, and not fitted on.
        - A metadata column. One of text or categories gives an indicator of each level
          but the first.
        - A list of those, such as ``[("target", "standard"), "rt"]``.
        - A table, or an array of (n_epochs, n_outputs) or of (n_epochs or 1,
          n_outputs, n_times).

        For a Raw or an Evoked: (n_outputs, n_times), or a table with a row per sample.
    method : "nonlinear" | "linear" | "beamformer" | "pinv"
        ``"nonlinear"`` combines sensors and design. ``"linear"`` is the best such
        estimate that is a filter of the sensors. ``"beamformer"`` does that with unit
        gain for each location alone. ``"pinv"`` ignores the design: it is the minimum
        norm without depth weighting.
    noise_cov : mne.Covariance | None
        The covariance to whiten with. Without it, several sensor types are each scaled
        by their own variance.
    lambda2 : float
        Regularisation, as in :func:`mne.minimum_norm.apply_inverse`; with 0, the
        estimate explains the sensors exactly. For ``"beamformer"`` it is the diagonal
        loading of the data covariance, relative to its mean variance.
    pick_ori : None | "normal" | "vector"
        Report the length of a free source, its normal component, or the vector. A
        fixed source keeps its sign unless the vector is asked for.
    solver : "pattern" | "alternating"
        How the first two methods find their sources. ``"pattern"`` fits a few dipoles
        to the design's sensor pattern, and also recovers what they do beside the
        design. ``"alternating"`` is the published lasso; it is slower and less
        accurate.
    sparsity : float | None
        The publication's λ, as a share of the least λ that leaves no source: between 0
        and 1, and the higher the fewer sources. None chooses it by cross-validation.
        It needs ``solver="alternating"`` or ``method="beamformer"``.
    alpha : float
        The publication's α, the weight of the design against the sources' power, as a
        multiple of the value that balances the two. At 0 the design has no say: the
        estimate is the minimum norm, or the plain beamformer.
    max_iter : int
        The most rounds that the solver may take.
    tmin, tmax : float | None
        The times to fit and estimate, in seconds. With one design value per epoch,
        choose the time in which the effect lies.
    picks : str | list | slice | None
        The channels to use. By default, all good ones that the other inputs have too.
    rank : None | "info" | "full" | dict | int
        The most sensor directions to keep. By default it is found from the projectors,
        the SSS header, ``noise_cov`` and the data; ``"full"`` ignores header and data.
    return_generator : bool
        For Epochs, yield the estimates one by one, to save memory.
    return_model : bool
        Also return the fitted model.
    verbose : bool | str | int | None
        The log level, as in MNE.

    Returns
    -------
    stc : source estimate | list | generator
        In A·m, of the class that matches ``forward`` and ``pick_ori``; one per epoch
        for Epochs.
    model : TaskSpecificInverse
        Only with ``return_model=True``.

    See Also
    --------
    TaskSpecificInverse : Maps of the effects, a test, and estimates for new data.
    dynamic_beamformer : Time courses of sources, without a design.

    Notes
    -----
    The nonlinear estimate contains the design, so some source follows it even in pure
    noise. Never decode or test the design on it. Use :meth:`TaskSpecificInverse.score`.

    References
    ----------
    Bahramisharif, A., van Gerven, M. A. J., Schoffelen, J. M., and Heskes, T.
    Task-specific source localization. Chapter 5 of Bahramisharif's thesis on covert
    visual spatial attention.

    Examples
    --------
    The second of three places follows a stimulus, by 10 nA·m per unit of it.

    >>> import mne
    >>> import numpy as np
    >>> import mne_stbeamformer as stb
    >>> montage = mne.channels.make_standard_montage("biosemi32")
    >>> info = mne.create_info(montage.ch_names, 100.0, "eeg").set_montage(montage)
    >>> src = mne.setup_volume_source_space(pos={"rr": np.eye(3) / 20, "nn": np.eye(3)})
    >>> forward = mne.make_forward_solution(info, None, src, mne.make_sphere_model())
    >>> rng = np.random.default_rng(0)
    >>> stimulus, noise = rng.normal(size=3000), rng.normal(0, 1e-6, (32, 3000))
    >>> signal = 1e-8 * forward["sol"]["data"][:, [4]] * stimulus
    >>> raw = mne.io.RawArray(signal + noise, info)
    >>> _, model = stb.task_specific_inverse(raw, forward, stimulus, return_model=True)
    >>> effect = model.get_effect().data[:, 0]
    >>> int(effect.argmax()), round(1e9 * effect.max())
    (1, 10)
    """
    settings = _read_settings(method, solver, lambda2, max_iter, sparsity, alpha)
    check_option("pick_ori", pick_ori, (None, "normal", "vector"))
    forward = oriented_forward(forward, pick_ori)
    layout, rows = SourceLayout.of(forward, vector=pick_ori == "vector"), slice(None)
    if pick_ori == "normal" and layout.n_components == 3:
        layout, rows = layout.along(np.array([0.0, 0.0, 1.0])), NORMALS
    layout.check_room(inst, return_generator, tmin, tmax)
    inst = loaded(inst)
    outputs = read_design(inst, design)
    values = cropped(outputs.values, inst, tmin, tmax)
    is_inside = inside(values)
    check_independent(np.hstack(list(values[is_inside])), outputs.names)
    aligned = align(
        inst, forward, noise_cov=noise_cov, picks=picks, rank=rank, tmin=tmin, tmax=tmax
    )

    sensors = aligned.sensors
    # A slice takes no copy.
    fitted = slice(None) if is_inside.all() else is_inside
    targets = np.hstack(good_pieces(sensors, values[fitted]))
    check_independent(targets, outputs.names, " outside the bad segments")
    samples = np.hstack(good_pieces(sensors, sensors.data[fitted]))
    samples = aligned.frame.whitener @ samples
    seen = design_score.fingerprints(samples)
    fit = fit_task(aligned.gain, samples, targets, settings)
    places = forward["source_rr"]
    _warn_of_places(fit, aligned.gain, places, samples, targets, outputs.names)
    del samples
    if not fit.converged:
        warn(
            f"The solver had not converged after {max_iter} rounds, so the sources may "
            "be misplaced. Raise max_iter."
        )
    model = TaskSpecificInverse(
        aligned.frame,
        layout,
        rows,
        aligned.gain,
        settings,
        replace(outputs, values=np.empty(0)),
        (None, None) if isinstance(inst, mne.io.BaseRaw) else (tmin, tmax),
        fit,
        seen[:: 1 + len(seen) // _KEPT_FINGERPRINTS].copy(),
    )
    stc = model._estimate(sensors, values, return_generator)
    return (stc, model) if return_model else stc


def _read_settings(
    method: str,
    solver: str,
    lambda2: float,
    max_iter: int,
    sparsity: float | None,
    alpha: float,
) -> Settings:
    check_option("method", method, ("nonlinear", "linear", "beamformer", "pinv"))
    check_option("solver", solver, ("pattern", "alternating"))
    check_non_negative("lambda2", lambda2)
    check_non_negative("alpha", alpha)
    check_count("max_iter", max_iter)
    if method == "pinv" and (sparsity is not None or alpha != 1):
        raise ValueError(
            "method='pinv' ignores the design, so it has no use for sparsity or alpha. "
            "Leave them out."
        )
    if sparsity is not None:
        if not isinstance(sparsity, Real) or not 0 < float(sparsity) < 1:
            raise ValueError(
                "sparsity is a share of the penalty that leaves no source, so it must "
                f"lie between 0 and 1, or be None; got {sparsity!r}."
            )
        if solver == "pattern" and method != "beamformer":
            raise ValueError(
                "sparsity is the penalty of the published lasso, and the default "
                "solver counts its dipoles without one. Add solver='alternating'."
            )
        sparsity = float(sparsity)
    return Settings(method, solver, lambda2, max_iter, sparsity, float(alpha))


def _warn_of_places(
    fit: TaskFit,
    gain: Array,
    places: Array,
    samples: Array,
    targets: Array,
    names: list[str],
) -> None:
    """Say why dipoles that explain little may be misplaced, unless they hold still."""
    if fit.missed is None or fit.dipoles is None:
        return
    for output in np.flatnonzero(fit.missed > _MOST_MISSED).tolist():
        found = reliability(
            gain,
            places,
            np.flatnonzero(fit.dipoles[:, output]),
            *pattern_and_noise(samples, targets, output),
        )
        if found.unexplained > REAL_RESIDUAL and found.goodness < _GOOD_FIT:
            warn(
                f"A few dipoles explain only {1 - fit.missed[output]:.0%} of how the "
                f"sensors change with {names[output]!r}, and the rest is more than "
                "noise, so their places mean little. The effect is widespread, or the "
                "head model is wrong. method='pinv' gives a map that assumes no "
                "dipoles."
            )
        elif found.displacement > _MOST_DISPLACEMENT:
            warn(
                f"The main dipole of {names[output]!r} moves by about "
                f"{1e3 * found.displacement:.0f} mm when noise like that of these data "
                "is added, so its place means little. Use more trials, or a design "
                "that follows the response more closely."
            )
