"""Finding every member's uniform states without a full search of each.

Before a sweep, a few members get the full search of `analyze`. Their states make a pool of starts,
which is tried on some thousands of scouts. The fewest starts that reach every state of every scout
then serve all members. A member whose number of states and sum of indices match no fully searched
member is in doubt: it is searched from the whole pool, and if need be in full.
"""

from typing import NamedTuple

import numpy as np

from jaxturing.sweeps.batching import batched, take
from jaxturing.sweeps.newton import (
    CLIPPED,
    FREE,
    MOST_UNROLLED,
    PER_CAPITA,
    Census,
    Roots,
    Starts,
    Values,
    census,
    same_state,
)
from jaxturing.sweeps.search import Searcher, joined, size

_STYLES = np.array(
    [FREE + PER_CAPITA, PER_CAPITA, FREE + PER_CAPITA, FREE, CLIPPED + PER_CAPITA, 0]
)
_POOL, _POOL_STEPS = 96, 24
_ROUNDS = 4
_BUDGETS = (0, 2, 4, 7, 12, _POOL_STEPS)
_OVERHEAD = 6  # what a start costs beyond its budget, in steps
_FEW = 2**14  # up to this many members, the whole pool costs too little to save on


class Plan(NamedTuple):
    """`starts` serve every member, and `pool` those whose signature is not among the `trusted`."""

    starts: Starts
    pool: Starts
    trusted: np.ndarray
    rows: int


def scout_count(species: int) -> int:
    return 2048 if species <= MOST_UNROLLED else 256


def _signature(found: Census) -> np.ndarray:
    return found.count * 2048 + found.index


def _listed(found: Census) -> np.ndarray:
    """All the members' states, as (species, state)."""
    states = found.states.swapaxes(0, 1).reshape(found.states.shape[1], -1)
    return states[:, ~np.isnan(states[0])]


