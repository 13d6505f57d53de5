"""Where a fold gets its templates, unless they adapt: given, learned or shifted."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ...core.contrast import Labellings, t_values
from ...core.residuals import Residuals, project
from ...core.typing import Array
from .alignment import shifted
from .lcmv import Recipe
from .template import Search, Waves
from .waves import Averager


class TemplateSource(Protocol):
    """Gives (labellings or 1, templates, channels, times) from the training trials."""

    def templates(
        self, trials: Array, train: Array, labellings: Labellings, /
    ) -> Array:
        """Return the templates of a fold; ``labellings`` holds its training labels."""


@dataclass(frozen=True)
class Given:
    """Templates that these trials have no say in: one set, or one per labelling."""

    shapes: Array

    def templates(self, trials: Array, train: Array, labellings: Labellings) -> Array:
        """Return the templates whatever the labels."""
        return self.shapes


@dataclass(frozen=True)
class RefinedWave:
    """The difference wave of the training trials, refined if there is a search."""

    types: Array
    weights: Array
    search: Search | None
    denoise: bool

    def templates(self, trials: Array, train: Array, labellings: Labellings) -> Array:
        """Average once per labelling; the noise is described only once."""
        average = Averager.of(
            trials[train], self.types, self.weights[train], self.denoise
        )
        waves, errors = average.waves(labellings)
        shared = Waves.single(waves[0], average, self.types, self.denoise)
        return np.array(
            [
                [shared.relabelled(wave[None], error[None]).template(self.search)]
                for wave, error in zip(waves, errors, strict=True)
            ]
        )


@dataclass(frozen=True)
class BestShift:
    """A given template, at the shift that best separates the training trials."""

    shape: Array
    shifts: Array
    recipe: Recipe

    def templates(self, trials: Array, train: Array, labellings: Labellings) -> Array:
        """Filter the trials at every shift once."""
        bank, residuals = shifted(self.shape, self.shifts), Residuals.of(trials[train])
        outputs = project(
            residuals.trials, self.recipe.covariance(residuals).solve(bank)
        )
        is_used = np.ones(len(train), bool)
        t = [t_values(*labellings.estimate(own, is_used)[:2]) for own in outputs.T]
        return bank[np.argmax(t, axis=0), None]
