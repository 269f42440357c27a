"""One cell of endless stripes or hexagons, by Fourier collocation with exact symbols.

All that is compiled is the model at a point, with its operators as ports. So the number of modes
can follow the pattern, and a Bloch wave only shifts the symbols: Deconinck and Kutz, "Computing
spectra of linear operators using the Floquet–Fourier–Hill method".
"""

import cmath
import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, lru_cache, partial
from typing import Any

import jax
import numpy as np
from scipy import fft

from jaxturing.analysis.amplitude.harmonics import by_laplacians
from jaxturing.analysis.system import System, system_of
from jaxturing.errors import InputError, unknown_name, whole_number
from jaxturing.model import Fields, Model
from jaxturing.numerics.arrays import replaced, stacked, total
from jaxturing.numerics.differences import REACH, from_probes, modified_wavenumbers, probes
from jaxturing.numerics.pointwise import pointwise
from jaxturing.parameters import Parameters
from jaxturing.simulation.steady.domain import WAVENUMBER, Domain, Jacobian, Pattern, Values
from jaxturing.space.grid import Grid
from jaxturing.space.linearise import Linearisation, linearise, open_ports
from jaxturing.space.symbols import LOCAL, Waves, uniform_symbol

# Points along a side. They are odd, so that every mode has a slope, and no multiple of 3, so that
# none lies on a corner of the hexagonal zone.
_POINTS: tuple[int, ...] = (
    13,
    17,
    25,
    35,
    49,
    65,
    91,
    125,
    175,
    245,
    343,
    455,
    637,
    875,
    1225,
    1715,
)
_POINTS += (2401, 3185, 4375, 6125)
_MOST_POINTS = {1: 1715, 2: 91}  # unless the matrices are banded
_FINE, _CHEAP = 1e-5, {1: 49, 2: 13}  # up to so many points, at least that tail is kept
_WITH_KINKS = {1: 125, 2: 25}  # at least, where a floor is reached
_MOST_EXACT = 200  # unknowns: past them, local operators on stripes are banded differences
KINDS = ("stripes", "hexagons")
_TURN = cmath.exp(2j * math.pi / 3)
_FULL, _SPARE = 0.8, 0.65  # of the modes' reach: a pattern that fills more needs the next size


def check_kind(kind: str | None, dim: int | None) -> int | None:
    """`dim`, which for hexagons is 2."""
    if kind not in (None, *KINDS):
        raise unknown_name("kind", str(kind), KINDS)
    if dim is not None and whole_number("dim", dim, 1, 2) == 1 and kind == "hexagons":
        raise InputError("hexagons need the plane. Give --dim 2 (dim=2).")
    return 2 if kind == "hexagons" else dim


@dataclass(frozen=True)
class _ExactDiffusion:
    """A model's function, whose ∇·(c∇f) holds about any state and not just a uniform one."""

    function: Callable[..., Any]

    def __call__(self, y: Fields, p: Parameters, space: Any) -> Any:
        plain = space.diffusion
        space.diffusion = lambda c, f, axis=None: by_laplacians(
            partial(plain, 1.0, axis=axis), c, f
        )
        return self.function(y, p, space)


@pointwise(width=768)
def _at_points(system: System, y: tuple, inputs: tuple) -> tuple:
    """The rates and then the ports' arguments, and their couplings."""
    model, dim = system.model, system.form.dim
    values = open_ports(model, len(y), dim)(*y, *inputs)
    return values, linearise(model, y, dim, inputs).couplings


@cache
def _lattice(axes: int, points: int) -> tuple[np.ndarray, np.ndarray]:
    """Each mode's whole numbers along the axes, and its wavevector x + iy. Aliases are shortest."""
    steps = np.indices((points,) * axes)
    aliases = np.array(
        [
            steps - points * np.reshape(move, (-1, *[1] * axes))
            for move in itertools.product((0, 1), repeat=axes)
        ]
    )
    vectors = np.tensordot([1, _TURN][:axes], aliases, (0, 1)) + 0j
    # Ties are broken alike in every sixth of the plane, which keeps a hexagon's symmetry.
    best = (abs(vectors) + 1e-9 * np.sin(6 * np.angle(vectors))).argmin(axis=0)[None]
    return np.take_along_axis(aliases, best[None], 0)[0], np.take_along_axis(vectors, best, 0)[0]


