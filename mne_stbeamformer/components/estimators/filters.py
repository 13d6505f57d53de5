"""What the two stLCMV estimators share."""

from ..._mne.channels import rank_limit
from ..._mne.estimator_input import TrialInputMixin
from ...core.typing import Array
from ..fit import LEAST_TRIALS, FilterSettings, check_fit_memory
from ..math.lcmv import Recipe
from ..math.noise.layout import Layout


class FilterMixin(TrialInputMixin):
    """Turn the settings of an estimator into a recipe for its trials."""

    def _recipe(self, trials: Array, settings: FilterSettings) -> Recipe:
        if len(trials) < LEAST_TRIALS:
            raise ValueError(
                f"A filter needs at least {LEAST_TRIALS} trials; got "
                f"n_samples={len(trials)}."
            )
        rank = None if self.info_ is None else rank_limit(self.info_)
        recipe = Recipe(
            settings.method, settings.cov, Layout(self._channel_types(), rank)
        )
        check_fit_memory(recipe, trials.shape)
        return recipe
