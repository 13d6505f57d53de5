"""What a filter's readings at many shifts say about each trial's amplitude and shift.

A trial is amplitude × template(shift), plus a response that does not move, plus noise.
Amplitudes and shifts are Gaussian, and the noise may have heavy tails. Their means and
spreads are learned from all trials by maximum likelihood.
"""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, stats
from scipy.special import digamma, gammaln, log_softmax, softmax

from ...core.typing import Array

# In robust deviations: how far one trial counts when the slope is measured.
_EXTREME = 5.0
# The slopes that can be believed; others come from too few trials, or from no jitter.
_KEPT = (0.7, 1.1)
# The log likelihood that a sharper template must gain, which chance seldom gives.
_SHARPER = 3.0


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


class _Model:
    """The likelihood of the readings, on axes in which their noise is white.

    The parameters are the mean amplitude, the mean shift, the logarithms of the
    amplitudes' variance, the shifts' spread, the noise and its degrees of freedom, and
    the blur. An average of jittered trials is the component plus half the jitter's
    variance times its second derivative, so the blur is how much of that to take out.
    """

    def __init__(self, outputs: Array, overlap: Array, shifts: Array) -> None:
        values, axes = np.linalg.eigh(overlap)
        kept = values > 1e-3 * values[-1]
        to_white = axes[:, kept] / np.sqrt(values[kept])
        # The optimiser needs parameters near 1, whatever the template's size.
        self.unit = max(np.sqrt(np.median(np.mean(outputs**2, axis=1))), 1e-12)
        white = outputs @ to_white / self.unit
        self.mean, self.deviations = white.mean(axis=0), white - white.mean(axis=0)
        self.templates = overlap @ to_white
        self.shifts = 6 * shifts / np.ptp(shifts)
        self.step = self.shifts[1] - self.shifts[0]
        bends = np.diff(np.eye(len(shifts)), 2, axis=0) / self.step**2
        self.bend = np.pad(bends, ((1, 1), (0, 0)), mode="edge")
        self.bends = self.bend @ self.templates

    def fit(self) -> Array:
        """Search from the best match of the mean trial, and from the template's time.

        A fixed response can cancel the component in the mean, so the second search
        starts from an amplitude that the single trials suggest. The template is then
        sharpened, if the trials clearly ask for it.
        """
        gains = np.sum(self.templates**2, axis=1)
        match = self.templates @ self.mean / gains
        best = np.argmax(match * np.sqrt(gains))
        own = np.argmin(np.abs(self.shifts))
        starts = [(match[best], self.shifts[best]), (2.0, 0.0)]
        if match[own] < 0:
            starts.append((match[own], 0.0))
        noise = max(np.median(self.deviations**2) * 2, 1e-8)
        rest = [*np.log([0.1, max(0.6, self.step), noise, 30]), 0]
        fits = [self._search(np.r_[first, rest], 0) for first in starts]
        # Amplitudes of both signs can mimic a shift, but describe no component.
        of_one_sign = [fit for fit in fits if abs(fit.x[0]) > np.exp(fit.x[2] / 2)]
        plain = min(of_one_sign or fits, key=lambda fit: fit.fun)
        sharp = self._search(plain.x, 1)
        gain = (plain.fun - sharp.fun) * len(self.deviations)
        return sharp.x if gain > _SHARPER else plain.x

    def evaluate(self, parameters: Array) -> tuple[float, Array, Posterior]:
        """Return minus the mean log likelihood, its gradient, and the posterior."""
        mean, centre, blur = parameters[[0, 1, 6]]
        variance, spread, noise, tails = np.exp(parameters[2:6])
        n_trials, n_axes = self.deviations.shape
        templates = self.templates - blur * self.bends
        gains, distance = np.sum(templates**2, axis=1), (self.shifts - centre) / spread
        log_prior = log_softmax(-0.5 * distance**2)
        prior = np.exp(log_prior)
        # Whatever else the mean trial holds is the fixed response.
        moving = mean * prior @ templates
        trials, fixed = self.deviations + moving, self.mean - moving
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
        floor = n_axes * noise / n_trials
        size = fixed @ fixed + floor
        preference = n_axes / (2 * n_trials)
        fit -= preference * np.log(size)

        # The chain rule, from the misfit back to the parameters.
        shares, by_size = weights.mean(axis=0), preference / size
        slopes = weights * (power / n_trials) / (noise * tails + misfit)
        pulls, surprises = slopes * amplitude, slopes * surprise
        by_moving = 2 * (pulls.sum(axis=0) @ templates - slopes.sum(axis=1) @ trials)
        by_moving += 2 * by_size * fixed
        by_gains = -np.sum(pulls * amplitude, axis=0) - shares * trust / 2
        by_templates = 2 * (pulls.T @ trials + by_gains[:, None] * templates)
        by_templates += mean * np.outer(prior, by_moving)
        by_prior = shares + mean * prior * (templates @ by_moving)
        by_prior -= prior * by_prior.sum()
        left = 1 - trust * gains
        by_variance = np.sum(surprises * surprise, axis=0) @ (trust * left)
        by_variance -= shares @ (trust * gains) / 2
        by_scale = np.vdot(slopes, misfit) - n_axes / 2
        by_tails = digamma(power) - digamma(tails / 2)
        by_tails -= np.vdot(weights, log_misfit) / n_trials
        gradient = [
            2 * surprises.sum(axis=0) @ left + prior @ templates @ by_moving,
            by_prior @ distance / spread,
            by_variance,
            by_prior @ distance**2,
            by_scale - by_variance - by_size * floor,
            by_scale + tails / 2 * by_tails,
            -np.vdot(by_templates, self.bends),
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

    def size_error(self, parameters: Array) -> float:
        """Return the relative standard error of the mean amplitude, by curvature."""
        scale = np.array([parameters[0], 1, 1, 1, 1])
        changes = [
            self.evaluate(parameters + step)[1] - self.evaluate(parameters - step)[1]
            for step in 0.02 * scale[:, None] * np.eye(5, len(parameters))
        ]
        curvature = np.array(changes)[:, :5] * scale * len(self.deviations) / 0.04
        # A spread at its bound has no curvature, and is then taken to be roughly known.
        values, axes = np.linalg.eigh((curvature + curvature.T) / 2)
        return float(np.sqrt(axes[0] ** 2 @ (1 / np.maximum(values, 1))))

    def _search(self, start: Array, most_blur: float) -> optimize.OptimizeResult:
        least, most = [1e-9, self.step, 1e-9, 3], [1e9, 6, 1e9, 1e3]
        return optimize.minimize(
            lambda parameters: self.evaluate(parameters)[:2],
            start,
            method="L-BFGS-B",
            jac=True,
            bounds=[
                (None, None),
                (self.shifts[0], self.shifts[-1]),
                *np.log([least, most]).T,
                (0, most_blur),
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
    return model.evaluate(parameters)[2], model.size_error(parameters)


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
