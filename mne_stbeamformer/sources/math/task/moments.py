"""Second moments of sensors and design, which are all that the task models need."""

from dataclasses import dataclass

import numpy as np

from ....core.typing import Array


@dataclass(frozen=True)
class Moments:
    """Mean products of centred sensors x and design y, over ``n_samples`` samples."""

    xx: Array
    xy: Array
    yy: Array
    n_samples: int

    @classmethod
    def of(cls, sensors: Array, design: Array) -> "Moments":
        """Return the moments of centred (rows, samples) arrays."""
        n = sensors.shape[1]
        return cls(
            sensors @ sensors.T / n, sensors @ design.T / n, design @ design.T / n, n
        )

    def without(self, part: "Moments") -> "Moments":
        """Return the moments of the samples that are not in ``part``."""
        n = self.n_samples - part.n_samples
        whole, share = self.n_samples / n, part.n_samples / n
        return Moments(
            whole * self.xx - share * part.xx,
            whole * self.xy - share * part.xy,
            whole * self.yy - share * part.yy,
            n,
        )

    @property
    def pattern(self) -> Array:
        """The (sensors, outputs) slopes of the sensors on the design."""
        return np.linalg.solve(self.yy, self.xy.T).T

    @property
    def residual(self) -> Array:
        """The covariance of what the design leaves unexplained in the sensors."""
        return self.xx - self.pattern @ self.xy.T

    @property
    def least_squares(self) -> Array:
        """The (outputs, sensors) slopes of the design on the sensors."""
        return self.xy.T @ np.linalg.pinv(self.xx, rtol=1e-12, hermitian=True)

    def of_prediction(self) -> "Moments":
        """Return the moments with the design replaced by its least-squares fit."""
        return Moments(self.xx, self.xy, self.least_squares @ self.xy, self.n_samples)


def fold_moments(sensors: Array, design: Array, n_folds: int = 5) -> list[Moments]:
    """Return the moments of consecutive runs of samples."""
    n_folds = min(n_folds, sensors.shape[1])
    parts = (np.array_split(values, n_folds, axis=1) for values in (sensors, design))
    return [Moments.of(x, y) for x, y in zip(*parts, strict=True)]