def make_plan(searcher: Searcher, scouts: Values, members: int) -> Plan:
    """`scouts` are valid members, in an order that spreads the first ones over the sweep."""
    few = members <= _FEW
    batch = (128 if few else 32) if searcher.n <= MOST_UNROLLED else 4
    anchors = np.arange(min(batch, size(scouts)))
    known = searcher.find_all(take(scouts, anchors))
    trusted, most = np.unique(_signature(known)), known.count.max()
    pool = _pool(_listed(known), _POOL, seed=0)
    roots = searcher.roots(scouts, pool)
    for round_ in range(_ROUNDS):
        missed = _missed(known, Roots(*(leaf[..., anchors, :] for leaf in roots)))
        if missed.size:
            extra = _pool(missed, min(4 * missed.shape[1], _POOL), seed=round_ + 1)
            both = zip(roots, searcher.roots(scouts, extra), strict=True)
            pool, roots = joined(pool, extra), Roots(*(np.concatenate(p, axis=-1) for p in both))
        seen, labels = searcher.distinct(roots)
        sure = np.isin(_signature(seen), trusted)
        if sure.all() or round_ == _ROUNDS - 1:
            break
        anchors = _of_each_kind(_signature(seen), ~sure, batch // 4)
        known = searcher.find_all(take(scouts, anchors), pool)
        trusted, most = np.union1d(trusted, _signature(known)), max(most, known.count.max())
    starts = pool if few else _fewest(pool, labels[sure], roots.needed[sure])
    return Plan(starts, pool, trusted, max(4, 2 ** int(most - 1).bit_length()))


def _of_each_kind(signatures: np.ndarray, among: np.ndarray, count: int) -> np.ndarray:
    (candidates,) = np.nonzero(among)
    firsts = candidates[np.unique(signatures[candidates], return_index=True)[1]]
    return np.union1d(firsts[:count], candidates[:count])


def _missed(known: Census, roots: Roots) -> np.ndarray:
    """The known states that no search reached."""
    states = known.states[: known.count.max()].swapaxes(0, 1)
    with np.errstate(all="ignore"):
        reached = same_state(roots.states[:, None], states[..., None]) & roots.found
    return states[:, ~reached.any(axis=-1) & ~np.isnan(states[0])]


def _pool(states: np.ndarray, count: int, seed: int) -> Starts:
    """Starts on and around `states`, and at their species' sizes in new combinations."""
    random = np.random.default_rng(seed)
    n = len(states)
    states = states if states.size else np.ones((n, 1))
    spread = _spread(states, count // 4, max(count // 4, 2**n))
    typical = states[:, random.integers(states.shape[1], size=count // 4)]
    typical = typical * np.exp(random.normal(size=typical.shape) * random.random(count // 4) ** 2)
    sizes = [random.choice(row[row != 0] if row.any() else [1.0], count // 2) for row in states]
    mixed = np.array(sizes) * np.exp(random.normal(size=(n, count // 2)))
    mixed[:, 3::4] *= random.integers(2, size=mixed[:, 3::4].shape)
    points = np.hstack([spread, typical, mixed])
    styles = np.resize(_STYLES, points.shape[1])
    return Starts(points, styles, np.full(len(styles), _POOL_STEPS))


def _spread(states: np.ndarray, count: int, most: int) -> np.ndarray:
    """Each next state is the furthest from those taken, so every set of survivors comes first."""
    place = np.vstack([1e4 * np.sign(states), np.log(np.abs(states) + (states == 0))])
    distance = np.full(states.shape[1], np.inf)
    taken: list[int] = []
    while len(taken) < (most if distance.max() > 1e4 else count) and distance.max() > 1e-6:
        taken.append(int(distance.argmax()))
        distance = np.minimum(distance, np.abs(place - place[:, taken[-1:]]).sum(axis=0))
    return states[:, taken]


def _fewest(pool: Starts, labels: np.ndarray, needed: np.ndarray) -> Starts:
    """A cheap set of starts that reaches every scout's every state: a greedy set cover."""
    rows = [
        np.where(labels == row, needed, 255)[(labels == row).any(axis=1)].astype(np.uint8)
        for row in range(labels.max(initial=-1) + 1)
    ]
    if not rows:
        return pool
    needs = np.vstack(rows)
    left, budgets = needs, np.full(len(pool.styles), -1)
    while len(left):
        gains = np.array([(left <= budget).sum(axis=0) for budget in _BUDGETS])
        costs = np.array(_BUDGETS)[:, None] - np.where(budgets < 0, -_OVERHEAD, budgets)
        level, start = np.unravel_index(np.argmax(gains / np.maximum(costs, 1)), gains.shape)
        if not gains[level, start]:
            break
        budgets[start] = _BUDGETS[level]
        left = left[left[:, start] > budgets[start]]
    # Later picks may have made an earlier one idle.
    for start in np.flatnonzero(budgets >= 0):
        reaches = needs <= budgets
        if not (reaches[:, start] & (reaches.sum(axis=1) == 1)).any():
            budgets[start] = -1
    return take(pool._replace(budgets=budgets + 2 * (budgets > 0)), budgets >= 0)


def locate(searcher: Searcher, plan: Plan, values: Values, valid: np.ndarray, most: int) -> Census:
    """The states of each member. `most` is the size of a chunk."""
    used = len(plan.starts.styles)
    # One length for most lists, so that another sweep of the model needs no other compilation.
    padded = take(plan.starts, np.arange(max(512, 2 ** used.bit_length())) % used)
    shared, width = (searcher.model, padded, used), searcher.width(most)
    found = batched(census, width, shared, values, searcher.dim, plan.rows)
    doubtful = np.flatnonzero(valid & ~np.isin(_signature(found), plan.trusted))
    for search in (searcher.find, searcher.find_all):
        if doubtful.size:
            again = search(take(values, doubtful), plan.pool)
            found = _amended(found, doubtful, again)
            doubtful = doubtful[~np.isin(_signature(again), plan.trusted)]
    return found


def _amended(found: Census, members: np.ndarray, better: Census) -> Census:
    while len(found.states) < better.count.max():
        found = found._replace(states=np.vstack([found.states, np.full_like(found.states, np.nan)]))
    found.states[..., members] = better.states[: len(found.states)]
    found.count[members], found.index[members] = better.count, better.index
    return found
