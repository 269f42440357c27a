"""The states of millions of parameter sets, by seeding each search from its neighbours' states.

Some dozens of sets, the anchors, are searched from scattered starts. Their states make a pool of
starts, which is tried on a thousand pilot sets. A set's signature is its number of states
and the sum of their indices, and a pilot of each signature gets the full search of `analyze`. The
fewest starts that reach every state of every pilot then serve all. A set with any other signature
is in doubt: it is searched from the whole pool, and if need be in full.
"""

from typing import NamedTuple

import numpy as np

from jaxturing.analysis.modes import Mode, ranked_mode
from jaxturing.analysis.states import (
    CLIPPED,
    FREE,
    PER_CAPITA,
    Roots,
    Runner,
    Starts,
    States,
    descend,
    distinct,
    roots_from,
    same_state,
    scattered_starts,
    searches,
)
from jaxturing.analysis.system import System
from jaxturing.codes import Regime
from jaxturing.numerics.arrays import (
    Array,
    for_loop,
    joined,
    largest,
    namespace,
    stored,
    take,
    with_lanes,
)

_STYLES = np.array(
    [FREE + PER_CAPITA, PER_CAPITA, FREE + PER_CAPITA, FREE, CLIPPED + PER_CAPITA, 0]
)
_POOL, _POOL_STEPS, _POOL_TWINS = 96, 24, 96
_ROUNDS = 4  # of searching in full the pilots that are in doubt
_BUDGETS = (0, 2, 4, 7, 12, _POOL_STEPS)
_OVERHEAD = 6  # what a start costs beyond its budget, in steps
_SEARCHES_AT_ONCE, _DOUBTS_AT_ONCE = 2**17, 256  # which bound the memory
_ANCHORS, _SURVEYS, _SURVEY_STEPS = 64, 4, 40  # sets that share so many full searches' starts
_MOST_KINDS = 8  # of signature, that get a full search in one round
_FEW = 2**11  # up to this many sets, the whole pool costs too little to save on
_FEW_SPECIES = 4  # with more, a search costs enough for fewer pilots to be used


class Plan(NamedTuple):
    """`starts` serve every set, and `pool` those whose signature is not among the `trusted`.

    `rows` is the room for a set's states.
    """

    starts: Starts
    pool: Starts
    trusted: np.ndarray
    rows: int


def pilot_count(species: int) -> int:
    return 1024 if species <= _FEW_SPECIES else 256


def lane_count(system: System) -> int:
    return max(np.size(value) for value in system.values.values())


def _signature(found: States) -> np.ndarray:
    return found.count * 2048 + found.index


