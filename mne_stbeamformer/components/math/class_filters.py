"""Filters for the differences between the classes of one person's trials."""

from dataclasses import replace

import numpy as np

from ...core.contrast import Labellings
from ...core.residuals import Residuals
from ...core.typing import Array
from .adaptation import Adaptation
from .lcmv import Recipe
from .noise.background import Background
from .noise.cosines import from_cosines, to_cosines
from .prior import Timing, cosine_count, prior_shapes
from .targets import Targets

# In standard errors: a smaller difference between classes is no measure of its size.
_LEAST_EFFECT = 2.0


def learn_class_filters(
    trials: Array,
    codes: Array,
    recipe: Recipe,
    timing: Timing,
    sites: Array | None = None,
    drawn: Array | None = None,
) -> tuple[Array, Array]:
    """Return the filter and the template of each class's difference from class 0.

    Each is learned as in a study of one person, whose prior is guided by the rows
    ``sites`` and a (channels, times) drawing, if those are known.
    """
    n_times = len(timing.times)
    durations = np.array([n_times, len(timing.times[timing.window])]) / timing.sfreq
    count = min(cosine_count(*durations), n_times)
    residuals = Residuals.of(to_cosines(trials, count))
    layout = replace(recipe.layout, n_cosines=None, known=None)
    space = layout.subspace(residuals)
    recipe = replace(recipe, layout=replace(layout, known=space))
    prior = prior_shapes(
        Background.fit(residuals, recipe.layout).covariance,
        space.scale,
        timing,
        sites,
        [] if drawn is None else [to_cosines(drawn, count)],
    )
    nothing, one_fold = residuals.means[:0], np.zeros(len(trials), int)
    contrasts = [_against_first(codes, code) for code in range(1, codes.max() + 1)]
    model = Adaptation(
        residuals,
        one_fold,
        recipe,
        prior,
        nothing,
        Targets.exact(1, nothing),
        timing.in_window(count),
        contrasts[0].balanced_variance,
    )
    weights, templates = np.hstack([model.filter(own, None) for own in contrasts])
    return from_cosines(weights, n_times) / n_times, from_cosines(templates, n_times)


def held_out_sizes(amplitudes: Array, codes: Array) -> Array:
    """Return each class's difference from class 0 in its own held-out amplitudes.

    A learned template holds some noise that new trials lack, so they read less than 1.
    """
    sizes = []
    for code, own in enumerate(amplitudes.T, 1):
        labels = _against_first(codes, code)
        effect, error, _ = labels.estimate(own[None], labels.is_inside)
        sizes.append(max(effect[0], _LEAST_EFFECT * error[0]) or 1.0)
    return np.array(sizes)


def _against_first(codes: Array, code: int) -> Labellings:
    values = (codes == code) * 1.0 - (codes == 0)
    levels = np.select([codes == code, codes == 0], [0, 1], -1)
    return Labellings(values[None], levels[None], codes[None], n_levels=2)
