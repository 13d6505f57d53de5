"""What filters must pass and cancel, and the errors in it that they forgive."""

from dataclasses import dataclass

import numpy as np

from ...core.subspace import Subspace
from ...core.typing import Array
from .alignment import shifted

# The change of output that counts as much as all the noise: for an error of the
# filter's own template, and for one of a cancelled template that is as strong.
_OWN_SLACK, _NULL_SLACK = 0.5, 0.05
_WIDTH_SHARE = 0.4


@dataclass(frozen=True)
class Targets:
    """Templates to measure, templates to cancel, and likely errors of both.

    ``fixed`` holds the nulls and then the errors. The measured templates come before
    them, and may change with the fold. ``owners`` says whose each error is.
    """

    n_measured: int
    fixed: Array
    owners: Array

    @classmethod
    def exact(cls, n_measured: int, nulls: Array) -> "Targets":
        """Return targets that forgive nothing."""
        return cls(n_measured, nulls, np.zeros(0, int))

    @classmethod
    def forgiving(
        cls,
        measured: Array | None,
        nulls: Array,
        space: Subspace,
        shift: float,
        by_width: bool,
    ) -> "Targets":
        """Forgive timing that is ``shift`` samples off.

        With ``by_width``, a template that no filter cancels moves by a share of its own
        width instead. ``measured=None`` stands for one that is learned, and so fits.
        """
        count = 1 if measured is None else len(measured)
        known = dict(enumerate(() if measured is None else measured))
        errors = []
        for owner, shape in (known | dict(enumerate(nulls, count))).items():
            own = _WIDTH_SHARE * _width(shape / space.scale[:, None])
            step = own if by_width and (owner < count == 1 or not shift) else shift
            moved = shifted(shape, np.array([-step, step]))
            errors += [(owner, error) for error in moved - shape]
        if not errors:
            return cls.exact(count, nulls)
        owners, shapes = map(np.array, zip(*errors, strict=True))
        return cls(count, np.concatenate([nulls, shapes]), owners)

    def rows(self, measured: Array) -> Array:
        """Return (..., shapes, channels, times): these templates, then the rest."""
        fixed = np.broadcast_to(self.fixed, measured.shape[:-3] + self.fixed.shape)
        return np.concatenate([measured, fixed], axis=-3)

    @property
    def n_templates(self) -> int:
        """The number of templates that are passed or cancelled exactly."""
        return self.n_measured + len(self.fixed) - len(self.owners)

    def mixtures(self, gains: Array) -> Array:
        """Return the (..., rows, measured) mixtures of Σ⁻¹A that are the filters.

        ``gains`` is AΣ⁻¹Aᵀ. Without errors, this is W = Σ⁻¹Aᵀ(AΣ⁻¹Aᵀ)⁻¹.
        """
        count, own = self.n_templates, np.einsum("...ii->...i", gains)
        # Templates may differ in size by many orders, which would unbalance the solve.
        size = np.sqrt(np.abs(own[..., np.r_[:count, self.owners]]))[..., None]
        size = np.where(size > 0, size, 1)
        unit = gains / size / size.mT
        unit = np.where(
            (own == 0)[..., None] & np.eye(own.shape[-1], dtype=bool), 1, unit
        )
        mixtures = np.linalg.inv(unit[..., :count, :count])[..., : self.n_measured]
        if len(self.owners):
            each = range(self.n_measured)
            softened = [self._softened(unit, i, mixtures[..., i, i]) for i in each]
            mixtures = np.stack(softened, axis=-1)
        return mixtures / size / size[..., : self.n_measured, :].mT

    def _softened(self, unit: Array, index: int, noise: Array) -> Array:
        """Minimise the noise, plus the squared outputs for errors over their slack."""
        slack = np.where(self.owners == index, _OWN_SLACK, _NULL_SLACK) ** 2
        slack = np.diag(np.r_[np.zeros(self.n_templates), slack])
        wanted = np.eye(len(slack))[index]
        return np.linalg.solve(unit + slack / noise[..., None, None], wanted)


def _width(template: Array) -> float:
    """Return the deviation, in samples, of a Gaussian bump that is as spread out."""
    power = np.sum(template**2, axis=0)
    # Unlike the second moment, this is not swayed by small values far from the peak.
    return float(power.sum() ** 2 / (power @ power) / np.sqrt(2 * np.pi))