@lru_cache(64)
def _differenced(points: int, offset: complex) -> tuple[np.ndarray, np.ndarray]:
    first, second = modified_wavenumbers(
        _lattice(1, points)[1].real + offset.real, 2 * math.pi / points
    )
    return first + 1j * offset.imag, second + 1j * offset.imag


@dataclass(frozen=True, eq=False)
class Cell(Domain):
    """One period along one of the `axes` for stripes, or a rhombus of two for hexagons.

    Lengths are in units of 1/k, so a speed is an angular frequency. The first wave runs at `angle`
    radians to x. Modes are kept down to `tail` times the largest, and up to the wavenumber `band`
    in any case.
    """

    model: Model
    system: System
    axes: int
    angle: float
    tail: float
    band: float
    points: int = _POINTS[0]
    _last: list[Any] = field(default_factory=list, init=False)

    @classmethod
    def of(
        cls,
        plain: System,
        axes: int,
        dim: int,
        tail: float,
        band: float,
        angle: float = 0.0,
    ) -> "Cell":
        model = plain.model
        if "neighbours" in plain.form.structure.kinds:
            raise InputError(
                f"{model.name} is on a lattice, where no cell fits every wave. Follow its branches "
                "on a grid: give --shape (grid=)."
            )
        exact = replaced(model, function=_ExactDiffusion(model.function))
        system = jax.tree.map(np.asarray, system_of(exact, dim, exactly=True))
        return cls(model, system, axes, angle, tail, band)

    @property
    def dim(self) -> int:  # type: ignore[override]
        return self.system.form.dim

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.points,) * self.axes

    @cached_property
    def shares(self) -> np.ndarray:  # type: ignore[override]
        return np.full(self.points**self.axes, self.points ** -float(self.axes))

    @property
    def vectors(self) -> np.ndarray:
        return _lattice(self.axes, self.points)[1]

    def modes(self, fields: np.ndarray) -> np.ndarray:
        shaped = fields.reshape(*fields.shape[:-1], *self.shape)
        return (fft.fft if self.axes == 1 else fft.fft2)(shaped, norm="forward")

    def fields(self, modes: np.ndarray) -> np.ndarray:
        shaped = (fft.ifft if self.axes == 1 else fft.ifft2)(modes, norm="forward")
        return shaped.reshape(*modes.shape[: -self.axes], -1)

    def waves(self, weights: Sequence[complex]) -> np.ndarray:
        """The sum of the longest waves exp(ik·x): the one of stripes, or the three of hexagons."""
        modes = np.zeros(self.shape, complex)
        modes[self._longest] = weights
        return self.fields(modes)

    @property
    def _longest(self) -> Any:
        return ([1],) if self.axes == 1 else ([1, 0, -1], [0, 1, -1])

    def longest_waves(self, fields: np.ndarray) -> np.ndarray:
        """Their amplitudes a in a·cos(k·x), with their phases."""
        return 2 * self.modes(fields)[(..., *self._longest)]

    def lead(self, fields: np.ndarray) -> np.ndarray:
        """For each species, the longest waves' amplitude less half that of the strongest other."""
        sizes = 2 * abs(self.modes(fields))
        return (
            sizes[:, *self._longest].max(axis=1) - sizes[:, abs(self.vectors) > 1.5].max(axis=1) / 2
        )

    def wave_matrices(self, uniform: Pattern) -> np.ndarray:
        """M(k) for each of the longest waves on a uniform state."""
        return np.moveaxis(self.jacobians(uniform)(0).by_mode()[(..., *self._longest)], -1, 0)

    def amplitude(self, field: np.ndarray) -> float:
        """Of the strongest of the longest waves; negative if three of them make holes."""
        waves = self.longest_waves(field)
        size = float(abs(waves).max())
        return -size if self.axes == 2 and waves.prod().real < -1e-9 * size**3 else size

    def slopes(self, fields: np.ndarray) -> np.ndarray:
        modes, vectors = self.modes(fields), self._moved(0)[0]
        parts = (vectors.real, vectors.imag)[: self.axes]
        return np.array([self.fields(1j * part * modes).real for part in parts])

    def at(self, values: Values) -> System:
        return self.system.set({k: np.asarray(x) for k, x in values.items() if k != WAVENUMBER})

    @cached_property
    def _reach(self) -> int:
        """Of the differences that take the place of exact symbols; 0 where they do not."""
        form = self.system.form.structure
        # A slope of a slope would leave the shortest wave undamped.
        local = set(form.kinds) <= set(LOCAL) and not (form.nested and "derivative" in form.kinds)
        plain = local and self.axes == 1 and not self.angle and not self.model.floor
        reach = REACH * (max(self._depths, default=0) + 1)
        return reach * (
            plain and form.species * self.points > _MOST_EXACT and self.points > 4 * reach
        )

    def _moved(self, offset: complex) -> tuple[np.ndarray, np.ndarray]:
        """The modes' wavevectors plus a Bloch one, as first derivatives see them, and others."""
        if not self._reach:
            return self.vectors + offset, self.vectors + offset
        return _differenced(self.points, offset)

    def _shifts(self, pattern: Pattern, offset: complex) -> list[Any]:
        """As `Linearisation.shifts`, for every mode moved by a Bloch wavevector."""
        system, form = self.at(pattern.values), self.system.form
        scale = pattern.values[WAVENUMBER] * cmath.exp(1j * self.angle)
        sloped, k = (scale * moved for moved in self._moved(offset))
        first, second = (Waves([x.real, x.imag, 0 * x.real][: form.dim]) for x in (sloped, k))
        reaches = "convolve" in form.structure.kinds
        kernels = iter(system.kernel_shifts(pattern.fields[:, 0], abs(k)) if reaches else ())
        return [
            next(kernels)
            if op.kind == "convolve"
            else (first if op.kind == "derivative" else second).symbol(op)
            - uniform_symbol(op, form.dim, float)
            for op in form.structure.operators
        ]

    @cached_property
    def _depths(self) -> list[int]:
        """For each port, how many operators have acted on its argument."""
        form, depths = self.system.form.structure, list[int]()
        for row in form.feeds[form.species :]:
            depths.append(1 + max(itertools.compress(depths, row[form.species :]), default=-1))
        return depths

    def _evaluated(self, pattern: Pattern) -> tuple[np.ndarray, Any]:
        """The rates and the couplings, which are asked for in turn."""
        if self._last[:1] != [id(pattern)]:
            self._last[:] = id(pattern), self._evaluate(pattern), pattern
        return self._last[1]

    def _evaluate(self, pattern: Pattern) -> tuple[np.ndarray, Any]:
        system, y, n = self.at(pattern.values), tuple(pattern.fields), len(pattern.fields)
        shifts, inputs = self._shifts(pattern, 0), [np.zeros(())] * len(self._depths)
        for depth in range(max(self._depths, default=-1) + 2):
            values, couplings = _at_points(system, y, tuple(inputs))
            for port in np.flatnonzero(np.equal(self._depths, depth)):
                inputs[port] = self.fields(shifts[port] * self.modes(values[n + port])).real
        return np.array(values[:n]), couplings

    def rates(self, pattern: Pattern) -> np.ndarray:
        return self._evaluated(pattern)[0]

    def jacobians(self, pattern: Pattern) -> Callable[[complex], Jacobian]:
        return partial(self._jacobian, pattern, self._evaluated(pattern)[1])

    def _jacobian(self, pattern: Pattern, couplings: Any, offset: complex) -> Jacobian:
        n, cells = pattern.fields.shape
        shifts, moved = self._shifts(pattern, offset), self._moved(offset)[0]
        drift = 1j * (complex(*pattern.speeds).conjugate() * moved).real

        def typed(fields: np.ndarray) -> np.ndarray:
            return fields if offset else fields.real

        def mixed(row: list[Any], terms: list[Any]) -> Any:
            pairs = zip(row, terms, strict=False)
            return total([0, *(a * b for a, b in pairs if a is not None and b is not None)])

        def changes(terms: list[Any]) -> list[Any]:
            """Of the rates, for changes of the species, of which None are absent."""
            for row, shift in zip(couplings[n:], shifts, strict=True):
                argument = mixed(row, terms)
                terms = [
                    *terms,
                    typed(self.fields(shift * self.modes(argument))) if np.ndim(argument) else None,
                ]
            return [mixed(row, terms) for row in couplings[:n]]

        def apply(stack: np.ndarray) -> np.ndarray:
            found = stacked([*changes(list(stack.swapaxes(0, 1))), stack[:, 0]])[:n].swapaxes(0, 1)
            return found + typed(self.fields(drift * self.modes(stack))) if drift.any() else found

        def assemble() -> Any:
            unit = probes(cells, self._reach) if self._reach else np.eye(cells)
            images = np.zeros((n, len(unit), n, cells), complex if offset else float)
            carried = typed(self.fields(drift * self.modes(unit))) if drift.any() else 0
            for j in range(n):
                for i, block in enumerate(changes([unit if i == j else None for i in range(n)])):
                    images[j, :, i] = block + carried if i == j else block
            return (
                from_probes(images, self._reach) if self._reach else images.reshape(n * cells, -1).T
            )

        def by_mode() -> np.ndarray:
            usual = jax.tree.map(lambda x: np.median(np.where(np.isfinite(x), x, 0)), couplings)
            matrix = Linearisation([], usual, n, self.system.form.dim).matrix(shifts)
            return stacked(
                [[x + drift * (i == j) for j, x in enumerate(row)] for i, row in enumerate(matrix)]
            )

        def filtered(matrices: np.ndarray, stack: np.ndarray) -> np.ndarray:
            return typed(
                self.fields((np.asarray(matrices) * self.modes(stack)[:, None]).sum(axis=2))
            )

        return Jacobian(apply, assemble, by_mode, filtered, bool(self._reach))

    def suited_to(self, pattern: Pattern) -> "Cell | None":
        sizes = abs(self.modes(pattern.fields)).reshape(len(pattern.fields), -1)
        largest = np.maximum(sizes[:, 1:].max(axis=1), self.tail * sizes[:, 0])

        def filled(tail: float) -> float:
            present = (sizes > tail * largest[:, None]).any(axis=0)
            return 2 * abs(self.vectors).ravel()[present].max(initial=0)

        cheap = min(filled(min(self.tail, _FINE)), _FULL * _CHEAP[self.axes])
        needed = max(filled(self.tail), cheap, 2 * self.band / pattern.values[WAVENUMBER])
        if self.model.floor and (pattern.fields.min(axis=1) < self.tail**2 * largest).any():
            needed = max(needed, _FULL * _WITH_KINKS[self.axes])
        choices = [n for n in _POINTS if self._reach or n <= _MOST_POINTS[self.axes]]
        # Banded matrices cost little, so fewer changes of size matter more than fewer points.
        spare, full = (_SPARE / 2, _SPARE * 0.8) if self._reach else (_SPARE, _FULL)
        shares = {n: spare if n < self.points else full for n in choices}
        shares |= {self.points: _FULL, choices[-1]: _FULL}
        fits = (n for n in choices if needed <= n * shares[n])
        points = next(fits, None)
        return (
            None
            if points is None
            else self
            if points == self.points
            else replace(self, points=points)
        )

    def resampled(self, pattern: Pattern) -> Pattern:
        old = pattern.domain
        assert isinstance(old, Cell)
        if old.points == self.points:
            return pattern._replace(domain=self)
        steps = _lattice(self.axes, min(self.points, old.points))[0]
        modes = np.zeros((len(pattern.fields), *self.shape), complex)
        modes[:, *steps] = old.modes(pattern.fields)[:, *steps]
        return pattern._replace(domain=self, fields=self.fields(modes).real)

    def grid_of(self, values: Values) -> Grid:
        """The smallest periodic grid that holds the pattern and all its modes."""
        length = 2 * math.pi / values[WAVENUMBER]
        if self.axes == 1:
            return Grid(self.points, length, method="spectral")
        shape = (2 * self.points, 2 * math.ceil(2 * self.points / 3))
        return Grid(shape, (2 * length, 2 * length / math.sqrt(3)), method="spectral")

    def shown(self, fields: np.ndarray) -> np.ndarray:
        if self.axes == 1:
            return fields
        (m, n), shape = _lattice(2, self.points)[0], self.grid_of({WAVENUMBER: 1}).shape
        modes = np.zeros((len(fields), *shape), complex)
        modes[:, (2 * m - n) % shape[0], n] = self.modes(fields)
        return fft.ifft2(modes, norm="forward").real
