"""A linear dynamical system whose state is seen during training.

The state follows s[t] = A s[t-1] + w and the features x[t] = C s[t] + v, both without
their means. The features reach the filter only as the evidence CᵀR⁻¹x, so each step
works on matrices of the size of the state.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from ...core.folds import held_out_blocks
from ...core.typing import Array
from .ridge import slopes

NOISE_SCALES = np.logspace(-4, 3, 15)


@dataclass(frozen=True)
class System:
    """A, cov(w), the first state's covariance, C, cov(v) = R, and R⁻¹C.

    ``growth`` is what the least-squares A was divided by, to make it stable.
    """

    transition: Array
    process_cov: Array
    initial_cov: Array
    observation: Array
    noise_cov: Array
    weights: Array
    growth: float = 1.0

    @property
    def information(self) -> Array:
        """CᵀR⁻¹C: the precision that one sample adds to the state."""
        return self.observation.T @ self.weights

    def with_noise_scale(self, scale: float) -> "System":
        """Return the system with its observation noise multiplied."""
        return replace(
            self, noise_cov=self.noise_cov * scale, weights=self.weights / scale
        )


def fit_system(
    scores: Array, targets: Array, starts: Array, penalty: float, velocity: bool
) -> System:
    """Fit by least squares. ``starts`` is true at the first sample of each run.

    With ``velocity`` the state also holds the last step, which no feature sees.
    """
    states = np.hstack([targets, _steps(targets, starts)]) if velocity else targets
    follows = np.flatnonzero(~starts)
    before, after = states[follows - 1], states[follows]
    transition = slopes(before, after).T
    growth = max(1.0, float(np.abs(np.linalg.eigvals(transition)).max()))
    transition /= growth
    observation = slopes(targets, scores).T
    noise_cov = _second_moment(scores - targets @ observation.T)
    observation = np.pad(observation, [(0, 0), (0, velocity * targets.shape[1])])
    noise_cov[np.diag_indices_from(noise_cov)] += penalty
    return System(
        transition,
        _second_moment(after - before @ transition.T),
        _second_moment(states),
        observation,
        noise_cov,
        linalg.cho_solve(linalg.cho_factor(noise_cov), observation),
        growth,
    )


def held_out_errors(
    scores: Array,
    states: Array,
    starts: Array,
    penalty: float,
    velocity: bool,
    causal: bool,
    columns: Sequence[Array] | None = None,
    noise_scales: Array = NOISE_SCALES,
) -> Array:
    """Return the mean squared error in held-out blocks, for each factor on R.

    The model takes both kinds of noise as white. Overlapping windows and smooth
    movements make them anything but, so the fitted balance of the two is far off.
    ``columns`` has the features to use for each block. The errors are zero if no
    block can be held out.
    """
    loss, n_scored = np.zeros(len(noise_scales)), 0
    for fold, (block, scored) in enumerate(held_out_blocks(len(scores))):
        used = scores if columns is None else scores[:, columns[fold]]
        cut = starts.copy()
        cut[block.stop : block.stop + 1] = cut[scored.start] = True
        rest = [np.delete(a, block, axis=0) for a in (used, states, cut)]
        if rest[2].all():
            continue
        x_mean, s_mean = rest[0].mean(axis=0), rest[1].mean(axis=0)
        system = fit_system(
            rest[0] - x_mean, rest[1] - s_mean, rest[2], penalty, velocity
        )
        x, s = used[scored] - x_mean, states[scored] - s_mean
        n_scored += s.size
        for index, scale in enumerate(noise_scales):
            tracked = track(system.with_noise_scale(scale), x, cut[scored], causal)
            loss[index] += np.sum((tracked[:, : s.shape[1]] - s) ** 2)
    return loss / max(n_scored, 1)


def track(system: System, features: Array, starts: Array, causal: bool) -> Array:
    """Return the Kalman filter's states, or the smoother's, restarting at each run."""
    transition, information = system.transition, system.information
    positions = np.arange(len(features))
    age = positions - np.maximum.accumulate(positions * starts)
    covs = _predicted_covs(system, age.max() + 1)
    # I - KC for the Kalman gain K, in the information form.
    updates = np.linalg.inv(np.eye(len(transition)) + covs @ information)
    age = np.minimum(age, len(covs) - 1)
    continues = ~starts[:, None, None]

    evidence = features @ system.weights
    filtered = _recursion(
        (updates @ transition)[age] * continues, _apply((updates @ covs)[age], evidence)
    )
    if causal:
        return filtered
    # Durbin and Koopman's backward pass, which inverts no state covariance.
    predicted = np.roll(filtered, 1, axis=0) @ transition.T * continues[:, 0]
    innovation = _apply(updates.mT[age], evidence - predicted @ information)
    backward = (transition @ updates).mT[age] * np.roll(continues, -1, axis=0)
    return predicted + _apply(
        covs[age], _recursion(backward[::-1], innovation[::-1])[::-1]
    )


def filter_step(
    system: System, mean: Array, cov: Array, features: Array
) -> tuple[Array, Array, Array]:
    """Return the filtered state, then the next sample's prior mean and covariance."""
    transition = system.transition
    update = np.linalg.inv(np.eye(len(mean)) + cov @ system.information)
    state = update @ (mean + cov @ (features @ system.weights))
    cov = transition @ update @ cov @ transition.T + system.process_cov
    return state, transition @ state, cov


def _predicted_covs(system: System, n_steps: int) -> Array:
    """Return the prior covariance of each step of a run, until it has settled.

    One step maps P to Q + A(I + PJ)⁻¹PAᵀ. Two such maps make a third of the same form,
    so each pass doubles the number of known steps.
    """
    a, q, j = system.transition, system.process_cov, system.information
    identity = np.eye(len(a))
    covs = system.initial_cov[None]
    while len(covs) < n_steps:
        later = q + a @ np.linalg.solve(identity + covs @ j, covs) @ a.T
        variance = np.abs(np.diag(later[-1]))
        tolerance = 1e-13 * np.sqrt(np.outer(variance, variance))
        if np.all(np.abs(later[-1] - covs[-1]) <= tolerance):
            break
        covs = np.concatenate([covs, later])
        update = np.linalg.inv(identity + q @ j)
        a, q, j = a @ update @ a, q + a @ update @ q @ a.T, j + a.T @ j @ update @ a
    return covs


def _recursion(gains: Array, inputs: Array) -> Array:
    """Return x[t] = gains[t] x[t-1] + inputs[t], by merging steps in pairs."""
    outputs = inputs.copy()
    if len(inputs) > 1:
        odd, even = slice(1, None, 2), slice(0, -1, 2)
        outputs[odd] = _recursion(
            gains[odd] @ gains[even], _apply(gains[odd], inputs[even]) + inputs[odd]
        )
        outputs[2::2] += _apply(gains[2::2], outputs[1:-1:2])
    return outputs


def _steps(targets: Array, starts: Array) -> Array:
    """Return each sample's change since the last; a run starts at its first speed."""
    steps = np.diff(targets, axis=0, prepend=targets[:1]) * ~starts[:, None]
    first = np.flatnonzero(starts[:-1])
    steps[first] = steps[first + 1]
    return steps


def _apply(matrices: Array, vectors: Array) -> Array:
    return np.einsum("tij,tj->ti", matrices, vectors)


def _second_moment(samples: Array) -> Array:
    return samples.T @ samples / len(samples)
