"""The equations of a pattern that is steady in its own frame, made regular and free of units.

    rates(u) + c·∇u = 0

A pattern that can slide, or a conserved total, makes them singular. Each such symmetry adds one
unknown and one condition, as in Uecker, "Numerical continuation and bifurcation in nonlinear PDEs".
"""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxturing.numerics.arrays import epsilon, stacked
from jaxturing.numerics.eigenvalues import leading_eigenvalue
from jaxturing.numerics.krylov import MOST_DENSE, QUICK_DENSE, Bordered, LinearMap, Rows
from jaxturing.numerics.linear import eliminate
from jaxturing.numerics.newton import Iteration, newton
from jaxturing.numerics.rightmost import Search, rightmost
from jaxturing.simulation.initial import typical_sizes
from jaxturing.simulation.steady.domain import Jacobian, Pattern, Values
from jaxturing.simulation.steady.periodic import Cell

INEXACT = 1e-3  # of a Newton step that is solved for by iteration

# Fields are in units of each species' size, and rates in those of the pattern's own.
_NEWTON_STEPS = 60
_LONGEST_NEWTON_STEP = 0.5  # a longer one may jump to another steady state
_MARGIN = 100  # over √ε for a correction, and over ε for a total's rate: less counts as zero
_FLAT = 1e-7  # a pattern that varies less is uniform
_FAINT = 1e-5  # of its steepest: with less slope along a direction, it does not slide along it
_ABOVE_FLOOR = 1e-30  # stands for zero, where a rate may be 0/0 or be cut off
_SHIFT = 0.2  # the growth rate about which eigenvalues are sought
_DAMPING = 0.05  # the slowest decay in a preconditioner


def tolerance() -> float:
    """A correction below which Newton's method takes its last step."""
    return _MARGIN * math.sqrt(epsilon())


class Linearised(NamedTuple):
    """The flat `residual`, its Jacobian at any Bloch wavevector, and the cells that no floor holds.

    `symmetries` are rows: the residual's slope in each speed, and then each total's weights. `gaps`
    are the errors in those totals, after a zero for each speed.
    """

    residual: np.ndarray
    jacobian: Callable[[complex], LinearMap]
    free: np.ndarray
    symmetries: np.ndarray
    gaps: np.ndarray


