"""What a direction is decoded from and how, and the features that this gives."""

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from ..._mne.exchangeable import Blocks
from ..._runtime.memory import check_draw_memory
from ..._runtime.messages import check_option
from ...core.folds import CV
from ...core.typing import Array, Picks, Seed
from ..covariances import coefficient_rows, tangent_features
from ..rows import Rows, power_rows, sampling_rate
from ..spectra import Band, log_power, make_band
from .cross_decoding import Problem

Features: TypeAlias = Literal["power", "covariance"]


class Labels(NamedTuple):
    """The arguments that hold a value for each of one person's epochs or samples."""

    target: Any
    groups: Any = None
    blocks: Blocks = None


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The arguments of ``decode_direction`` that are the same for everyone."""

    decoder: Any
    features: Features = "power"
    fmin: float
    fmax: float
    window: float
    step: float
    picks: Picks
    tmin: float | None
    tmax: float | None
    planar: bool = False
    cv: CV
    pairwise: bool = False
    n_shifts: int = 0
    rng: Seed = None

    def __post_init__(self) -> None:
        check_option("features", self.features, ("power", "covariance"))
        if self.planar and self.features == "covariance":
            raise ValueError(
                "The covariance already holds every gradient of the sensors. Leave "
                "planar out, or use features='power'."
            )
        if not isinstance(self.n_shifts, int | np.integer) or self.n_shifts < 0:
            raise ValueError(
                f"n_shifts must be an integer from 0 up; got {self.n_shifts!r}."
            )
        check_draw_memory(self.n_shifts, 4, "n_shifts")

    @property
    def standardizes(self) -> bool:
        """Whether features are z-scored, which would bend the tangent space."""
        return self.features == "power"

    def band(self, inst: Any) -> Band:
        """Return the band and its windows, at the data's sampling rate."""
        sfreq = sampling_rate(inst)
        return make_band(sfreq, self.fmin, self.fmax, self.window, self.step)

    def rows(self, inst: Any, target: Any) -> Rows:
        """Return the power or the Fourier coefficients of each window or epoch."""
        where = self.band(inst), self.picks, self.tmin, self.tmax
        if self.features == "power":
            rows = power_rows(inst, *where, self.planar)
        else:
            rows = coefficient_rows(inst, *where)
        if rows.continuous and isinstance(target, str) and target in rows.info.ch_names:
            raise ValueError(
                f"The target {target!r} is among the channels to decode from. Leave it "
                "out of picks, or give it the type 'misc'."
            )
        return rows

    def power(self, rows: Rows) -> Array:
        """Return the (rows, channels) band power, whichever the features are."""
        if self.features == "power":
            return rows.values.mean(axis=-1)
        squares = np.mean(rows.values**2, axis=-1)
        return squares.reshape(len(squares), rows.info["nchan"], -1).sum(axis=-1)

    def split_features(self, rows: Rows, problem: Problem) -> list[Array]:
        """Return the features of all rows, for each of the problem's splits."""
        if self.features == "covariance":
            return tangent_features(rows, [train for train, _ in problem.splits])
        return [log_power(self.power(rows), rows.info.ch_names)] * len(problem.splits)
