"""The dispersion relation: the growth rate of a plane wave against its wavenumber, and its peak."""

import math
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxturing.analysis.directions import best_crest, turned
from jaxturing.analysis.round_off import RoundOff, quietest_rate
from jaxturing.analysis.system import System, Vector
from jaxturing.numerics.arrays import (
    Array,
    choose,
    epsilon,
    largest,
    namespace,
    stored,
    without_derivatives,
)
from jaxturing.numerics.eigenvalues import Eigenvalue, leading_eigenvalue, rates, spectrum
from jaxturing.numerics.linear import Matrix
from jaxturing.numerics.peaks import Levels, Scan, highest_peak, highest_ripple
from jaxturing.space.linearise import Linearisation
from jaxturing.space.symbols import LOCAL, LONGEST, Waves, along_x, uniform_symbol

# The scan is dense where transport is within a factor of the kinetics' rates, and sparse for a
# margin beyond. Densities are in points for each e-fold of k; lengths are in e-folds.
_CANDIDATES = 10.0 ** np.arange(-15, 15.5, 0.5)  # wavenumbers that may bound it
_COMPETING, _MARGIN = 10, 3.5
_SPARSE, _DENSE, _RIPPLED = 1.75, 10.0, 22.0
_KERNEL_ACTS, _KERNEL_RIPPLES = (0.3, 15.0), (5.0, 40.0)  # in k·range
_UNRESOLVED = 30  # in k·range: from here the scan has few points to a ripple, and then none
_LEAST_RATE = 1e-8  # of the fastest: a slower one sets no scale
_SHORT_WAVE = 1e3  # this far past the scan stands for an infinite wavenumber
_PAST_ZONE = 1.4  # a lattice's curve is mirrored at k = π, so a peak there needs points beyond
_BRANCHES = 8  # eigenvalues whose peaks are looked for: slow ones can lie above a fast one
_CONJUGATE = 1e-3  # of a pair's frequency: how far apart round-off may put its real parts


class Crest(NamedTuple):
    """The highest local maximum of the growth rate at k > 0, if one is `found`.

    `wavenumber` is infinite if the curve is highest in the limit of short waves, and `unbounded`
    if it has no such limit. With a mean in the model, it is `LONGEST` if the curve is highest in
    the limit of long waves. `direction` is a unit vector, or None for the x axis.
    """

    wavenumber: Array
    growth: Array
    frequency: Array
    found: Array
    unbounded: Array
    direction: Array | None = None


