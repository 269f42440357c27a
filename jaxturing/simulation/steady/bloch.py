"""Whether an endless periodic pattern is stable, by Bloch analysis.

A perturbation is exp(iq·x) times a periodic function, and each q has a spectrum of its own. Here q
is x + iy in units of the pattern's wavenumber. Sliding gives one curve of eigenvalues through zero,
and its curvature decides the long waves: Rademacher, Sandstede and Scheel, "Computing absolute and
essential spectra using continuation".
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np

from jaxturing.numerics.krylov import Bordered
from jaxturing.simulation.steady.domain import WAVENUMBER, Pattern
from jaxturing.simulation.steady.equations import Equations, Linearised
from jaxturing.space.linearise import structure
from jaxturing.space.symbols import LONGEST

LONG_WAVES = ("eckhaus", "zigzag")

_NEARBY = 1e-3  # the q over which operators are differenced; their eigenvalues never are
_ACCURACY = 2e-3
_LONG = 0.13  # a smaller q is a long wave
_ALONG = (1 / 2, 1 / 4, 1 / 16, 1 / 8, 3 / 8)
_SMALL = (1 / 64, 1 / 256)  # stand in for the curvature, where several curves pass through zero
_ACROSS = (0.2, 0.45, 0.7, 1.35, 1.8)  # in units of the uniform state's fastest wavenumber
_CORNER = complex(1 / 2, 1 / math.sqrt(12))  # of the hexagonal zone
_LATTICE = (_CORNER, 1 / 2, 1 / 4, _CORNER / 2, 1 / 12, _CORNER / 6, 1 / 64, _CORNER / 32)
_REFINEMENTS = 2
_SURE = 10  # times its error, for a growth rate to have a sign


def has_one_symmetry(equations: Equations) -> bool:
    return len(equations.slides) == 1 and not len(equations.mixes)


class _Sliding(NamedTuple):
    """The mode that shifts stripes, and its growth `rate`, which only the discretisation gives."""

    system: Bordered
    right: np.ndarray
    left: np.ndarray
    rate: float


def _sliding(linear: Linearised, pattern: Pattern) -> _Sliding:
    jacobian, slope = linear.jacobian(0), linear.symmetries[:1]
    if "mean" in structure(pattern.domain.model, pattern.domain.dim).kinds:  # no wave has one
        jacobian = linear.jacobian(LONGEST).real()
    slope = slope / np.linalg.norm(slope)
    system, last = (
        Bordered(jacobian, slope, np.pad(slope, ((0, 0), (0, 1)))),
        np.zeros(slope.size + 1),
    )
    last[-1] = 1
    right, left = system.exactly(last), system.exactly(last, transposed=True)[:-1]
    overlap = left @ right[:-1]
    return _Sliding(system, right[:-1], left / overlap, -right[-1] / overlap)


@dataclass(frozen=True)
class LongWaves:
    """The `Watch` of stripes: the curvature of the sliding's growth along them, and across."""

    count: int

    def __call__(
        self, equations: Equations, pattern: Pattern
    ) -> tuple[np.ndarray, Any, np.ndarray]:
        if not (self.count and has_one_symmetry(equations)):
            return np.full(self.count, -1.0), 0.0, np.zeros(self.count)
        linear = equations.linearised(pattern)
        system, right, left, _ = _sliding(linear, pattern)
        at_rest, curvatures = system.linear.apply(right[None])[0], []
        for direction in (1, 1j)[: self.count]:
            # Perturbation theory to second order, in A(q) = A + iqB + q²C.
            moved = linear.jacobian(_NEARBY * direction).apply
            pushed = moved(right[None])[0]
            speed = left @ (first := pushed.imag / _NEARBY)
            bent = system.exactly(np.append(speed * right - first, 0))[:-1]
            second = (pushed.real - at_rest) / _NEARBY**2
            curvatures.append(left @ (second - moved(bent[None])[0].imag / _NEARBY + speed * bent))
        # It has a pole at each fold.
        tests = np.arcsinh(np.nan_to_num(curvatures, nan=1.0) / equations.rate)
        return tests, 0.0, tests


