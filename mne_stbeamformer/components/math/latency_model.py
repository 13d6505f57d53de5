"""What a filter's readings at many shifts say about each trial's amplitude and shift.

A trial is amplitude × template(shift), plus a response that does not move, plus noise.
Amplitudes and shifts are Gaussian, and the noise may have heavy tails. Their means and
spreads are learned from all trials by maximum likelihood.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import optimize, stats
from scipy.special import gammaln, log_softmax, softmax

from ...core.typing import Array

# In robust deviations: how far one trial counts when the slope is measured.
_EXTREME = 5.0
# The slopes that can be believed; others come from too few trials, or from no jitter.
_KEPT = (0.7, 1.1)


@dataclass(frozen=True)
class Posterior:
    """For each trial and shift: its probability, and the amplitude's mean given it.

    ``outputs`` are the readings without the fixed response, and ``noise`` their error
    variance.
    """

    probability: Array
    amplitude: Array
    outputs: Array
    noise: float


class _Model:
    """The likelihood of the readings, on axes in which their noise is white."""

    def __init__(self, outputs: Array, overlap: Array, shifts: Array) -> None:
        values, axes = np.linalg.eigh(overlap)
        kept = values > 1e-3 * values[-1]
        to_white = axes[:, kept] / np.sqrt(values[kept])
        # The optimiser needs parameters near 1, whatever the template's size.
        self.unit = max(np.sqrt(np.median(np.mean(outputs**2, axis=1))), 1e-12)
        white = outputs @ to_white / self.unit
        self.mean, self.deviations = white.mean(axis=0), white - white.mean(axis=0)
        self.templates = overlap @ to_white
        self.gains = np.sum(self.templates**2, axis=1)
        self.shifts = 6 * shifts / np.ptp(shifts)

    def fit(self) -> Array:
        """Search from the best match of the mean trial, and from the template's time.

        A fixed response can cancel the component in the mean, so the second search
        starts from an amplitude that the single trials suggest.
        """
        match = self.templates @ self.mean / self.gains
        best = np.argmax(match * np.sqrt(self.gains))
        own = np.argmin(np.abs(self.shifts))
        starts = [(match[best], self.shifts[best]), (2.0, 0.0)]
        if match[own] < 0:
            starts.append((match[own], 0.0))
        fits = [self._search(*start) for start in starts]
        return min(fits, key=lambda fit: fit.fun).x

    def evaluate(self, parameters: Array) -> tuple[float, Posterior]:
        """Return minus the log likelihood per trial, and the posterior."""
        mean, centre = parameters[:2]
        variance, spread, noise, tails = np.exp(parameters[2:])
        n_trials, n_axes = self.deviations.shape
        log_prior = log_softmax(-0.5 * ((self.shifts - centre) / spread) ** 2)
        # Whatever else the mean trial holds is the fixed response.
        moving = mean * np.exp(log_prior) @ self.templates
        trials = self.deviations + moving
        outputs = trials @ self.templates.T
        surprise = outputs - mean * self.gains
        change = surprise * (variance / (noise + variance * self.gains))
        misfit = np.sum(trials**2, axis=1, keepdims=True) - mean * outputs
        misfit = np.maximum(misfit - (mean + change) * surprise, 0) / noise
        # Student's t, with ``tails`` degrees of freedom.
        joint = log_prior - 0.5 * np.log1p(variance * self.gains / noise)
        joint = joint - (tails + n_axes) / 2 * np.log1p(misfit / tails)
        peak = joint.max(axis=1, keepdims=True)
        weights = np.exp(joint - peak)
        total = weights.sum(axis=1, keepdims=True)
        fit = np.mean(peak + np.log(total)) - n_axes / 2 * np.log(noise * tails)
        fit += gammaln((tails + n_axes) / 2) - gammaln(tails / 2)
        # Where the trials cannot tell the two apart, prefer a small fixed response.
        fixed = np.sum((self.mean - moving) ** 2) + n_axes * noise / n_trials
        fit -= n_axes / 2 * np.log(fixed) / n_trials
        return -fit, Posterior(
            weights / total,
            self.unit * (mean + change),
            self.unit * outputs,
            self.unit**2 * noise,
        )

    def size_error(self, parameters: Array) -> float:
        """Return the relative standard error of the mean amplitude, by curvature."""
        steps = 0.02 * np.diag([parameters[0], 1, 1, 1, 1, 0])[:5]
        curvature = np.zeros((len(steps), len(steps)))
        for i, j in zip(*np.triu_indices(len(steps)), strict=True):
            for a, b in product((1, -1), repeat=2):
                moved = parameters + a * steps[i] + b * steps[j]
                curvature[i, j] += a * b * self.evaluate(moved)[0]
            curvature[j, i] = curvature[i, j]
        curvature *= len(self.deviations) / (4 * 0.02**2)
        # A spread at its bound has no curvature, and is then taken to be roughly known.
        values, axes = np.linalg.eigh(curvature)
        return float(np.sqrt(axes[0] ** 2 @ (1 / np.maximum(values, 1))))

    def _search(self, mean: float, centre: float) -> optimize.OptimizeResult:
        noise = max(np.median(self.deviations**2) * 2, 1e-8)
        step = self.shifts[1] - self.shifts[0]
        least, most = [1e-9, step, 1e-9, 3], [1e9, 6, 1e9, 1e3]
        return optimize.minimize(
            lambda parameters: self.evaluate(parameters)[0],
            [mean, centre, *np.log([0.1, max(0.6, step), noise, 30])],
            method="L-BFGS-B",
            # One-sided differences would let rounding move the result by 1e-5.
            jac="3-point",
            bounds=[
                (None, None),
                (self.shifts[0], self.shifts[-1]),
                *np.log([least, most]).T,
            ],
            options={"ftol": 1e-10, "gtol": 1e-5},
        )


def infer(outputs: Array, overlap: Array, shifts: Array) -> tuple[Posterior, float]:
    """Learn the spread of amplitudes, shifts and noise, and return the posterior.

    With it comes the relative error of the mean amplitude. A shift shows in proportion
    to the amplitude, so every latency effect shares that error.
    """
    model = _Model(outputs, overlap, shifts)
    parameters = model.fit()
    return model.evaluate(parameters)[1], model.size_error(parameters)


def unshrunk_shifts(posterior: Posterior, overlap: Array, shifts: Array) -> Array:
    """Return a shift for each trial whose expectation is the true one.

    The posterior mean is drawn toward the prior. What it leaves unexplained is still in
    the readings, and a linear filter turns that back into seconds. Being linear, the
    filter follows a change in the mean shift whatever the distribution of the noise.
    """
    p, pull = posterior.probability, posterior.probability * posterior.amplitude
    shares, amplitude = p.mean(axis=0), pull.sum(axis=1).mean()
    offsets = shifts - shares @ shifts
    # Aim for a straight response over more than the shifts that were seen.
    reach = max(np.sqrt(shares @ offsets**2), np.ptp(shifts) / 8)
    aim = softmax(-0.5 * (offsets / reach) ** 2)
    system = amplitude**2 / posterior.noise * aim[:, None] * overlap
    weights = np.linalg.solve(system + np.eye(len(shifts)), aim * offsets)
    response = overlap @ weights
    slope = shares @ (offsets * response) / (shares @ offsets**2)
    if not abs(slope * amplitude) > 0:
        return np.full(len(p), np.nan)
    # A shift shows in proportion to the amplitude, but a small divisor adds noise.
    sizes = amplitude * np.maximum(pull.sum(axis=1) / amplitude, 0.5)
    rest = (posterior.outputs @ weights - pull @ response) / (slope * sizes)
    found = p @ offsets + rest
    # The divisor holds the same noise as the reading, which flattens the slope on the
    # true shift. That covaries with any estimate as its own posterior mean does.
    limit = _EXTREME * stats.median_abs_deviation(found, scale="normal")
    kept = np.mean(np.clip(found, -limit, limit) * (p @ offsets)) / (
        shares @ offsets**2
    )
    return shares @ shifts + found / np.clip(kept, *_KEPT)


def unbiased_amplitudes(posterior: Posterior, overlap: Array) -> Array:
    """Average the readings over the likely shifts, without the bias of choosing.

    Noise raises both a shift's reading and its probability. Stein's lemma gives the
    expected size of that bias, which is subtracted. What remains falls short wherever
    a wrong shift was likely, and is scaled up by the mean of that loss.
    """
    p, gains = posterior.probability, np.diag(overlap)
    pull = p * posterior.amplitude
    bias = np.sum(pull - p * (pull @ overlap) / gains, axis=1)
    readings = np.sum(p * posterior.outputs / gains, axis=1) - bias
    # Trials without the component have no timing to get wrong.
    presence = np.abs(pull.sum(axis=1))
    kept = np.average(np.sum(p * (p @ overlap) / gains, axis=1), weights=presence)
    return readings / kept
