"""Whether dipoles that explain little of a sensor pattern are in a sure place even so.

An average of few trials is mostly noise, and its one response has no repetition that
would tell how much. The patterns of the design, shifted in time, show that noise. They
are compared without whitening by the residuals, which would hide it: few samples can
fit their own noise.
"""

from dataclasses import dataclass

import numpy as np

from ....core.typing import Array
from ..filters import apply_right, principal_orientations

_N_SHIFTS = 21


@dataclass(frozen=True)
class Reliability:
    """What the noise does to the dipoles of one output.

    ``goodness`` is the share of the pattern's power that they explain, and
    ``unexplained`` the power that they leave, over what noise alone would leave.
    ``displacement`` is how far the main dipole typically moves if noise is added.
    """

    goodness: float
    unexplained: float
    displacement: float


def reliability(
    gain: Array, places: Array, chosen: Array, pattern: Array, noise: Array
) -> Reliability:
    """Judge the ``chosen`` locations of a pattern by (shifts, sensors) noise."""
    fields = principal_orientations(gain)[2]

    def beside(locations: Array | list[int], values: Array) -> Array:
        rows = fields[locations].reshape(-1, len(pattern))
        inverse = np.linalg.pinv(rows, rtol=1e-6)
        flat = values.reshape(-1, len(pattern))
        return (flat - flat @ inverse @ rows).reshape(values.shape)

    def best_addition(locations: list[int], patterns: Array) -> Array:
        candidates = principal_orientations(beside(locations, fields))[2]
        candidates[locations] = 0
        return np.sum(apply_right(candidates, patterns.T) ** 2, axis=1).argmax(axis=0)

    left, chance = (
        np.mean(beside(chosen, part) ** 2) for part in (pattern[None], noise)
    )
    losses = [
        np.sum(beside(chosen[chosen != one], pattern[None]) ** 2) for one in chosen
    ]
    main = chosen[np.argmax(losses)]
    others = chosen[chosen != main].tolist()
    first = best_addition(others, pattern + noise)
    # A second source, as in the other hemisphere, may take the dipole away from a place
    # that is right. So that place may also come second.
    second = np.empty_like(first)
    for location in np.unique(first):
        same = first == location
        second[same] = best_addition([*others, location], pattern + noise[same])
    distances = np.linalg.norm(places[[first, second]] - places[main], axis=2)
    return Reliability(
        float(1 - left / np.mean(pattern**2)),
        float(left / chance) if chance else np.inf,
        float(np.median(distances.min(axis=0))),
    )


def pattern_and_noise(
    sensors: Array, design: Array, output: int
) -> tuple[Array, Array]:
    """Return an output's slopes, and (shifts, sensors) slopes that are noise alone."""
    regression = np.linalg.pinv(design)
    own = regression[:, output]
    lags = np.linspace(0, len(own), _N_SHIFTS + 2)[1:-1].astype(int)
    noise = np.empty((_N_SHIFTS, len(sensors)))
    for row, lag in enumerate(lags):
        shifted = np.roll(own, lag)
        shifted -= regression @ (design @ shifted)
        # A periodic design equals some of its shifts, which leaves nothing of them.
        size = np.maximum(np.linalg.norm(shifted) / np.linalg.norm(own), 1e-3)
        noise[row] = sensors @ shifted / size
    return sensors @ own, noise