class Dispersion(NamedTuple):
    """A model linearised about the state `y`.

    `growth` and `frequency` are those of a uniform perturbation that keeps the model's totals.
    `slow` and `fast` are the smallest and largest rate of such perturbations, and `quiet` is that
    of the species that takes least part in the fast ones. Waves run in the unit `direction`,
    or else along x.
    """

    system: System
    y: Vector
    couplings: list[list[Array | None]]
    ranges: list[Array]
    valid: Array
    growth: Array
    frequency: Array
    slow: Array
    fast: Array
    quiet: Array
    direction: Array | None = None

    @property
    def linear(self) -> Linearisation:
        form = self.system.form
        return Linearisation(list(form.structure.operators), self.couplings, len(self.y), form.dim)

    @property
    def on_lattice(self) -> bool:
        return "neighbours" in self.system.form.structure.kinds

    @property
    def longest_range(self) -> Array:
        """Of the kernels. Carries no derivatives."""
        return largest(without_derivatives(self.ranges))

    @property
    def unit(self) -> Array:
        """The fastest rate, or 1 if there is none. Carries no derivatives."""
        return without_derivatives(self.fast + (self.fast == 0))

    @property
    def least_rate(self) -> Array:
        """The slowest rate, with a conserved total's, but above 0. Carries no derivatives."""
        slow = without_derivatives(self.slow) * (not self.system.form.template.totals)
        return namespace(slow).maximum(slow, _LEAST_RATE * self.unit)

    @property
    def round_off(self) -> RoundOff:
        return RoundOff(self.unit, self.quiet)

    def waves(self, k: Array) -> Waves:
        """On a lattice they run along the diagonal, which leads to the chequerboard."""
        dim = self.system.form.dim
        if self.direction is not None:
            return Waves([k * part for part in self.direction])
        return Waves([k / math.sqrt(dim)] * dim) if self.on_lattice else along_x(k, dim)

    def matrix(self, k: Array | Waves) -> Matrix:
        """The `Linearisation.matrix` M(k), in the shape of `k`."""
        waves, linear = k if isinstance(k, Waves) else self.waves(k), self.linear
        length = k.magnitude() if isinstance(k, Waves) else abs(k)
        kernels = iter(self.system.kernel_shifts(self.y, length) if self.ranges else ())
        shifts = [
            next(kernels)
            if operator.kind == "convolve"
            else waves.symbol(operator) - uniform_symbol(operator, linear.dim, float)
            for operator in linear.operators
        ]
        matrix = linear.matrix(shifts)
        matrix[0][0] = matrix[0][0] + namespace(length).zeros_like(length)
        return matrix

    def __call__(self, k: Array | Waves) -> Eigenvalue:
        """The growth rate and angular frequency of the leading mode at the wavenumber `k`."""
        return leading_eigenvalue(self.matrix(k))

    def scan(self) -> Scan:
        """In log k, over where transport competes with the kinetics or a kernel acts."""
        xp, slow = namespace(self.fast), without_derivatives(self.slow)
        slow = xp.maximum(slow, _LEAST_RATE * self.unit)
        low, high = _competing(without_derivatives(self), slow)
        ranges = [xp.where(r > 0, r, np.nan) for r in without_derivatives(self.ranges)]
        for reach in ranges:
            low, high = (
                xp.fmin(low, _KERNEL_ACTS[0] / reach),
                xp.fmax(high, _KERNEL_ACTS[1] / reach),
            )
        if self.on_lattice:
            low, high = (
                xp.minimum(low, _KERNEL_ACTS[0]),
                0 * high + _PAST_ZONE * math.pi * self.system.form.dim**0.5,
            )
        low, high = (
            xp.log(xp.where(low < high, k, other)) for k, other in [(low, 0.1), (high, 10)]
        )
        # With a conserved total, the peak retreats to k = 0 at its onset.
        first = low - _MARGIN + xp.log(self.least_rate / slow) / 2
        last = high + _MARGIN * (not self.on_lattice)
        if not ranges:
            return Scan([first, low, high, last], [_SPARSE, _DENSE, _SPARSE])
        ripples = [xp.clip(xp.log(x / self.longest_range), low, high) for x in _KERNEL_RIPPLES]
        knots = [first, low, *ripples, high, last]
        return Scan(knots, [_SPARSE, _DENSE, _RIPPLED, _DENSE, _SPARSE])

    def shortest(self, scan: Scan) -> Array:
        """The wavenumber that stands for an infinite one."""
        return namespace(self.fast).exp(scan.knots[-1]) * (1 if self.on_lattice else _SHORT_WAVE)

    def crest(self, roughly: bool = False) -> Crest:
        """With `roughly`, a peak is located precisely only if its growth is near zero."""
        structure, xp = self.system.form.structure, namespace(self.fast)
        if not structure.kinds:
            no = xp.zeros_like(self.valid)
            return Crest(no + 1.0, self.growth, self.frequency, no, no)
        if self.system.form.turns:
            return best_crest(self, partial(_scanned, roughly=roughly))
        return _of_two_diffusing(self) if has_closed_form(self.system) else _scanned(self, roughly)


def has_closed_form(system: System) -> bool:
    """Whether M(k) = J − k²D with 2×2 matrices, whose peak needs no scan."""
    structure = system.form.structure
    return system.n == 2 and set(structure.kinds) == {"laplacian"} and not structure.nested


