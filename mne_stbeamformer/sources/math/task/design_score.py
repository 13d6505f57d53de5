"""Score a prediction of a design against the same design out of step."""

from collections.abc import Iterator

import numpy as np

from ....core.folds import contiguous_folds
from ....core.nulls import random_shifts, shifted_orders, shuffled_labels
from ....core.typing import Array


def standardised(values: Array) -> Array:
    """Give each output of (trials, outputs, times) zero mean and unit length."""
    centred = values - values.mean(axis=(0, 2), keepdims=True)
    length = np.sqrt(np.sum(centred**2, axis=(0, 2), keepdims=True))
    return centred / np.where(length > 0, length, 1)


def correlations(first: Array, second: Array) -> Array:
    """Return each output's correlation between two standardised arrays."""
    return np.einsum("eot,eot->o", first, second)


def rearranged(
    design: Array, null: str, blocks: Array, count: int, rng: np.random.Generator
) -> Iterator[Array]:
    """Yield the design with its trials permuted, or rotated by a random step.

    Rotation is over trials if they differ, and otherwise over time. Trials stay within
    their ``blocks``.
    """
    if null == "permute":
        orders = shuffled_labels(np.arange(len(design)), count, rng, blocks)
        return (design[order] for order in orders)
    if np.ptp(blocks) and np.ptp(design, axis=0).any():
        return (design[order] for order in shifted_orders(blocks, count, rng))
    axis = 0 if np.ptp(design, axis=0).any() else 2
    steps = random_shifts(design.shape[axis], count, rng)
    return (np.roll(design, step, axis) for step in steps)


def first_half(design: Array) -> Array:
    """Mark the earlier half of the trials of each condition, or of all trials.

    ``design`` is (trials, outputs, times). Trials with equal designs are a condition if
    each has company.
    """
    rows = design.reshape(len(design), -1)
    _, labels, counts = np.unique(rows, axis=0, return_inverse=True, return_counts=True)
    if counts.min() < 2:
        return np.arange(len(design)) < len(design) / 2
    return contiguous_folds(labels.ravel(), 2) == 0


def fingerprints(samples: Array) -> Array:
    """Return a number for each of (rows, samples) that rounding errors do not alter."""
    angles = np.outer([1.0, 2.0], np.arange(1, len(samples) + 1))
    pairs = np.ascontiguousarray((np.sin(angles) @ samples).T, np.float32)
    return pairs.view(np.uint64).ravel()
