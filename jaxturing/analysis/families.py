"""States that are not isolated: those of conserved totals, and other continuous families."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxturing.analysis.modes import modes_at
from jaxturing.analysis.states import equations_at, tolerance
from jaxturing.analysis.system import System
from jaxturing.codes import REGIMES
from jaxturing.errors import InputError
from jaxturing.numerics.arrays import epsilon, stacked

_MOST_BASES = 500  # choices of species that are tried, to write the conservation laws plainly
_LADDER = np.geomspace(1e-4, 1e4, 65)  # distances along a family, over the size of its seed
_SINGULAR = 1e-7  # of the largest singular value
_PROJECTIONS, _HALVINGS = 12, 40
_SCALES, _BROKEN = 1e3 ** np.array([-4, -3, -2, -1, 1, 2, 3]), 0.01
_MOST_SEEDS, _INWARD_STEPS = 8, 32
# The round-off about a triple root or a kink passes for a family, but is not this large and wide.
_LEAST_SIZE, _LEAST_WIDTH = 1e-5, 1e-2


@np.errstate(all="ignore")
def conservation_laws(system: System) -> list[tuple[int, np.ndarray]]:
    """For each total that the kinetics conserve, a species that is its own, and the weights."""
    n = system.n
    points = np.exp(np.random.default_rng(0).uniform(-1, 1, (n, 4 * n)))
    samples = stacked(system.at(points).residual).T
    samples = samples[np.isfinite(samples).all(axis=1)]
    if len(samples) < 2 * n:
        return []
    sizes = np.abs(samples).max(axis=0)
    sizes[sizes == 0] = 1
    _, strengths, directions = np.linalg.svd(samples / sizes)
    if not (laws := directions[strengths <= 1e3 * epsilon()]).size:
        return []
    # In other units than 1, one term can dwarf those that break a law.
    others = stacked(system.at(points[:, :1] * _SCALES).residual).T / sizes
    others = others / np.linalg.norm(others, axis=1, keepdims=True)
    errors = np.where(np.isfinite(others).all(axis=1, keepdims=True), others, 0) @ laws.T
    _, strengths, mixes = np.linalg.svd(np.vstack([errors, 0 * laws[:, : len(laws)]]))
    if (strengths > _BROKEN).any() and not (laws := mixes[strengths <= _BROKEN] @ laws).size:
        return []

    def reduced(own: Sequence[int]) -> np.ndarray:
        rows = np.linalg.solve(laws[:, own], laws)
        return np.where(abs(rows) > tolerance(), rows, 0) / sizes * sizes[own, None]

    choices = map(list, itertools.islice(itertools.combinations(range(n), len(laws)), _MOST_BASES))
    regular = [own for own in choices if abs(np.linalg.det(laws[:, own])) > tolerance()]
    own = min(regular, key=lambda own: ((reduced(own) < 0).sum(), np.count_nonzero(reduced(own))))
    return list(zip(own, reduced(own), strict=True))


def check_totals(system: System) -> None:
    """Raise if the kinetics conserve a total that the model does not fix."""
    if not (laws := conservation_laws(system)):
        return
    model = system.form.template

    def written(weights: np.ndarray) -> str:
        pairs = [(w, name) for w, name in zip(weights, model.species, strict=True) if w]
        terms = [name if np.isclose(w, 1) else f"{w:.6g}*{name}" for w, name in pairs]
        return " + ".join(terms).replace("+ -1*", "- ").replace("+ -", "- ")

    totals = [written(weights) for _, weights in laws]
    lines = [
        f'{model.species[own]} = "{text} - 1"' for (own, _), text in zip(laws, totals, strict=True)
    ]
    listed = totals[0] if len(laws) == 1 else f"{len(laws)} totals, {' and '.join(totals)}"
    them, each = ("it", "the total") if len(laws) == 1 else ("them", "each total")
    raise InputError(
        f"{model.name}: the kinetics conserve {listed}, so there is a uniform state for each value "
        f"of {them}. Fix {each}: in a model file add [totals] with {' and '.join(lines)}, and your "
        "own value for 1; in Python pass totals= to Model."
    )


@np.errstate(all="ignore")
def families(system: System, states: np.ndarray, more: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """`states` with members of any family through them or through `more`, and words for each.

    Both are (species, state). There is a member for each stretch of a family that has one regime.
    """
    by_size = np.argsort(abs(np.log(abs(more) + (more == 0))).sum(axis=0))
    seeds = np.hstack([more[:, by_size], states])
    seeds = seeds[:, _tangents(system, seeds)[1]]
    notes: list[str] = []
    seen: list[Any] = []
    firsts: Any = np.sort(np.unique(seeds != 0, axis=1, return_index=True)[1]) if seeds.size else []
    for seed in seeds.T[firsts[:_MOST_SEEDS]]:
        if any((present >= (seed != 0)).all() for present in seen):
            continue
        if (members := _members(system, seed)).size and _is_asymptote(system, members):
            loose = zip(states.T, _tangents(system, states)[1], strict=True)
            states = states[:, [not (x and _is_asymptote(system, y[:, None])) for y, x in loose]]
        elif members.size:
            seen.append(members.any(axis=1))
            shown, note = _described(system, members)
            states = np.hstack([states, shown])
            notes.append(note)
    return states, notes


def _scaled(system: System, y: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The residuals and Jacobians, by state, without units; and the species' units."""
    local, typical = system.at(y), abs(y).max(axis=0, initial=0)
    units = np.where(y == 0, typical + (typical == 0), abs(y))
    jacobian = np.nan_to_num(stacked(local.jacobian) * units, nan=0, posinf=0, neginf=0)
    sizes = abs(jacobian).max(axis=1)
    sizes[sizes == 0] = 1
    return (stacked(local.residual) / sizes).T, np.moveaxis(jacobian / sizes[:, None], -1, 0), units