@dataclass(frozen=True, eq=False)
class Equations:
    """For patterns like the one that they were made `about`, as vectors of mean square near 1.

    `units` are the species' sizes, and `rate` a typical one of change. Each row of `slides` is the
    velocity of one unit of speed. Each of `mixes` weighs the species into a total, which keeps the
    value that it has for the `means`.
    """

    units: np.ndarray
    rate: float
    slides: np.ndarray
    mixes: np.ndarray
    means: np.ndarray
    most_dense: int

    @classmethod
    def about(
        cls,
        pattern: Pattern,
        units: Any = None,
        settings: Sequence[Values] | None = None,
        most_dense: int = QUICK_DENSE,
    ) -> "Equations":
        """A total counts if it is conserved at all these `settings`; by default the pattern's."""
        domain, fields = pattern.domain, pattern.fields
        units = typical_sizes(abs(fields).max(axis=1)) if units is None else units
        units = units[:, None]
        if isinstance(domain, Cell) and domain.axes == 1:  # sharp peaks defeat the preconditioner
            most_dense = MOST_DENSE
        rate = _typical_rate(domain.jacobians(_raised(pattern))(0).by_mode())
        slopes = (domain.slopes(fields) / units).reshape(domain.axes, fields.size)
        directions, strengths, _ = np.linalg.svd(slopes, full_matrices=False)
        kept = (strengths > _FAINT * strengths.max(initial=0)) & (not _is_flat(pattern, units))
        length = np.linalg.norm(domain.deviations(fields) / units[:, 0]) * math.sqrt(
            fields.shape[1]
        )
        slides = rate * length * directions.T[kept] / strengths[kept, None]
        mixes = _conserved(pattern, [pattern.values] if settings is None else settings, units)
        return cls(units, rate, slides, mixes, fields @ domain.shares, most_dense)

    def flat(self, fields: np.ndarray) -> np.ndarray:
        """Any axes before the species' are kept."""
        scaled = fields / (self.units * math.sqrt(fields.shape[-1]))
        return scaled.reshape(*fields.shape[:-2], fields.shape[-2] * fields.shape[-1])

    def fields(self, flat: np.ndarray) -> np.ndarray:
        shaped = flat.reshape(*flat.shape[:-1], len(self.units), -1)
        return shaped * (self.units * math.sqrt(shaped.shape[-1]))

    def residual(self, pattern: Pattern) -> tuple[np.ndarray, np.ndarray]:
        """And the cells that are free. One that would sink below a floor rests on it instead."""
        domain, fields = pattern.domain, pattern.fields
        rates = domain.rates(_raised(pattern))
        if pattern.speeds.any():
            rates = rates + np.tensordot(pattern.speeds, domain.slopes(fields), 1)
        held = domain.model.floor & (rates < -self.rate * np.maximum(fields, _ABOVE_FLOOR**0.5))
        return self.flat(np.where(held, -self.rate * fields, rates)), ~held.ravel()

    def gaps(self, pattern: Pattern) -> np.ndarray:
        domain = pattern.domain
        errors = pattern.fields @ domain.shares - self.means
        if len(self.mixes) == len(domain.model.totals) > 0:  # a parameter may set them
            values, slopes = domain.totals(pattern)
            errors = np.linalg.pinv(np.nan_to_num(slopes)) @ (values - domain.surplus)
        return np.append(
            np.zeros(len(self.slides)), self.rate * self.mixes @ (errors / self.units[:, 0])
        )

    def linearised(self, pattern: Pattern) -> Linearised:
        domain, (residual, free) = pattern.domain, self.residual(pattern)
        jacobians = domain.jacobians(_raised(pattern))
        sliding = (
            self.slides @ self.flat(domain.slopes(pattern.fields))
            if len(self.slides)
            else residual[:0]
        )
        totals = self.rate * np.kron(self.mixes, domain.shares * math.sqrt(len(domain.shares)))
        symmetries = np.vstack([sliding.reshape(-1, free.size) * free, totals])
        at_rest = self._scaled(jacobians(0), free)

        def jacobian(offset: complex) -> LinearMap:
            return self._scaled(jacobians(offset), free) if offset else at_rest

        return Linearised(residual, jacobian, free, symmetries, self.gaps(pattern))

    def _scaled(self, jacobian: Jacobian, free: np.ndarray) -> LinearMap:
        units, everywhere = np.repeat(self.units, free.size // len(self.units)), free.all()

        def apply(rows: np.ndarray) -> np.ndarray:
            found = self.flat(jacobian.apply(self.fields(rows)))
            return found if everywhere else np.where(free, found, -self.rate * rows)

        def assemble() -> Any:
            matrix = jacobian.assemble()
            if jacobian.banded:
                matrix.data *= np.repeat(units, np.diff(matrix.indptr)) / units[matrix.indices]
                return matrix
            matrix *= units
            matrix /= units[:, None]
            matrix[~free] = 0
            matrix[~free, ~free] = -self.rate
            return matrix

        @cache
        def near_inverse(shift: float) -> Rows:
            """That of a uniform state, damped until it is stable."""
            matrices, n = jacobian.by_mode(), len(self.units)
            unit = np.eye(n).reshape(n, n, *[1] * (matrices.ndim - 2))
            with np.errstate(all="ignore"):
                damping = max(np.nanmax(leading_eigenvalue(matrices)[0]), 0) + _DAMPING * self.rate
            inverse = jax.device_put(
                stacked(eliminate(matrices - max(shift, damping) * unit, unit)[0])
            )
            return lambda rows: self.flat(jacobian.filtered(inverse, self.fields(rows)))

        direct = jacobian.banded or free.size <= self.most_dense
        return LinearMap(free.size, apply, assemble, near_inverse, direct)

    def eigenvalues(
        self, linear: LinearMap, count: int, without: np.ndarray, accuracy: float, start: Any = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The `rightmost`, `without` some symmetries. The sign of each growth rate is sure."""

        def allowed(values: np.ndarray) -> np.ndarray:
            return np.maximum(accuracy * abs(values.real), self.neutral)

        excluded = np.linalg.qr(without.T)[0].T
        return rightmost(linear, Search(count, _SHIFT * self.rate, allowed, excluded), start)

    @property
    def neutral(self) -> float:
        """A growth rate that cannot be told from zero."""
        return self.rate * math.sqrt(epsilon()) / 4

    def settled(self, pattern: Pattern) -> Pattern | None:
        """The steady pattern near this one, by a damped Newton's method, if there is one."""
        root, sliding = math.sqrt(pattern.fields.shape[1]), len(self.slides)

        def step(pattern: Pattern, data: None) -> tuple[np.ndarray, Any]:
            residual, jacobian, _, symmetries, gaps = self.linearised(pattern)
            rows = np.pad(symmetries, ((0, 0), (0, len(symmetries))))
            system = Bordered(jacobian(0), symmetries, rows)
            change = system.solve(np.append(residual, gaps), INEXACT)
            size = abs(change[: residual.size]).max() * root
            # A least-squares step also vanishes at a minimum of the rates that is no root.
            left = residual - change[residual.size :] @ symmetries
            left -= jacobian(0).apply(change[None, : residual.size])[0] if size < tolerance() else 0
            steady = (
                abs(left).max() * root
                <= tolerance() * self.rate / _MARGIN + abs(residual).max() * root / 2
            )
            return change, np.maximum(size, 0 if steady else 2 * tolerance())

        def move(pattern: Pattern, found: tuple, *_: Any) -> Pattern:
            change = found[0] / max(1, found[1] / _LONGEST_NEWTON_STEP)
            fields = pattern.fields - self.fields(change[: pattern.fields.size])
            speeds = pattern.speeds - change[pattern.fields.size :][:sliding] @ self.slides
            floor = 0 if pattern.domain.model.floor else -np.inf
            return pattern._replace(fields=np.maximum(fields, floor), speeds=speeds)

        def wrapped(function: Callable[..., Any]) -> Callable[..., Any]:
            return lambda x, *rest: function(pattern._replace(fields=x[0], speeds=x[1]), *rest)

        iteration = Iteration(wrapped(step), lambda *x: wrapped(move)(*x)[2:], lambda d: d[1])
        with np.errstate(all="ignore"):
            found = newton(iteration, pattern[2:], None, tolerance(), _NEWTON_STEPS)
        fields = np.where(abs(found.x[0]) < _MARGIN * epsilon() ** 0.75 * self.units, 0, found.x[0])
        return pattern._replace(fields=fields, speeds=found.x[1]) if found.converged else None

    def is_flat(self, pattern: Pattern) -> bool:
        return _is_flat(pattern, self.units)

    def drift(self, pattern: Pattern) -> float:
        """How fast the pattern's travel changes its fields, against the typical rate."""
        return float(np.linalg.norm(np.linalg.lstsq(self.slides.T, pattern.speeds)[0]))

    def with_speeds(self, pattern: Pattern) -> Pattern:
        """Those at which its rates are least."""
        linear = self.linearised(pattern)
        if not len(self.slides) or not np.isfinite(linear.residual).all():
            return pattern
        change = np.linalg.lstsq(linear.symmetries[: len(self.slides)].T, linear.residual)[0]
        return pattern._replace(speeds=pattern.speeds - change @ self.slides)


def _is_flat(pattern: Pattern, units: np.ndarray) -> bool:
    return bool((pattern.domain.deviations(pattern.fields) <= _FLAT * units[:, 0]).all())


def _raised(pattern: Pattern) -> Pattern:
    if not pattern.domain.model.floor:
        return pattern
    return pattern._replace(fields=np.maximum(pattern.fields, _ABOVE_FLOOR))


def _typical_rate(by_mode: np.ndarray) -> float:
    """That of the reactions, and of the slowest species' transport over the whole domain."""
    n = len(by_mode)
    longest, *others = np.nan_to_num(by_mode.reshape(n, n, -1)[..., :2].T)
    transport = abs((others[0] - longest).diagonal()).min() if others else 0
    return float(abs(np.linalg.eigvals(abs(longest))).max() + transport) or 1.0


def _conserved(pattern: Pattern, settings: Sequence[Values], units: np.ndarray) -> np.ndarray:
    """The mixes of species whose total has no rate at any of some scattered fields."""
    random, (n, cells), domain = np.random.default_rng(0), pattern.fields.shape, pattern.domain
    samples = []
    for values in itertools.islice(itertools.cycle(settings), n + 2):
        stir = 0.1 * random.random((n, 1)) + 0.01 * random.random((n, cells))
        trial = pattern._replace(values=values, fields=pattern.fields + units * stir)
        samples.append(domain.rates(trial) / units)
    if not samples or not np.isfinite(samples).all():
        return np.zeros((0, n))
    sizes = typical_sizes(np.mean(np.abs(samples) @ domain.shares, axis=0))
    _, strengths, mixes = np.linalg.svd(samples @ domain.shares / sizes)
    return np.linalg.qr((mixes[strengths < _MARGIN * epsilon()] / sizes).T)[0].T
