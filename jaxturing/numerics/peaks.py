"""The highest local maximum of a curve, one in each lane: a scan, then successive parabolas.

The curve is the largest real part among a matrix's eigenvalues, so it can hide a peak between two
samples in two ways: a lower eigenvalue rises above the others, or a complex pair turns real and
splits. The scan fits parabolas to what is smooth in each case, and so sees both.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import reduce
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from jaxturing.numerics.arrays import (
    Array,
    choose,
    largest,
    namespace,
    row_of,
    stored,
    tabulate,
    total,
    while_loop,
)

_MOST_POINTS, _BLOCK = 320, 16
_GROUP = 4  # neighbouring points, among which one plain peak and one hidden one are kept
_OPTIMISM = 0.05  # of a parabola's bend: how far its top may be short of the curve's
_MOST_CANDIDATES, _MOST_ZOOMS, _MOST_RIPPLES = 8, 16, 32
_MOST_HIDDEN = 5  # of the candidates: false hopes must not crowd out a peak in plain sight
_STENCIL = np.arange(-2.0, 3.0)[:, None]
_ACCURACY = 1e-12  # of the peak's position
_SMOOTH = 0.03  # of the spacing: two parabolas agree this well where the peak is resolved


class Levels(NamedTuple):
    """At points (point, lane): the highest few real parts, in descending order.

    For a real matrix, `pair` has m and Δ of its leading pair of eigenvalues, m ± √Δ.
    """

    heights: Sequence[Array]
    pair: tuple[Array, Array] | None


Branches = Callable[[Array], Levels]


class Scan(NamedTuple):
    """Points between successive `knots`, at a density for each stretch."""

    knots: Sequence[Array]
    densities: Sequence[float]

    def points(self) -> tuple[Array, Callable[[Array], Array]]:
        """How many steps it takes, and the position after any number of them."""
        xp, pairs = namespace(self.knots), zip(self.knots[:-1], self.knots[1:], strict=True)
        counts = [(b - a) * density for (a, b), density in zip(pairs, self.densities, strict=True)]
        *corners, last = stored(list(accumulate(counts)))
        thinning = stored(xp.maximum(last / _MOST_POINTS, 1))
        first_step, *bends = np.diff(1 / np.array(self.densities), prepend=0).tolist()

        def position(index: Array) -> Array:
            along = xp.minimum(index * thinning, last)
            turns = (
                bend * xp.maximum(along - at, 0) for bend, at in zip(bends, corners, strict=True)
            )
            return total([self.knots[0], first_step * along, *turns])

        return xp.nan_to_num(last / thinning).astype(int), position


class Maximum(NamedTuple):
    """`height` is −∞ if the curve has none."""

    position: Array
    height: Array


def highest_peak(
    quick: Branches, exact: Branches, scan: Scan, noise: Array, roughly: bool = False
) -> Maximum:
    """`quick` serves the scan and `exact` the rest. A bend smaller than `noise` is no peak.

    `roughly` is content with one stencil for a peak whose height is far from zero.
    """
    xp, (count, position) = namespace(scan.knots), scan.points()

    def candidates(first: Any, size: int) -> tuple:
        index = stored(_GROUP * first + xp.arange(_GROUP * size + 2.0)[:, None])
        x = stored(position(index))
        crests = _crests(x, quick(x), noise)
        top, vertex, bend = _highest(crests)
        hope, vertex = stored(
            (xp.where(index[2:] <= count, top + _OPTIMISM * bend, -np.inf), vertex)
        )

        def by_group(kept: Array) -> tuple:
            columns = (xp.where(kept, hope, -np.inf), vertex)
            members = (column.reshape(size, _GROUP, -1).swapaxes(0, 1) for column in columns)
            return stored(_highest(zip(*members, strict=True)))

        plain = crests[0][0] > -np.inf
        return by_group(plain), by_group(~plain)

    groups = (count.max() + _GROUP - 2) // _GROUP
    tables = tabulate(candidates, groups, _MOST_POINTS // _GROUP, _BLOCK // _GROUP, -np.inf)

    def best_left(below: Array, tries: Any) -> tuple[Array, ...]:
        """The hope, vertex and group of the best candidate that has not been tried."""

        def best_of(hopes: Array, vertices: Array) -> tuple[Array, ...]:
            hope = xp.where(hopes < below, hopes, -np.inf).max(axis=0)
            group = xp.where(hopes == hope, xp.arange(len(hopes))[:, None], 0).max(axis=0)
            return hope, row_of(vertices, group), group

        plain, hidden = (best_of(*table) for table in tables)
        return choose((hidden[0] > plain[0]) & (tries < _MOST_HIDDEN), hidden, plain)

    def refine(state: tuple) -> tuple:
        best, (hope, vertex, group), tries = state
        ends = [position(_GROUP * group + index) for index in (0, _GROUP + 1)]
        spacing, wanted = (ends[1] - ends[0]) / (_GROUP + 1), hope > best.height
        found = _zoom(exact, vertex, spacing, wanted, noise, roughly)
        best = choose(found.height > best.height, found, best)
        return best, best_left(hope, tries + 1), tries + 1

    def hopeful(state: tuple) -> Array:
        return (state[1][0] > state[0].height).any() & (state[2] < _MOST_CANDIDATES)

    none = Maximum(0.0 * count, 0.0 * count - np.inf)
    return while_loop(hopeful, refine, (none, best_left(np.inf, 0), 0))[0]


def highest_ripple(
    branches: Branches, peak: Maximum, period: Callable[[Array], Array], noise: Array, roughly: bool
) -> Maximum:
    """Climb from `peak` over ripples too fine for the scan. Their `period` is 0 if it saw them."""

    def wanted(state: tuple) -> Array:
        best, _, misses, count = state
        going = (misses < 2) & (count < _MOST_RIPPLES)
        return going & (best.height > -np.inf) & (period(best.position) > 0)

    def climb(state: tuple) -> tuple:
        best, side, misses, count = state
        gap = period(best.position)
        found = _zoom(branches, best.position + side * gap, gap / 4, wanted(state), noise, roughly)
        # After a step up, the other side is known to be lower.
        higher, lower = (found, side, 1), (best, -side, misses + 1)
        return *choose(found.height > best.height, higher, lower), count + 1

    zero = namespace(peak).zeros(peak.height.shape, int)
    return while_loop(lambda state: wanted(state).any(), climb, (peak, zero + 1, zero, 0))[0]


def _crests(x: Array, levels: Levels, noise: Array) -> list[tuple[Array, Array, Array]]:
    """For each level, the top, vertex and bend of its parabola about each inner point.

    The top is −∞ unless the point is a local maximum that may reach the highest level.
    """
    xp, left, right = namespace(levels), x[1:-1] - x[:-2], x[2:] - x[1:-1]
    weight = stored(1 / (2 * left * right * (left + right)))

    def parabola(y: Array) -> tuple[Array, Array, Array]:
        rise, fall = y[1:-1] - y[:-2], y[1:-1] - y[2:]
        skew = rise * right * right - fall * left * left
        offset = stored(skew / (2 * (rise * right + fall * left)))
        top = y[1:-1] + offset * skew * weight
        return top, x[1:-1] + offset, xp.where((rise >= 0) & (fall > 0), rise + fall, 0)

    crests = [parabola(y) for y in levels.heights]
    if levels.pair:
        discriminant, vertex, bend = parabola(levels.pair[1])
        between_complex = (bend > 0) & (xp.maximum(levels.pair[1][:-2], levels.pair[1][2:]) < 0)
        split = xp.sqrt(xp.where(between_complex, discriminant + _OPTIMISM * bend, np.nan))
        crests.append((levels.pair[0][1:-1] + split, vertex, xp.where(split > 0, split, 0)))
    highest = levels.heights[0][1:-1]
    return [
        (
            stored(xp.where((bend > noise) & (top + _OPTIMISM * bend >= highest), top, -np.inf)),
            vertex,
            bend,
        )
        for top, vertex, bend in crests
    ]


def _highest(entries: Iterable[tuple]) -> tuple:
    """In each place, the entry whose first item is the largest."""
    return reduce(lambda best, own: choose(own[0] > best[0], own, best), entries)


def _zoom(
    branches: Branches, start: Array, spacing: Array, wanted: Array, noise: Array, roughly: bool
) -> Maximum:
    """The local maximum within about `spacing` of `start`, on ever finer stencils."""
    xp = namespace(start)

    def shrink(state: tuple) -> tuple:
        (x, height), h, going, count = state
        points = x + h * _STENCIL
        values = branches(points)
        crests = [_highest(zip(*c, strict=True)) for c in _crests(points, values, noise / 16)]
        leads = crests[0][0] > -np.inf
        hopes = [(top + _OPTIMISM * bend, vertex) for top, vertex, bend in crests]
        hope, vertex = _highest(hopes)
        top, vertex = stored((xp.where(leads, crests[0][0], hope), vertex))
        far_left, left, centre, right, far_right = values.heights[0]
        bend, wide_bend = 2 * centre - left - right, 2 * centre - far_left - far_right
        narrow, wide = (right - left) / (2 * bend), (far_right - far_left) / wide_bend
        # Richardson's extrapolation, and the terms of the next order, all in units of h.
        offset, skew = (4 * narrow - wide) / 3, abs(wide - narrow) / 3
        quartic = abs(wide_bend / (4 * bend) - 1)
        error = (skew + quartic) * (3 * offset**2 + skew) + abs(offset) * h**2
        central = leads & (abs(narrow) <= 1 / 2) & (skew < _SMOOTH) & (quartic < 10 * _SMOOTH)
        done = central & (error < xp.maximum(_ACCURACY / h, noise / 64 / bend))
        done |= roughly & central & (abs(top) > bend)
        # With no crest above its ends, the stencil is past the noise or the peak lies to one side.
        hidden = (hope for hope, _ in hopes[1:])
        crested = largest([crests[0][0], *hidden]) > xp.maximum(far_left, far_right) - noise
        flat = abs(far_right - far_left) + abs(wide_bend) < noise
        aside = x + xp.where(far_right > far_left, 2, -2) * h
        moved = xp.where(central, x + offset * h, xp.where(crested, vertex, aside))
        lost = ~(abs(moved - start) < 2 * spacing)
        height = xp.where(crested, xp.where(leads, top, -np.inf), height)
        found = Maximum(xp.where(flat, x, moved), xp.where(lost, -np.inf, height))
        h = h / xp.where(central, 16, xp.where(crested, 4, 1 / 2))
        return choose(going, found, state[0]), h, going & ~(done | flat | lost), count + 1

    first = (Maximum(start, 0 * spacing - np.inf), spacing / 2, wanted, 0)
    return while_loop(lambda s: s[2].any() & (s[3] < _MOST_ZOOMS), shrink, first)[0]