def dispersion_at(system: System, y: Vector) -> Dispersion:
    local, totals = system.at(y), len(system.form.template.totals)
    known = (system, tuple(y), stored(local.couplings), local.ranges, local.valid)
    zero = namespace(y).zeros_like(y[0])
    jacobian = Dispersion(*known, *[zero] * 5).linear.jacobian
    jacobian[0][0] = jacobian[0][0] + zero
    values, skip = spectrum(jacobian), min(totals, len(y) - 1)
    uniform = leading_eigenvalue(jacobian, values, skip)
    slow, fast = rates(jacobian, values, skip)
    if "mean" in system.form.structure.kinds:  # a wave has none, so other rates set its scale
        ripple = Dispersion(*known, *[zero] * 5).matrix(zero + LONGEST)
        least, most = rates(ripple, spectrum(ripple), 0)
        xp = namespace(y)
        slow, fast = xp.minimum(slow, xp.where(least > 0, least, slow)), xp.maximum(fast, most)
    quiet = quietest_rate(*without_derivatives((jacobian, fast)))
    return Dispersion(*known, *stored((*uniform, slow, fast, quiet)))


def _competing(curve: Dispersion, slow: Array) -> tuple[Array, Array]:
    """The wavenumbers between which diffusion and flow are comparable with the kinetics."""
    xp, linear = namespace(curve.fast), curve.linear
    k: Array = _CANDIDATES.reshape(-1, *[1] * np.ndim(slow))
    symbols = (along_x(k, linear.dim) if curve.on_lattice else curve.waves(k)).symbol
    local: list[Array] = [symbols(op) if op.kind in LOCAL else 0 for op in linear.operators]
    moved, still = (jax.tree.map(abs, x) for x in (linear.transport(local), linear.jacobian))
    fast = largest([curve.unit, *(still[i][i] for i in range(linear.n))])
    begun = unfinished = xp.zeros((len(k), *np.shape(slow)), bool)
    for i, j in np.ndindex(linear.n, linear.n):
        if not np.ndim(moved[i][j]):
            continue
        # An entry times its mirror image is a squared rate, whatever the species' units.
        square = moved[i][j] * (moved[j][i] + still[j][i] * (i != j))
        begun = begun | (square > (slow / _COMPETING) ** 2)
        unfinished = unfinished | (square > 0) & (square < (fast * _COMPETING) ** 2)
        if curve.system.form.structure.nested:  # terms of different order compete with each other
            bend = xp.roll(square, 1, axis=0) / square * xp.roll(square, -1, axis=0) / square
            turning = (abs(bend - 1) > 0.1) & (k > k[0]) & (k < k[-1])
            begun, unfinished = begun | turning, unfinished | turning
    return xp.where(begun, k, k[-1]).min(axis=0) / 2, xp.where(unfinished, k, k[0]).max(axis=0) * 2


def _scanned(curve: Dispersion, roughly: bool) -> Crest:
    xp, scan, zero = namespace(curve.fast), curve.scan(), curve.round_off.rate

    def branches(log_k: Array, exact: bool = False) -> Levels:
        matrix = stored(curve.matrix(stored(xp.exp(log_k))))
        values, lead = stored(spectrum(matrix)), (-np.inf, -np.inf, np.nan)
        best: list[Array] = []
        for value, frequency in values:
            # Of pairs that decay alike, as under one friction, the slowest is the first to split.
            own = (value - _CONJUGATE * frequency, value, -(frequency**2))
            lead = choose((frequency > zero) & (own[0] > lead[0]), own, lead)
            for rank, other in enumerate(best):
                best[rank], value = xp.maximum(other, value), xp.minimum(other, value)
            best = [*best, value][:_BRANCHES]
        pair = lead[1:]
        if len(best) > 1:
            top_two = ((best[0] + best[1]) / 2, (best[0] - best[1]) ** 2 / 4)
            pair = choose((best[1] - pair[0]) ** 2 < -pair[1] * _CONJUGATE**2, pair, top_two)
        best[0] = leading_eigenvalue(matrix, values)[0] if exact else best[0]
        is_real = not any(np.iscomplexobj(entry) for row in matrix for entry in row)
        return stored(Levels(best, pair if is_real and len(matrix) > 1 else None))

    def ripple(log_k: Array) -> Array:
        phase = xp.exp(log_k) * curve.longest_range
        return xp.where(phase > _UNRESOLVED, 2 * math.pi / phase, 0)

    noise = curve.round_off.bend(without_derivatives(curve.growth))
    exact = partial(branches, exact=True)
    top = highest_peak(branches, exact, scan, noise, roughly)
    top = highest_ripple(exact, top, ripple, noise, roughly) if curve.ranges else top
    found, far = top.height > -np.inf, curve.shortest(scan)
    k = xp.exp(xp.stack([xp.where(found, top.position, scan.knots[-1]), scan.knots[-1]]))
    (growth, last, limit), (frequency, _, turning) = curve(xp.concatenate([k, far[None]]))
    doubt = curve.round_off.of_wave(turning)
    # A curve that is level at the end, to round-off, has risen if it is higher than at k = 0.
    rising = (limit - doubt > xp.minimum(last, curve.growth + zero)) & (limit + doubt > last)
    rising &= limit - doubt > xp.where(found, growth, -np.inf) + zero
    crest = Crest(
        xp.where(rising, np.inf, k[0]),
        xp.where(rising, limit, growth),
        xp.where(rising, turning, frequency),
        found | rising,
        rising & (limit > 10 * (abs(last) + curve.unit)),
    )
    if "mean" not in curve.system.form.structure.kinds:
        return crest
    longest = (0 * far + LONGEST, *curve(0 * far + LONGEST), found | True)
    higher = longest[1] > xp.where(crest.found, crest.growth + zero, -np.inf)
    return Crest(*choose(higher, longest, crest[:4]), crest.unbounded)


