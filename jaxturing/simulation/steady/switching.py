"""Stepping onto a new branch: from a uniform state at its onset, or from any branch point.

A guess is put a little way along the critical mode, and corrected at right angles to it.
"""

import math
from collections.abc import Sequence

import numpy as np

from jaxturing.simulation.initial import typical_sizes
from jaxturing.simulation.steady.curve import Axis
from jaxturing.simulation.steady.domain import Pattern, Values
from jaxturing.simulation.steady.path import Nothing, Start, between, landed
from jaxturing.simulation.steady.periodic import Cell
from jaxturing.simulation.steady.stability import WATCHED

_FIRST = 4e-3  # the first amplitude, in the branch's own units
_PROBES = (1e-3, 3e-5, 1e-6)  # amplitudes by which those units are found, against the state's size
_NEAR = 0.02  # along the axis: a probe that lands further is not in the range of a parabola
_MIRRORED = 1e-3  # of their distance from the branch point, within which two halves are alike
_ANGLES = 6  # mixes of two critical modes that are tried
_ON_PARENT = 0.98  # the cosine to the old branch, above which a guess has fallen back onto it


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
    base = Start(uniform._replace(speeds=speeds), uniform, sizes)
    return _halves(base, axis, np.outer(shape, cell.waves(weights)).real, rescale=True)


def from_branch_point(point: Start, axis: Axis, modes: int) -> list[Start]:
    """The halves of one other branch, where so many `modes` are critical."""
    curve, _, tangent = point.curve(axis, Nothing())
    system, linear = curve.system, curve.system.linearised(point.pattern)
    values, vectors = system.eigenvalues(linear.jacobian(0), WATCHED, linear.symmetries, 1e-3)
    if np.isnan(values).any():
        return []
    vectors = vectors[np.argsort(abs(values))[:modes]]
    span = np.linalg.svd(np.vstack([vectors.real, vectors.imag]), full_matrices=False)[2][:modes]
    uniform = system.is_flat(point.pattern)
    for angle in np.arange(_ANGLES if modes > 1 else 1) * math.pi / 3 / _ANGLES:
        mode = math.cos(angle) * span[0] + math.sin(angle) * span[-1]
        across = np.append(mode, np.zeros(len(tangent) - len(mode)))
        across -= (across @ tangent) * tangent
        shift = axis.value(curve.coordinates(point.pattern)[-1] + 1e-6 * across[-1])
        drift = (shift - point.pattern.values[axis.name]) / 1e-6
        halves = _halves(point, axis, system.fields(across[: len(mode)]), uniform, drift)
        turns = [
            curve.coordinates(point.pattern.domain.resampled(h.ahead))
            - curve.coordinates(point.pattern.domain.resampled(h.pattern))
            for h in halves
        ]
        if halves and all(
            abs(turn @ tangent) < _ON_PARENT * np.linalg.norm(turn) for turn in turns
        ):
            return halves
    return []


def _halves(
    base: Start, axis: Axis, mode: np.ndarray, rescale: bool, drift: float = 0.0
) -> list[Start]:
    """Along `mode` and against it; but one of two mirror images.

    To `rescale` is to take as the unit the amplitude at which the branch would span the axis.
    """
    pattern, size = base.pattern, np.sqrt(((mode.T / base.units) ** 2).mean(axis=0).sum())
    far = pattern._replace(fields=pattern.fields + mode / size)
    far = far.set(axis.name, pattern.values[axis.name] + drift / size)

    def both(amplitude: float, zoom: float) -> tuple[list[Start], np.ndarray]:
        guesses = (
            Start(between(pattern, far, x), between(pattern, far, 1.01 * x), base.least, zoom)
            for x in (amplitude, -amplitude)
        )
        found = [start for guess in guesses if (start := landed(guess, axis))]
        places = [axis.position(start.pattern.values[axis.name]) for start in found]
        return found, np.subtract(places, axis.position(pattern.values[axis.name]))

    share = 1.0
    for probe in _PROBES if rescale else ():
        found, moves = both(probe, base.zoom)
        if len(found) == 2 and abs(moves).max() < _NEAR:
            share = probe / max(math.sqrt(abs(moves.mean())), abs(moves).max(), probe)
            break
    for amplitude in (_FIRST, _FIRST / 8):
        found, moves = both(amplitude * share, base.zoom * share)
        if found and abs(moves).max() < 10 * _NEAR:
            mirrored = np.ptp(moves) <= _MIRRORED * abs(moves).max() + 1e-10
            return found[:1] if mirrored else found
    return []
