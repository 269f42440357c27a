"""Stepping onto a new branch: from a uniform state at its onset, or from any branch point.

A guess is put a little way along the critical mode, and corrected at right angles to it.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from jaxturing.simulation.initial import typical_sizes
from jaxturing.simulation.steady.curve import Axis
from jaxturing.simulation.steady.domain import Pattern, Values
from jaxturing.simulation.steady.path import AHEAD, Nothing, Start, landed
from jaxturing.simulation.steady.periodic import Cell
from jaxturing.simulation.steady.stability import WATCHED

_FIRST = 4e-3  # the first amplitude, in the branch's own units
_PROBES = (1e-3, 3e-5, 1e-6)  # amplitudes by which those units are found, against the state's size
_NEAR = 0.02  # along the axis: a probe that lands further is not in the range of a parabola
_MIRRORED = 1e-3  # of their distance from the branch point, within which two halves are alike
_ANGLES = 6  # mixes of two critical modes that are tried
_SHRINKING = 6  # of the amplitude, from one try to the next


def uniform_pattern(cell: Cell, values: Values, state: np.ndarray) -> Pattern:
    def on(cell: Cell) -> Pattern:
        return Pattern(
            cell, values, np.outer(state, np.ones_like(cell.shares)), np.zeros(cell.axes)
        )

    return on(cell.suited_to(on(cell)) or cell)


def from_uniform(uniform: Pattern, axis: Axis, weights: Sequence[float]) -> list[Start]:
    """The halves of the branch that has the cell's longest waves with these `weights`."""
    cell = uniform.domain
    assert isinstance(cell, Cell)
    values, vectors = np.linalg.eig(cell.wave_matrices(uniform)[0])
    critical = np.lexsort((values.imag, abs(values.real).round(12)))[0]
    shape, sizes = vectors[:, critical], typical_sizes(abs(uniform.fields[:, 0]))
    shape = shape / shape[(abs(shape) / sizes).argmax()]
    speeds = np.zeros(cell.axes)
    speeds[0] = -values[critical].imag * (abs(values[critical].imag) > 1e-9 * abs(values).max())
    base, mode = uniform._replace(speeds=speeds), np.outer(shape, cell.waves(weights)).real
    ahead = base._replace(
        fields=base.fields + AHEAD * mode / np.linalg.norm(cell.deviations(mode) / sizes)
    )
    return _halves(Start(base, ahead, sizes), axis, rescale=True)


def from_branch_point(point: Start, axis: Axis, modes: int) -> list[Start]:
    """The halves of one other branch, where so many `modes` are critical."""
    curve, z, tangent = point.curve(axis, Nothing())
    system, linear = curve.system, curve.system.linearised(point.pattern)
    values, vectors = system.eigenvalues(linear.jacobian(0), WATCHED, linear.symmetries, 1e-3)
    if np.isnan(values).any():
        return []
    vectors = vectors[np.argsort(abs(values))[:modes]]
    span = np.linalg.svd(np.vstack([vectors.real, vectors.imag]), full_matrices=False)[2][:modes]
    for angle in np.arange(_ANGLES if modes > 1 else 1) * math.pi / 3 / _ANGLES:
        mode = math.cos(angle) * span[0] + math.sin(angle) * span[-1]
        across = np.append(mode, np.zeros(len(tangent) - len(mode)))
        across -= (across @ tangent) * tangent
        aside = point.at(curve, z, across / np.linalg.norm(across))
        if halves := _halves(aside, axis, rescale=system.is_flat(point.pattern)):
            return halves
    return []


def _halves(aside: Start, axis: Axis, rescale: bool) -> list[Start]:
    """The way that `aside` points, and the other way; but one of two mirror images.

    To `rescale` is to take as the unit the amplitude at which the branch would span the axis.
    """
    curve, origin, _ = aside.curve(axis, Nothing())

    def reached(amplitude: float, zoom: float) -> tuple[Start, np.ndarray] | None:
        guess = aside.moved(amplitude)._replace(zoom=zoom)
        found = landed(guess if amplitude > 0 else guess.back(), axis)
        return found and (
            found,
            curve.coordinates(aside.pattern.domain.resampled(found.pattern)) - origin,
        )

    share = 1.0
    for probe in _PROBES if rescale else ():
        moves = [found[1][-1] for sign in (1, -1) if (found := reached(sign * probe, aside.zoom))]
        if len(moves) == 2 and max(map(abs, moves)) < _NEAR:
            share = probe / max(math.sqrt(abs(sum(moves)) / 2), *map(abs, moves), probe)
            break
    halves = []
    for sign in (1, -1):
        amplitudes = sign * share * _FIRST / _SHRINKING ** np.arange(4)
        tries = (reached(amplitude, aside.zoom * share) for amplitude in amplitudes)
        for far, near in itertools.pairwise(tries):
            if far and abs(far[1][-1]) < _NEAR and (rescale or _is_straight(far, near)):
                halves.append(far)
                break
    moves = [offset[-1] for _, offset in halves]
    mirrored = moves and np.ptp(moves) <= _MIRRORED * max(map(abs, moves)) + 1e-10
    if mirrored and len(halves) == 2:
        mirrored = aside.pattern.domain.are_images(*(start.pattern for start, _ in halves))
    return [start for start, _ in halves[: 1 if mirrored else 2]]


def _is_straight(far: tuple[Start, np.ndarray], near: tuple[Start, np.ndarray] | None) -> bool:
    """A guess that falls back onto the old branch lands as far as its amplitude's square root."""
    return near is not None and bool(
        np.linalg.norm(far[1]) > _SHRINKING**0.75 * np.linalg.norm(near[1])
    )
