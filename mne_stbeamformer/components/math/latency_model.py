"""What a filter's readings at many shifts say about each trial's amplitude and shift.

A trial is amplitude × template(shift), plus a response that does not move, plus noise.
Amplitudes and shifts are Gaussian, and the noise may have heavy tails. Their means and
spreads are learned from all trials by maximum likelihood.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize, stats
from scipy.special import digamma, gammaln, log_softmax, softmax

from ...core.typing import Array
from .readings import Readings

# In robust deviations: how far one trial counts when the slope is measured.
_EXTREME = 5.0
# The slopes that can be believed; others come from too few trials, or from no jitter.
_KEPT = (0.7, 1.1)
# The log likelihood that a sharper template must gain, which chance seldom gives.
_SHARPER = 3.0
# Shifts that spread over fewer steps of their grid may be noise alone.
_MOVING = 3
# Places among the parameters.
_SHIFT, _SPREAD, _BLUR = 1, 3, 6


@dataclass(frozen=True)
class Posterior:
    """For each trial and shift: its probability, and the amplitude's mean given it.

    The component at each shift is a mixture of the given templates, ``sharpening``.
    ``outputs`` are its readings without the fixed response, ``noise`` their error
    variance, and ``overlap`` what each shift's filter reads of each other shift.
    """

    probability: Array
    amplitude: Array
    outputs: Array
    noise: float
    overlap: Array
    sharpening: Array

    @property
    def components(self) -> Array:
        """Each trial's component, as (trials, shifts) sizes of the given templates."""
        return (self.probability * self.amplitude) @ self.sharpening

    @property
    def clarity(self) -> float:
        """The mean amplitude over one trial's noise."""
        size = np.vecdot(self.probability, self.amplitude).mean()
        return float(abs(size) * np.sqrt(np.diag(self.overlap).mean() / self.noise))


@dataclass(frozen=True)
class Doubts:
    """How well the component is told from the fixed response.

    A shift shows in proportion to the amplitude, so every latency effect shares the
    mean amplitude's relative ``size_error``. An error of the mean shift, in seconds,
    turns a change in amplitude into one in latency. The single trials alone suggest a
    mean amplitude ``size_ratio`` times as large, and ``z`` is their evidence for that.
    """

    size_error: float
    shift_error: float
    size_ratio: float
    z: float