def _search(system: System, starts: Starts, twins: int, run: Runner) -> States:
    group, lanes = max(_SEARCHES_AT_ONCE // (len(starts.styles) + twins), 1), lane_count(system)
    parts = [take(system, slice(first, first + group)) for first in range(0, lanes, group)]
    found = (distinct(roots_from(p, lane_count(p), starts, twins, run))[0] for p in parts)
    return joined(found, -1)


def _search_in_full(system: System, hints: list[Starts], run: Runner) -> States:
    starts = scattered_starts(system.n, system.signed)
    return _search(system, joined([*hints, starts], -1), len(starts.styles) // 3, run)


@np.errstate(all="ignore")
def make_plan(pilots: System, sets: int, run: Runner) -> Plan:
    """For that many `sets`. The `pilots` are valid, and even their first few are well spread."""
    lanes = lane_count(pilots)
    anchors = np.arange(min(_ANCHORS if pilots.n <= _FEW_SPECIES else _ANCHORS // 4, lanes))
    known = _survey(take(pilots, anchors), run)
    listed = known.values.swapaxes(0, 1)
    pool = _pool(listed[:, ~np.isnan(listed[0])], _POOL, seed=0)
    roots, trusted = searches(pilots, lanes, pool, run), np.empty(0, int)
    for round_ in range(_ROUNDS):
        if (missed := _missed(known, take(roots, anchors))).size:
            extra = _pool(missed, min(4 * missed.shape[1], _POOL), seed=round_ + 1)
            roots = joined([roots, searches(pilots, lanes, extra, run)], -2)
            pool = joined([pool, extra], -1)
        seen, labels = distinct(roots)
        sure = np.isin(_signature(seen), trusted)
        if (sure.all() and not (round_ and missed.size)) or round_ == _ROUNDS - 1:
            break
        doubtful = np.flatnonzero(~sure | sure.all())
        anchors = doubtful[
            np.unique(_signature(seen)[doubtful], return_index=True)[1][:_MOST_KINDS]
        ]
        known = _search_in_full(take(pilots, anchors), [pool], run)
        trusted = np.union1d(trusted, _signature(known))
    starts = pool if sets <= _FEW else _fewest(pool, labels.T[sure], roots.needed.T[sure])
    return Plan(starts, pool, trusted, max(4, 2 ** int(seen.count.max() - 1).bit_length()))


def _survey(anchors: System, run: Runner) -> States:
    """The starts of a few full searches, shared out among the anchors."""
    lanes, full = lane_count(anchors), len(scattered_starts(anchors.n, anchors.signed).styles)
    each = min(_SURVEYS * full // lanes, full)
    points = scattered_starts(anchors.n, anchors.signed, each * lanes).points
    starts = Starts(
        points.reshape(anchors.n, lanes, each).swapaxes(1, 2),
        np.arange(each) % 4,
        np.full(each, _SURVEY_STEPS),
    )
    return distinct(roots_from(anchors, lanes, starts, each // 3, run))[0]


def _missed(known: States, roots: Roots) -> np.ndarray:
    """The known states that no search reached."""
    states = known.values[: known.count.max()].swapaxes(0, 1)
    reached = same_state(roots.states[:, None], states[:, :, None], roots.error) & roots.found
    return states[:, ~reached.any(axis=1) & ~np.isnan(states[0])]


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
    """A cheap set of starts that reaches every pilot's every state: a greedy set cover."""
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


def census(system: System, starts: Starts, used: Array, rows: int) -> States:
    """The distinct states that each lane reaches from the first `used` of the starts."""
    xp = namespace(system, starts)
    none = xp.zeros(lane_count(system), int)

    def add(number: Array, known: States) -> States:
        points, style, budget = take(starts, number)
        roots = descend(system, Starts([point + none for point in points], style, budget))
        matches = same_state(known.values.swapaxes(0, 1), roots.states, roots.error)
        new = stored(roots.found & ~(largest(matches) if rows <= 16 else matches.any(axis=0)))
        slot = np.arange(rows)[:, None, None] == xp.where(new, known.count, -1)
        values = xp.where(slot, roots.states, known.values)
        return States(values, known.count + new, known.index + new * roots.index)

    empty = States(xp.full((rows, system.n, len(none)), np.nan), none, none)
    return for_loop(used, add, empty)


def quick_modes(
    system: System, _: None, starts: Starts, used: Array, rows: int, rank: int
) -> tuple[Mode, Array, Array]:
    """Each lane's mode, number of states and signature. An invalid lane's signature is −1."""
    xp, found = namespace(system, starts), census(system, starts, used, rows)
    valid = system.at([found.count + 1.0] * system.n).valid
    mode = ranked_mode(system, xp.where(valid, found.values, np.nan), rank=rank)
    mode = mode._replace(regime=xp.where(valid, mode.regime, Regime.INVALID).astype(np.int8))
    return mode, (found.count * valid).astype(np.int16), xp.where(valid, _signature(found), -1)


@np.errstate(all="ignore")
def seeded_modes(
    system: System, plan: Plan, rank: int, run: Runner, run_searches: Runner
) -> tuple[Mode, np.ndarray]:
    """The mode of each lane's state number `rank`, and its number of states."""
    used = len(plan.starts.styles)
    # One length for most lists, so that another sweep of the model needs no other compilation.
    padded = take(plan.starts, np.arange(max(512, 2 ** used.bit_length())) % used)
    mode, count, signature = run(quick_modes, system, None, padded, used, rows=plan.rows, rank=rank)
    doubtful = np.flatnonzero(~np.isin(signature, [-1, *plan.trusted]))
    for first in range(0, len(doubtful), _DOUBTS_AT_ONCE):
        lanes = doubtful[first : first + _DOUBTS_AT_ONCE]
        some = take(system, lanes)
        found = _search(some, plan.pool, _POOL_TWINS, run_searches)
        if (still := np.flatnonzero(~np.isin(_signature(found), plan.trusted))).size:
            with_lanes(found, still, _search_in_full(take(some, still), [plan.pool], run_searches))
        with_lanes((mode, count), lanes, (ranked_mode(some, found.values, rank=rank), found.count))
    return mode, count