def _tangents(system: System, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The direction in which each state is least confined, and whether it is free in it."""
    _, jacobians, units = _scaled(system, y)
    _, strengths, directions = np.linalg.svd(jacobians)
    weakest = directions[:, -1].T
    return np.where(abs(weakest) > _SINGULAR, weakest, 0) * units, strengths[:, -1] <= _SINGULAR


def _projected(system: System, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The nearest states with the same absent species, by least squares; and which are states."""
    for _ in range(_PROJECTIONS):
        residuals, jacobians, units = _scaled(system, y)
        inverses = np.linalg.pinv(jacobians * (y != 0).T[:, None], rcond=_SINGULAR)
        y = y - np.einsum("pij,pj->ip", inverses, residuals) * units * (y != 0)
    feasible = system.signed | (y >= 0).all(axis=0)
    return y, feasible & equations_at(system.at(y), y).vanish(1e3 * epsilon())


def _members(system: System, seed: np.ndarray) -> np.ndarray:
    """States in order along the family through `seed`; none if it is isolated after all."""
    tangent = _tangents(system, seed[:, None])[0]
    steps = np.concatenate([-_LADDER[::-1], np.linspace(-1, 1, 33), _LADDER])
    y, steady = _projected(system, seed[:, None] + np.unique(steps) * tangent)
    y = y[:, steady]
    sizes = abs(y).max(axis=1, initial=0)
    wide = y.shape[1] > 2 and (np.ptp(y, axis=1) > _LEAST_WIDTH * sizes)[sizes > _LEAST_SIZE].any()
    return y if wide else y[:, :0]


def _is_asymptote(system: System, members: np.ndarray) -> bool:
    """Whether they are steady only because they are huge, as where nullclines meet at infinity.

    On the way in from there, the residual rises from round-off by a steady factor.
    """
    y, misses = members[:, [abs(members).max(axis=0).argmin()]], []
    for _ in range(_INWARD_STEPS):
        shares = np.nan_to_num(_tangents(system, y)[0] / y, posinf=0, neginf=0)
        lead = shares[abs(shares * y).argmax()]
        y = _projected(system, y * (1 - np.sign(lead) * shares / abs(shares).max() / 2))[0]
        if not np.isfinite(y).all():
            break
        misses.append(abs(_scaled(system, y)[0]).max())
    rises = np.diff(np.log(misses))
    even = (rises[1:] > 0.1) & np.isclose(rises[1:], rises[:-1], rtol=0.01)
    return bool((even[2:] & even[1:-1] & even[:-2]).any())


def _described(system: System, members: np.ndarray) -> tuple[np.ndarray, str]:
    model, spans = system.form.template, np.ptp(members, axis=1)
    varies = spans > tolerance() * abs(members).max(axis=1)
    lead = int(varies.argmax())
    members = members[:, np.argsort(members[lead])]
    regimes = modes_at(system, members).regime
    (changes,) = np.nonzero(np.diff(regimes))
    below, above = members[:, changes], members[:, changes + 1]
    for _ in range(_HALVINGS if changes.size else 0):
        middle = _projected(system, (below + above) / 2)[0]
        same = modes_at(system, middle).regime == regimes[changes]
        below, above = np.where(same, middle, below), np.where(same, above, middle)
    name, stretches = model.species[lead], np.split(np.arange(len(regimes)), changes + 1)
    edges = ["", *(f" from {name} = {edge:.6g}" for edge in above[lead])]
    kinds = [REGIMES[regimes[part[0]]] + edge for part, edge in zip(stretches, edges, strict=True)]
    fixed = [
        f"{k} = {y[0]:.6g}" for k, y, v in zip(model.species, members, varies, strict=True) if not v
    ]
    moving = " and ".join(np.array(model.species)[varies])
    note = (
        f"{model.name} has a continuous family of uniform states, along which {moving} can change"
        f"{', with ' * bool(fixed)}{', '.join(fixed)}. They are {', then '.join(kinds)}. "
        "Only one of each kind is listed: name the one you want with state=, or fix it in [totals]."
    )
    inner = [part[1:-1] if len(part) > 2 else part for part in stretches]
    return members[
        :, [part[abs(np.log(abs(members[lead, part]))).argmin()] for part in inner]
    ], note