class Model:
    """The likelihood of the readings, on axes in which their noise is white.

    The parameters are the mean amplitude, the mean shift, the logarithms of the
    amplitudes' variance, the shifts' spread, the noise and its degrees of freedom, and
    the blur. An average of jittered trials is the component plus half the jitter's
    variance times its second derivative, so the blur is how much of that to take out.
    The ``mean`` trial has readings of its own, which cancel some of the fixed response.
    """

    def __init__(self, trials: Readings, mean: Readings, shifts: Array) -> None:
        # The optimiser needs parameters near 1, whatever the template's size.
        gain = np.diag(trials.overlap).mean()
        trials, mean = (
            Readings(x.outputs / gain, x.overlap / gain) for x in (trials, mean)
        )
        self.unit = max(np.sqrt(np.median(np.mean(trials.outputs**2, axis=1))), 1e-12)
        white = trials.outputs @ trials.whitener / self.unit
        self.deviations = white - white.mean(axis=0)
        self.templates = trials.overlap @ trials.whitener
        self.mean = mean.outputs.mean(axis=0) @ mean.whitener / self.unit
        self.mean_templates = mean.overlap @ mean.whitener
        self.noise = max(trials.noise / self.unit**2, 1e-8)
        self.seconds = np.ptp(shifts) / 6
        self.shifts = shifts / self.seconds
        self.step = self.shifts[1] - self.shifts[0]
        bends = np.diff(np.eye(len(shifts)), 2, axis=0) / self.step**2
        self.bend = np.pad(bends, ((1, 1), (0, 0)), mode="edge")
        self.bends = self.bend @ self.templates
        self.mean_bends = self.bend @ self.mean_templates

    def fit(self, earlier: "Fit | None" = None, sign: float = 0) -> "Fit":
        """Search from the best match of the mean trial, and from the template's time.

        A fixed response can cancel the component in the mean, so the second search
        starts from an amplitude that the single trials suggest. The template is then
        sharpened, if the trials clearly ask for it. An ``earlier`` fit is only refined.
        A known ``sign`` of the component is kept.
        """
        if earlier is not None:
            start = earlier.parameters
            return Fit(self, self.search(start, [] if start[_BLUR] else [_BLUR]).x)
        gains = np.sum(self.mean_templates**2, axis=1)
        match = self.mean_templates @ self.mean / gains
        best = np.argmax(match * np.sqrt(gains))
        own = np.argmin(np.abs(self.shifts))
        starts = [(match[best], self.shifts[best]), (2.0, 0.0)]
        if match[own] < 0:
            starts.append((match[own], 0.0))
        rest = [*np.log([0.1, max(0.6, self.step), self.noise, 30]), 0]
        fits = [self.search(np.r_[first, rest], [_BLUR]) for first in starts]
        fits = [fit for fit in fits if sign * fit.x[0] >= 0] or fits
        # Amplitudes of both signs can mimic a shift, but describe no component.
        of_one_sign = [fit for fit in fits if abs(fit.x[0]) > np.exp(fit.x[2] / 2)]
        plain = min(of_one_sign or fits, key=lambda fit: fit.fun)
        sharp = self.search(plain.x, [])
        gain = (plain.fun - sharp.fun) * len(self.deviations)
        return Fit(self, sharp.x if gain > _SHARPER else plain.x)

    def evaluate(
        self, parameters: Array, uses_mean: bool = True
    ) -> tuple[float, Array, Posterior]:
        """Return minus the mean log likelihood, its gradient, and the posterior."""
        mean, centre, blur = parameters[[0, _SHIFT, _BLUR]]
        variance, spread, noise, tails = np.exp(parameters[2:6])
        n_trials, n_axes = self.deviations.shape
        templates = self.templates - blur * self.bends
        gains, distance = np.sum(templates**2, axis=1), (self.shifts - centre) / spread
        log_prior = log_softmax(-0.5 * distance**2)
        prior = np.exp(log_prior)
        # Whatever else the mean trial holds is the fixed response.
        in_mean = self.mean_templates - blur * self.mean_bends
        moving = mean * prior @ templates
        trials, fixed = self.deviations + moving, self.mean - mean * prior @ in_mean
        outputs = trials @ templates.T
        surprise, trust = outputs - mean * gains, variance / (noise + variance * gains)
        amplitude = mean + trust * surprise
        misfit = np.sum(trials**2, axis=1, keepdims=True) - mean * outputs
        misfit = np.maximum(misfit - amplitude * surprise, 0)
        # Student's t, with ``tails`` degrees of freedom.
        power, log_misfit = (tails + n_axes) / 2, np.log1p(misfit / (noise * tails))
        joint = log_prior + 0.5 * np.log(trust * noise / variance) - power * log_misfit
        peak = joint.max(axis=1, keepdims=True)
        weights = np.exp(joint - peak)
        total = weights.sum(axis=1, keepdims=True)
        weights /= total
        fit = np.mean(peak + np.log(total)) - n_axes / 2 * np.log(noise * tails)
        fit += gammaln(power) - gammaln(tails / 2)
        # Where the trials cannot tell the two apart, prefer a small fixed response.
        floor = len(fixed) * noise / n_trials
        size = fixed @ fixed + floor
        preference = len(fixed) / (2 * n_trials) * uses_mean
        fit -= preference * np.log(size)

        # The chain rule, from the misfit back to the parameters.
        shares, by_size = weights.mean(axis=0), preference / size
        slopes = weights * (power / n_trials) / (noise * tails + misfit)
        pulls, surprises = slopes * amplitude, slopes * surprise
        by_moving = 2 * (pulls.sum(axis=0) @ templates - slopes.sum(axis=1) @ trials)
        by_fixed = 2 * by_size * fixed
        by_weights = templates @ by_moving + in_mean @ by_fixed
        by_gains = -np.sum(pulls * amplitude, axis=0) - shares * trust / 2
        by_templates = 2 * (pulls.T @ trials + by_gains[:, None] * templates)
        by_templates += mean * np.outer(prior, by_moving)
        by_prior = shares + mean * prior * by_weights
        by_prior -= prior * by_prior.sum()
        left = 1 - trust * gains
        by_variance = np.sum(surprises * surprise, axis=0) @ (trust * left)
        by_variance -= shares @ (trust * gains) / 2
        by_scale = np.vdot(slopes, misfit) - n_axes / 2
        by_tails = digamma(power) - digamma(tails / 2)
        by_tails -= np.vdot(weights, log_misfit) / n_trials
        gradient = [
            2 * surprises.sum(axis=0) @ left + prior @ by_weights,
            by_prior @ distance / spread,
            by_variance,
            by_prior @ distance**2,
            by_scale - by_variance - by_size * floor,
            by_scale + tails / 2 * by_tails,
            -np.vdot(by_templates, self.bends)
            - mean * prior @ self.mean_bends @ by_fixed,
        ]
        posterior = Posterior(
            weights,
            self.unit * amplitude,
            self.unit * outputs,
            self.unit**2 * noise,
            templates @ templates.T,
            np.eye(len(prior)) - blur * self.bend,
        )
        return -fit, -np.array(gradient), posterior

    def search(
        self, start: Array, held: list[int], uses_mean: bool = True
    ) -> optimize.OptimizeResult:
        """Maximise the likelihood over all parameters but the ``held`` ones."""
        least, most = [1e-9, self.step, 1e-9, 3], [1e9, 6, 1e9, 1e3]
        bounds = np.array(
            [(-np.inf, np.inf), self.shifts[[0, -1]], *np.log([least, most]).T, (0, 1)]
        )
        bounds[held] = start[held, None]
        return optimize.minimize(
            lambda parameters: self.evaluate(parameters, uses_mean)[:2],
            start,
            method="L-BFGS-B",
            jac=True,
            bounds=bounds,
            options={"ftol": 1e-9, "gtol": 1e-4},
        )


