"""Searching a few members for all their uniform states, from many starts each."""

from typing import NamedTuple

import jax
import numpy as np

from jaxturing.analysis.states import starting_points
from jaxturing.model import Model
from jaxturing.sweeps.batching import batched, take, tile_width
from jaxturing.sweeps.newton import Census, Roots, Starts, Values, descend, same_state

_THOROUGH_STEPS, _TWIN_STEPS, _TWIN_STARTS = 80, 16, 96
_SEARCHES_AT_ONCE = 2**17


def size(values: Values) -> int:
    return len(next(iter(values.values())))


class Searcher(NamedTuple):
    model: Model
    dim: int

    @property
    def n(self) -> int:
        return len(self.model.species)

    @property
    def capacity(self) -> int:
        """The most states of one member, as in `analyze`."""
        return min(8 * 2**self.n, 512)

    def width(self, most: int) -> int:
        return tile_width(128 * self.n**2, most)

    def roots(self, values: Values, starts: Starts) -> Roots:
        """Every member from every start. The last two axes are (member, start)."""
        shape = (size(values), starts.points.shape[-1])
        points = starts.points if starts.points.ndim == 3 else starts.points[:, None]
        lanes = Starts(
            np.broadcast_to(points, (self.n, *shape)).reshape(self.n, -1),
            *(np.broadcast_to(column, shape).ravel() for column in starts[1:]),
        )
        repeated = {name: np.repeat(column, shape[1]) for name, column in values.items()}
        width = self.width(_SEARCHES_AT_ONCE // 8)
        roots = batched(descend, width, self.model, (repeated, lanes), self.dim)
        return jax.tree.map(lambda leaf: leaf.reshape(*leaf.shape[:-1], *shape), roots)

    def distinct(self, roots: Roots) -> tuple[Census, np.ndarray]:
        """The states, and for each search the row of the one it reached, or −1."""
        left, labels = roots.found.copy(), np.full(roots.found.shape, -1)
        count, index = np.zeros((2, len(left)), int)
        states = np.full((self.capacity, self.n, len(left)), np.nan, roots.states.dtype)
        for row in range(self.capacity):
            first, more = (np.arange(len(left)), left.argmax(axis=1)), left.any(axis=1)
            if not more.any():
                break
            states[row] = np.where(more, roots.states[:, *first], np.nan)
            with np.errstate(all="ignore"):
                same = left & same_state(roots.states, states[row][..., None])
            labels[same], left = row, left & ~same
            count, index = count + more, index + more * roots.index[first]
        return Census(states, count, index), labels

    def find(self, values: Values, starts: Starts, twins: int = _TWIN_STARTS) -> Census:
        """The states reached from `starts`, and then from close around those: twins lie there."""
        group = max(_SEARCHES_AT_ONCE // (len(starts.styles) + twins), 1)
        parts = [
            self._find(take(values, slice(first, first + group)), starts, twins)
            for first in range(0, size(values), group)
        ]
        return jax.tree.map(lambda *leaves: np.concatenate(leaves, axis=-1), *parts)

    def _find(self, values: Values, starts: Starts, twins: int) -> Census:
        first = self.roots(values, starts)
        known, order = self.distinct(first)[0], np.arange(twins)
        rows = order // 4 % np.maximum(known.count, 1)[:, None]
        around = known.states.swapaxes(0, 1)[:, rows, np.arange(len(rows))[:, None]]
        jitter = starting_points(self.n, twins, self.model.signed)[1].T[:, None]
        second = self.roots(values, Starts(around * jitter, order % 4, np.array(_TWIN_STEPS)))
        both = jax.tree.map(lambda *rounds: np.concatenate(rounds, axis=-1), first, second)
        return self.distinct(both)[0]

    def find_all(self, values: Values, hints: Starts | None = None) -> Census:
        """The search of `analyze`, which needs no guess, with any `hints` added."""
        count = min(384 * self.n**2, 4096)
        points = starting_points(self.n, count, self.model.signed)[0].T
        starts = Starts(points, np.arange(count) % 4, np.full(count, _THOROUGH_STEPS))
        return self.find(values, starts if hints is None else joined(hints, starts), count // 3)


def joined(*lists: Starts) -> Starts:
    return jax.tree.map(lambda *columns: np.concatenate(columns, axis=-1), *lists)
