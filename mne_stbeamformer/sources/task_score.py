"""The test of a task-specific inverse on data that it was not fitted on."""

from dataclasses import dataclass

import mne
import numpy as np

from .._mne.exchangeable import Blocks, exchange_blocks, warn_if_blocked
from .._mne.sensors import Instance
from .._runtime.messages import collect_warnings, progress, warn
from .._runtime.summaries import Summary
from ..core.nulls import null_pvalues
from ..core.typing import Array, Seed
from .math.task import design_score

__all__ = ["DesignScore"]


@dataclass(frozen=True, repr=False, eq=False)
class DesignScore(Summary):
    """How well a source model predicts the design of data that it was not fitted on.

    Attributes
    ----------
    score : float
        The mean of ``correlations``.
    pvalue : float
        How often a rearranged design scores at least as high.
    correlations : dict
        For each output, the correlation of the design with its prediction.
    null_scores : numpy.ndarray
        Another name for ``null_distribution``.
    refitted : bool
        Whether the model was fitted again on one half of the data, to score the other.

    See Also
    --------
    TaskSpecificInverse.score : Compute one.
    """

    score: float
    pvalue: float
    correlations: dict[str, float]
    null_scores: Array
    refitted: bool

    @property
    def null_distribution(self) -> Array:
        """The scores of the rearranged designs."""
        return self.null_scores

    def _summary(self) -> dict[str, str]:
        return {
            "Correlation": f"{self.score:.3f}",
            "P": f"{self.pvalue:.3g} ({len(self.null_scores)} rearranged designs)",
            "Held out": "the later half" if self.refitted else "new data",
        }


def trial_blocks(inst: Instance, blocks: Blocks) -> Array:
    """Return a number per trial; designs are exchanged only among equal numbers."""
    if isinstance(inst, mne.BaseEpochs):
        return exchange_blocks(inst, None, blocks)
    if blocks is not None and blocks is not False:
        raise ValueError(
            "blocks says which epochs may be exchanged, and these data are not Epochs. "
            "Leave it out."
        )
    return np.zeros(1, int)


def choose_null(null: str, design: Array, blocks: Array) -> str:
    """Return ``"permute"`` or ``"shift"`` for a (trials, outputs, times) design."""
    if not np.ptp(design, axis=0).any():
        if null == "permute":
            raise ValueError(
                "null='permute' needs epochs that differ in design. Use null='shift'."
            )
        return "shift"
    if not any(np.ptp(design[blocks == b], axis=0).any() for b in np.unique(blocks)):
        raise ValueError(
            "The design is constant within each of the blocks, so there is nothing to "
            "exchange. Give blocks within which it varies, or test across people."
        )
    return "permute" if null == "auto" else null


def warn_of_order(
    epochs: mne.BaseEpochs, design: Array, scored: Array, blocks: Array
) -> None:
    """Warn once if any output of the scored epochs changes too slowly to permute."""
    values = np.full((len(epochs), design.shape[1]), np.nan)
    values[scored] = design.mean(axis=2)
    with collect_warnings() as messages:
        for output in values.T:
            warn_if_blocked(epochs, output, blocks)
    if messages:
        warn(f"{messages[0]} null='shift' keeps their order.")


def compare_with_null(
    predicted: Array,
    design: Array,
    null: str,
    blocks: Array,
    n_permutations: int,
    rng: Seed,
) -> tuple[Array, Array, float]:
    """Return each output's correlation, the rearranged designs' scores, and p."""
    if not np.ptp(design, axis=2).any():
        predicted, design = predicted.mean(axis=2, keepdims=True), design[..., :1]
    predicted, design = map(design_score.standardised, (predicted, design))
    observed = design_score.correlations(predicted, design)
    others = design_score.rearranged(
        design, null, blocks, n_permutations, np.random.default_rng(rng)
    )
    scores = np.array(
        [
            design_score.correlations(predicted, other).mean()
            for other in progress(others, "Rearranged designs", n_permutations)
        ]
    )
    return observed, scores, float(null_pvalues(scores, observed.mean()))