@dataclass(frozen=True)
class Fit:
    """A model, and its most likely parameters."""

    model: Model
    parameters: Array

    @cached_property
    def posterior(self) -> Posterior:
        """What the model says of each trial."""
        return self.model.evaluate(self.parameters)[2]

    def doubts(self) -> Doubts:
        """Measure the errors, and fit once more without the mean trial."""
        model, best = self.model, self.parameters
        size_error, shift_error = self._errors()[:2]
        free = model.search(best, [_SHIFT, _BLUR], uses_mean=False)
        gain = len(model.deviations) * (model.evaluate(best, False)[0] - free.fun)
        ratio = free.x[0] / best[0] if best[0] else np.nan
        # Trials that hardly move say nothing about the size of what moves.
        moves = np.exp(best[_SPREAD]) > _MOVING * model.step
        z = moves * np.sign(ratio - 1) * np.sqrt(2 * max(gain, 0))
        return Doubts(size_error, shift_error * model.seconds, ratio, z)

    def _errors(self) -> Array:
        """Return standard errors by curvature; the mean amplitude's is relative."""
        evaluate, best = self.model.evaluate, self.parameters
        scale = np.array([best[0], 1, 1, 1, 1])
        changes = [
            evaluate(best + step)[1] - evaluate(best - step)[1]
            for step in 0.02 * scale[:, None] * np.eye(5, len(best))
        ]
        curvature = np.array(changes)[:, :5] * scale * len(self.model.deviations) / 0.04
        # A spread at its bound has no curvature, and is then taken to be roughly known.
        values, axes = np.linalg.eigh((curvature + curvature.T) / 2)
        return np.sqrt(axes**2 @ (1 / np.maximum(values, 1)))


def unshrunk_shifts(posterior: Posterior, shifts: Array) -> Array:
    """Return a shift for each trial whose expectation is the true one.

    The posterior mean is drawn toward the prior. What it leaves unexplained is still in
    the readings, and a linear filter turns that back into seconds. Being linear, the
    filter follows a change in the mean shift whatever the distribution of the noise.
    """
    p, pull = posterior.probability, posterior.probability * posterior.amplitude
    overlap = posterior.overlap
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


def unbiased_amplitudes(posterior: Posterior) -> Array:
    """Average the readings over the likely shifts, without the bias of choosing.

    Noise raises both a shift's reading and its probability. Stein's lemma gives the
    expected size of that bias, which is subtracted. What remains falls short wherever
    a wrong shift was likely, and is scaled up by the mean of that loss.
    """
    p, overlap = posterior.probability, posterior.overlap
    pull, gains = p * posterior.amplitude, np.diag(overlap)
    bias = np.sum(pull - p * (pull @ overlap) / gains, axis=1)
    readings = np.sum(p * posterior.outputs / gains, axis=1) - bias
    # Trials without the component have no timing to get wrong.
    presence = np.abs(pull.sum(axis=1))
    kept = np.average(np.sum(p * (p @ overlap) / gains, axis=1), weights=presence)
    return readings / kept