class Spectrum:
    """The leading eigenvalue of one pattern at any q."""

    def __init__(self, equations: Equations, pattern: Pattern) -> None:
        self.equations, self.linear = equations, equations.linearised(pattern)
        simple = has_one_symmetry(equations)
        self.bias = _sliding(self.linear, pattern).rate if simple else 0.0
        self.leading = cache(self._leading)

    @cached_property
    def noise(self) -> float:
        """A bound on the error of a growth rate near zero."""
        equations, linear, unknown = self.equations, self.linear, 0.0
        if not has_one_symmetry(equations):
            rows, count = linear.symmetries[:0], len(linear.symmetries) + 2
            values = equations.eigenvalues(linear.jacobian(0), count, rows, _ACCURACY)[0]
            unknown = np.sort(abs(values))[len(linear.symmetries) - 1]
        return _SURE * (equations.neutral + unknown)

    def _leading(self, q: complex) -> complex:
        without = self.linear.symmetries[: 0 if q else None]
        values = self.equations.eigenvalues(self.linear.jacobian(q), 1, without, _ACCURACY)[0]
        return complex(values[0] - self.bias * bool(q))

    def growth(self, q: complex) -> float:
        """Above zero if it surely grows. A search that failed counts as growth."""
        return np.nan_to_num(self.leading(q).real - 2 * self.equations.neutral, nan=np.inf)


@dataclass(frozen=True)
class Wave:
    """The `Watch` of the perturbations with one `q`. Its detail is their frequency.

    With `noise`, they count as growing unless they decay faster than that.
    """

    q: complex
    noise: float = 0.0
    count: int = 1

    def __call__(
        self, equations: Equations, pattern: Pattern
    ) -> tuple[np.ndarray, Any, np.ndarray]:
        value = Spectrum(equations, pattern).leading(self.q)
        turns = abs(value.imag) > 1e3 * equations.neutral
        return (
            np.array([value.real + self.noise]),
            equations.neutral,
            np.array([abs(value.imag) * turns]),
        )

    def kind(self, equations: Equations, pattern: Pattern) -> str:
        """The instability's name. A long wave is the sliding's if its frequency falls with q."""
        if self.noise:
            return "neutral"
        frequency, stripes = self(equations, pattern)[2][0], pattern.domain.axes == 1
        if 0 < abs(self.q) < _LONG and Wave(self.q / 4)(equations, pattern)[2][0] <= frequency / 2:
            return LONG_WAVES[stripes and not self.q.real]
        if stripes and self.q.imag:
            return "transverse"
        if frequency:
            return "hopf"
        return "period doubling" if self.q == 1 / 2 else "modulation" if self.q else "branch point"


def _lines(equations: Equations, pattern: Pattern, peak: float) -> Iterator[list[complex]]:
    """Rows of q, through the part of the zone that symmetry leaves."""
    if pattern.domain.axes == 2:
        yield [q for q in _LATTICE if not q.imag]
        yield [q for q in _LATTICE if q.imag]
        return
    small = () if has_one_symmetry(equations) else _SMALL
    yield [*_ALONG, *small]
    if pattern.domain.dim > 1:
        # Near onset, only waves on the critical circle can grow.
        radius = peak / pattern.values[WAVENUMBER]
        for along in (1 / 2, 0):
            circle = math.sqrt(max(radius**2 - along**2, radius**2 / 4))
            others = [radius * x for x in _ACROSS] + [*small] * (not along)
            yield [complex(along, across) for across in (circle, *others)]
        yield from (
            [complex(x, math.sqrt(max(radius**2 - x**2, radius**2 / 4)))] for x in _ALONG[1::3]
        )


def growing_wave(
    equations: Equations, pattern: Pattern, peak: float, suspect: Wave | None, marginal: bool
) -> Wave | None:
    """One that grows, if any does. `peak` is the uniform state's fastest wavenumber."""
    spectrum = Spectrum(equations, pattern)
    # The peaks of a long pattern may feel each other less than they feel the grid.
    if not marginal and pattern.domain.axes == 1 and abs(spectrum.leading(1 / 2)) < spectrum.noise:
        return Wave(1 / 2, spectrum.noise)
    if suspect and not suspect.noise and spectrum.growth(suspect.q) > 0:
        return suspect
    if spectrum.growth(0) > 0:
        return Wave(0)
    for line in _lines(equations, pattern, peak):
        for q in line:
            if spectrum.growth(q) > 0:
                return Wave(q)
        if crest := _crest(spectrum, sorted(line, key=abs)):
            return Wave(crest)
    return None


def _crest(spectrum: Spectrum, line: list[complex]) -> complex | None:
    """A growing wave between the samples, found by parabolas through each that is highest."""
    for index in range(1, len(line) - 1):
        three = line[index - 1 : index + 2]
        for _ in range(_REFINEMENTS):
            heights = [spectrum.growth(q) for q in three]
            if heights[1] < max(heights) or heights[1] < -2 * np.ptp(heights):
                break
            places = np.abs(np.subtract(three, three[0]))
            bend, slope, _ = np.polyfit(places, heights, 2)
            top = three[0] + (three[2] - three[0]) * (-slope / (2 * bend) / places[2])
            if spectrum.growth(top) > 0:
                return top
            four = sorted([*three, top], key=abs)
            best = max((1, 2), key=lambda i: spectrum.growth(four[i]))
            three = four[best - 1 : best + 2]
    return None
