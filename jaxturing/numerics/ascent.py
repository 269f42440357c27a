"""Climbing to a local maximum in a few variables, one in each lane, from values alone.

Each turn fits a quadratic to a stencil, and tries Newton's step with three amounts of damping
(Marquardt, "An algorithm for least-squares estimation of nonlinear parameters"). The stencil
shrinks with the steps, so a narrow ridge is resolved before it is followed.
"""

import itertools
from collections.abc import Callable

import numpy as np

from jaxturing.numerics.arrays import Array, choose, epsilon, namespace, row_of, stacked, while_loop
from jaxturing.numerics.linear import eliminate

_FIRST_SPACING, _LONGEST_STEP, _MOST_TURNS = 0.1, 0.5, 40
_DAMPINGS = np.array([0.0, 0.1, 1.0])[:, None]  # the last keeps a step within the stencil


def climb(
    height: Callable[[Array], Array], size: int, wanted: Array, noise: Array
) -> tuple[Array, Array]:
    """From the origin: the position (variable, lane) and its height. No gain under `noise` counts.

    `height` takes points with the axes (variable, point, lane).
    """
    xp, units = namespace(wanted, noise), np.eye(size)
    pairs = list(itertools.combinations(range(size), 2))
    corners = [a * units[i] + b * units[j] for i, j in pairs for a in (1, -1) for b in (1, -1)]
    stencil = np.array([0 * units[0], *units, *-units, *corners]).T[:, :, None]

    def turn(state: tuple) -> tuple:
        (x, _), h, going, count = state
        points = x[:, None] + h * stencil
        values = height(points)
        centre, up, down = values[0], values[1 : 1 + size], values[1 + size : 1 + 2 * size]
        slope, length = (up - down) / 2, xp.sqrt(((up - down) ** 2).sum(axis=0)) / 2
        damping = noise + _DAMPINGS * length
        bends = [[2 * centre - up[i] - down[i] + damping] * size for i in range(size)]
        for index, (i, j) in enumerate(pairs):
            a, b, c, d = values[1 + 2 * size + 4 * index :][:4]
            bends[i][j] = bends[j][i] = (b + c - a - d) / 4 + 0 * damping
        steps = h * stacked(eliminate(bends, [[x + 0 * damping] for x in slope])[0])[:, 0]
        steps = steps / xp.maximum(abs(steps).max(axis=0) / _LONGEST_STEP, 1)
        points = xp.concatenate([points, x[:, None] + xp.nan_to_num(steps)], axis=1)
        values = xp.concatenate([values, height(points[:, -len(_DAMPINGS) :])])
        # Of equals the first wins. Near the top, a step that the slope vouches for is no worse.
        handicap = np.append(np.arange(stencil.shape[1]), 0 * _DAMPINGS)[:, None] * noise
        vouched = (np.arange(len(values)) == stencil.shape[1])[:, None] & (length > noise / 8)
        handicap = handicap + noise * xp.where(vouched, -1, np.arange(len(values))[:, None] > 0)
        best = xp.nan_to_num(values - handicap, nan=-np.inf).argmax(axis=0)
        moved = row_of(points.swapaxes(0, 1), best)
        finer = xp.clip(abs(moved - x).max(axis=0), h / 8, h)
        found = choose(going, (moved, row_of(values, best)), state[0])
        return found, finer, going & (finer > epsilon() ** (1 / 3)), count + 1

    zero = xp.zeros(wanted.shape)
    first = ((xp.stack([zero] * size), zero - np.inf), zero + _FIRST_SPACING, wanted, 0)
    return while_loop(lambda s: s[2].any() & (s[3] < _MOST_TURNS), turn, first)[0]