def _of_two_diffusing(curve: Dispersion) -> Crest:
    """For 2×2 matrices M = J − k²D.

    det(M − λ) = 0 is a conic in (k², λ), so its one maximum solves a quadratic.
    """
    xp, linear = namespace(curve.fast), curve.linear
    (a, b), (c, d) = linear.jacobian
    (e, f), (g, h) = linear.transport([xp.ones(())] * len(linear.operators))
    trace, determinant, mixed = e + h, e * h - f * g, a * h + d * e - b * g - c * f
    # The discriminant, written as −det(JD − DJ) so that nothing cancels.
    radicand = (b * g - c * f) ** 2 + ((a - d) * f - b * (e - h)) * (c * (e - h) - (a - d) * g)
    root = 2 * xp.sqrt(determinant * radicand)
    half = mixed * trace - 2 * determinant * (a + d)
    growth = xp.where(half > 0, mixed**2 - 4 * determinant * (a * d - b * c), half - root)
    growth = growth / xp.where(half > 0, half + root, (e - h) ** 2 + 4 * f * g)
    q = (mixed - trace * growth) / (2 * determinant)
    singular = abs(determinant) <= 64 * epsilon() * abs(f * g)
    found = ~singular & (radicand > 0) & (q > 0) & (q < np.inf)
    k = xp.sqrt(xp.where(found, q, 1.0))
    # With a singular D, as for an immobile species, the curve has a limit in place of a peak.
    limit = mixed / trace
    rising = singular & (trace > 0) & ((limit - a) * (limit - d) - b * c > curve.round_off.scan**2)
    unbounded = (trace < 0) | xp.where(singular, (trace == 0) & (mixed > 0), determinant < 0)
    crest = choose(rising, (np.inf, limit, 0.0), (k, *curve(k)))
    return Crest(*crest, found | rising, unbounded)


def at_peak(curve: Dispersion, k: Array, x: Array) -> tuple[Dispersion, Array, Array]:
    """For derivatives: the curve and wavenumber at `x` from a peak at `k`, and the slopes there.

    `x` has the change in log k, and then those that turn the wave. Where turning changes nothing, a
    faint pull keeps the peak where it is.
    """

    def moved(x: Array) -> tuple[Dispersion, Array]:
        direction = curve.direction if len(x) == 1 else turned(curve.direction, x[1:])
        return curve._replace(direction=direction), k * jnp.exp(x[0])

    def growth(x: Array) -> Array:
        own, k = moved(x)
        return own(k)[0] - jax.lax.stop_gradient(curve.round_off.frequency) * (x[1:] ** 2).sum()

    return *moved(x), jax.jacfwd(growth)(x)
