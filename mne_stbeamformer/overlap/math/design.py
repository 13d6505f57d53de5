"""A regression on continuous samples, with a column for each term and lag."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...core.typing import Array


@dataclass(frozen=True)
class Pieces:
    """Unbroken stretches of a recording, laid end to end in the rows of one array.

    Piece i fills the rows from ``edges[i]`` to ``edges[i + 1]``. It starts at
    ``starts[i]`` on the recording's clock, which counts samples. Pieces that are
    epochs may overlap, and then ``hear_outside``: events around them reach into them.
    """

    edges: Array
    starts: Array
    hear_outside: bool

    def place(self, onsets: Array, lags: range) -> tuple[Array, Array, Array]:
        """Pair events with the pieces that they reach: the event, piece and its row."""
        first, last = self.starts - 0.5, self.starts + np.diff(self.edges) - 0.5
        if self.hear_outside:
            first, last = first - lags[-1], last - lags[0]
        order = np.argsort(onsets, kind="stable")
        low, high = np.searchsorted(onsets[order], [first, last])
        pieces = np.repeat(np.arange(len(low)), counts := high - low)
        events = order[np.arange(len(pieces)) + (high - np.cumsum(counts))[pieces]]
        offsets = np.floor(onsets[events] - self.starts[pieces] + 0.5).astype(int)
        return events, pieces, self.edges[pieces] + offsets

    def holds(self, pieces: Array, rows: Array) -> Array:
        """Say which of the (pieces, lags) rows lie within their own piece."""
        return (rows >= self.edges[pieces, None]) & (
            rows < self.edges[1:][pieces, None]
        )

    @property
    def clock(self) -> Array:
        """The recording's sample in each row, counted from the earliest."""
        starts = np.round(self.starts - self.starts.min()).astype(int)
        lengths = np.diff(self.edges)
        return np.arange(self.edges[-1]) + np.repeat(starts - self.edges[:-1], lengths)


@dataclass(frozen=True)
class EventModel:
    """One type of event: its onsets on the clock, and their (events, terms) values."""

    onsets: Array
    values: Array
    lags: range

    @property
    def n_columns(self) -> int:
        """One for each term and lag, of which the lag changes fastest."""
        return self.values.shape[1] * len(self.lags)


def expanded(models: list[EventModel], pieces: Pieces, used: Array) -> sparse.csr_array:
    """Return the (rows, columns) design, which is empty in unused rows."""
    rows, columns, values, start = [], [], [], 0
    for model in models:
        events, within, zeros = pieces.place(model.onsets, model.lags)
        reached = zeros[:, None] + np.array(model.lags)
        is_heard = pieces.holds(within, reached) & used.take(reached, mode="clip")
        for term in model.values[events].T:
            which, lags = np.nonzero(is_heard & (term != 0)[:, None])
            rows.append(reached[which, lags].astype(np.int32))
            columns.append((start + lags).astype(np.int32))
            values.append(term[which])
            start += len(model.lags)
    cells = np.concatenate(rows), np.concatenate(columns)
    return sparse.csr_array((np.concatenate(values), cells), (len(used), start))


def by_model(columns: Array, models: list[EventModel]) -> list[Array]:
    """Split (columns, ...) values into each model's (terms, lags, ...)."""
    parts = np.split(columns, np.cumsum([model.n_columns for model in models])[:-1])
    return [
        part.reshape(-1, len(model.lags), *columns.shape[1:])
        for part, model in zip(parts, models, strict=True)
    ]
