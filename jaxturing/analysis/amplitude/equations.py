"""`amplitude_equations`: what forms near a stationary Turing onset, without simulating."""

import dataclasses
import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxturing.analysis.amplitude import branches, wording
from jaxturing.analysis.amplitude.branches import KINDS
from jaxturing.analysis.amplitude.expansion import Expansion, expand
from jaxturing.analysis.dispersion import dispersion_at
from jaxturing.analysis.modes import Mode, mode_near
from jaxturing.analysis.states import differentiable_state
from jaxturing.analysis.survey import StateLike, choose_state
from jaxturing.analysis.system import System, check_analysable, system_of
from jaxturing.analysis.thresholds import Thresholds, threshold
from jaxturing.codes import PATTERNS, Prediction, Regime, ThresholdKind
from jaxturing.codes import AmplitudeStatus as Status
from jaxturing.errors import InputError, NoAnswerError, warn
from jaxturing.model import Model, as_model, with_params
from jaxturing.numerics.arrays import is_traced
from jaxturing.space.linearise import least_dim, named_dim, structure
from jaxturing.space.symbols import LONGEST


class AmplitudeEquations(eqx.Module):
    """The equations of the waves that grow near onset. It is a pytree, and differentiable.

    The fields are `state` + `shape` · Σ (Aⱼ exp(i kⱼ·x) + c.c.), and for three waves at 120°

        dA₁/dt = growth_rate A₁ + quadratic Ā₂Ā₃ − cubic |A₁|² A₁ − cross (|A₂|² + |A₃|²) A₁.

    For two waves at right angles `square` replaces `cross`. `shape` is 1 in the first species that
    takes part; amplitudes and kinds are that species'. Under a transformation check `applies`.
    Expanded at the threshold of a `parameter`, the growth rate is `slope` · (value − `onset`).
    """

    state: Array
    wavenumber: Array
    growth_rate: Array
    onset: Array
    slope: Array
    terms: Expansion
    status: Array
    name: str = eqx.field(static=True)
    species: tuple[str, ...] = eqx.field(static=True)
    dim: int = eqx.field(static=True)
    parameter: str | None = eqx.field(static=True, default=None)

    @property
    def applies(self) -> Array:
        return self.status == Status.APPLIES

    def _known(self, quantity: Array, planar: bool = False) -> Array:
        known = self.applies & (self.terms.isotropic & (self.dim > 1) if planar else True)
        return jnp.where(known, quantity, jnp.nan)

    def _each(self, function: Any) -> Any:
        """`function` of the terms and growth rate, with any batch axes that `vmap` left first."""
        for _ in range(jnp.ndim(self.growth_rate)):
            function = jax.vmap(function)
        return function(self.terms, self.growth_rate)

    @property
    def quadratic(self) -> Array:
        return self._known(self.terms.quadratic, planar=True)

    @property
    def cubic(self) -> Array:
        return self._known(self.terms.cubic)

    @property
    def cross(self) -> Array:
        return self._known(self.terms.cross, planar=True)

    @property
    def square(self) -> Array:
        return self._known(self.terms.square, planar=True)

    @property
    def shape(self) -> Array:
        return self.terms.shape

    @property
    def stripe_amplitude(self) -> Array:
        """a = 2|A| in a·cos(kx). Subcritical stripes are unstable, and exist only below onset."""
        return self._known(2 * branches.stripe_amplitude(self.terms, self.growth_rate))

    @property
    def hexagon_amplitude(self) -> Array:
        """a in a·Σ cos(kⱼ·x): positive for spots, negative for holes, NaN if none saturate."""
        upper, _ = branches.hexagon_amplitudes(self.terms, self.growth_rate)
        return self._known(2 * upper, planar=True)

    @property
    def distance(self) -> Array:
        """From onset: the growth rate over the slowest harmonic's decay rate. Negative below."""
        return self._known(self.growth_rate / self.terms.damping)

    @property
    def ranges(self) -> dict[str, tuple[Array, Array]]:
        """Where each kind is stable: values of `parameter`, else growth rates. NaN if nowhere."""
        ends = self._each(lambda terms, _: branches.stable_ranges(terms, self.dim > 1))

        def converted(end: Array) -> Array:
            finite = jnp.isfinite(end)
            value = self.onset + jnp.where(finite, end, 0.0) / self.slope
            unbounded = jax.lax.stop_gradient(end * jnp.sign(self.slope))
            return self._known(jnp.where(finite, value, unbounded))

        ranges = {}
        for row, kind in enumerate(KINDS):
            first, last = converted(ends[..., row, 0]), converted(ends[..., row, 1])
            rising = self.slope > 0
            ranges[kind] = jnp.where(rising, first, last), jnp.where(rising, last, first)
        return ranges

    @property
    def stable(self) -> dict[str, Array]:
        """For spots, holes and stripes, whether it is stable at the model's parameters."""
        flags = self._each(lambda terms, growth: branches.is_stable(terms, growth, self.dim > 1))
        return {kind: self.applies & flags[..., row] for row, kind in enumerate(KINDS)}

    @property
    def code(self) -> Array:
        """The expected pattern, as an index into `PATTERNS`."""
        code = self._each(lambda terms, rate: branches.expected_pattern(terms, rate, self.dim > 1))
        return jnp.where(self.applies, code, Prediction.NONE)

    @property
    def pattern(self) -> str | None:
        """Spots, holes, stripes, or mixed if several are stable. Below onset, the first to form."""
        return None if self.code == Prediction.NONE else PATTERNS[int(self.code)]

    @property
    def bifurcation(self) -> str | None:
        """Of the stripes: supercritical or subcritical."""
        return ("supercritical" if self.cubic > 0 else "subcritical") if self.applies else None

    @property
    def warnings(self) -> list[str]:
        """Why the expansion does not apply, or why to doubt it here."""
        if not self.applies:
            return [wording.OBSTACLES[int(self.status) - 1]]
        return wording.doubts(self.terms, self.growth_rate, self.dim)

    def to_dict(self) -> dict[str, Any]:
        def number(value: Array) -> float | None:
            return None if np.isnan(value) else float(value)

        entries: dict[str, Any] = {"bifurcation": self.bifurcation, "pattern": self.pattern}
        entries |= {"applies": bool(self.applies), "dim": self.dim, "warnings": self.warnings}
        if not self.applies:
            return entries
        names = ["wavenumber", "growth_rate", "distance", "quadratic", "cubic", "cross", "square"]
        names += ["stripe_amplitude", "hexagon_amplitude"] + ["onset", "slope"] * bool(
            self.parameter
        )
        return entries | {
            **{name: number(getattr(self, name)) for name in names},
            "shape": dict(zip(self.species, np.asarray(self.shape).tolist(), strict=True)),
            "stable": [kind for kind, stable in self.stable.items() if stable],
            "ranges_of": self.parameter or "growth_rate",
            "ranges": {
                kind: [float(low), float(high)]
                for kind, (low, high) in self.ranges.items()
                if not np.isnan(low)
            },
        }

    def __repr__(self) -> str:
        if is_traced(self) or np.ndim(self.growth_rate):
            return f"AmplitudeEquations({self.name})"
        rows = [f"  {label}: {text}" for label, text in wording.rows(self.to_dict())]
        return "\n".join([f"Amplitude equations of {self.name}:", *rows])


@jax.jit(static_argnames="dim")
def equations_at(model: Model, mode: Mode, dim: int) -> AmplitudeEquations:
    """About a state whose `mode` is known. It never raises."""
    y, peak = mode.state, mode.peak_wavenumber
    k = jnp.where(jnp.isfinite(peak), peak, 1.0)
    curve = dispersion_at(system_of(model, dim, exactly=True), y)
    zero, frequency = curve.round_off.rate, curve(k)[1]
    terms = expand(model, y, k, dim)
    # A symmetric model has no quadratic term, and round-off must not choose spots or holes for it.
    noise = 1e-3 * jnp.sqrt(zero * jnp.abs(terms.cubic))
    round_off = jnp.where(jnp.abs(terms.quadratic) < noise, terms.quadratic, 0.0)
    terms = terms._replace(quadratic=terms.quadratic - jax.lax.stop_gradient(round_off))
    # On a lattice, a harmonic of a wave that repeats in 2, 3 or 4 sites is the wave itself.
    sites = 2 * math.pi * math.sqrt(dim) / k
    locked = (jnp.abs(sites - jnp.array([2, 3, 4])) < 1e-3).any()
    obstacles = {
        Status.NO_ONSET: (mode.regime == Regime.NO_STATE) | (mode.regime == Regime.INVALID),
        Status.UNSTABLE: mode.uniform_growth > 0,
        Status.NEUTRAL: mode.uniform_growth == 0,
        Status.OSCILLATORY: mode.has_peak & (jnp.abs(frequency) > curve.round_off.frequency),
        Status.SHORT_WAVE: jnp.isinf(peak) & (mode.peak_growth > mode.uniform_growth),
        Status.LOCKED: locked & ("neighbours" in structure(model, dim).kinds),
        Status.SINGULAR: ~jnp.isfinite(terms.cubic + terms.cross + terms.square),
    }
    obstacles[Status.NO_ONSET] |= (mode.uniform_growth < 0) & ~(
        (mode.has_peak & jnp.isfinite(peak) & (peak > LONGEST)) | obstacles[Status.SHORT_WAVE]
    )
    status = jnp.select(list(obstacles.values()), list(obstacles), Status.APPLIES)
    growth = mode.peak_growth
    growth -= jax.lax.stop_gradient(jnp.where(jnp.abs(growth) < zero, growth, 0.0))
    line = jnp.zeros(()), jnp.ones(())
    return AmplitudeEquations(y, k, growth, *line, terms, status, model.name, model.species, dim)


def natural_dim(model: Model, dim: int | None) -> int:
    """`dim`; by default the plane, unless the model's linear analysis differs from a line's."""
    space = dim or named_dim(as_model(model))
    kinds = set(system_of(model, space, exactly=True).form.structure.kinds)
    if "second" in kinds and space > 1:
        raise InputError(
            f"{model.name} diffuses unequally in different directions, and amplitude equations "
            "take all to be alike. Use analyze for the fastest wave, and simulate for the pattern."
        )
    if dim is not None:
        return dim
    local = kinds <= {"laplacian"}
    return 2 if local and least_dim(model, 2) == 1 else 1


def amplitude_equations(
    model: Model, parameter: str | None = None, *, dim: int | None = None, state: StateLike = None
) -> AmplitudeEquations:
    """Derive the amplitude equations from the model's function. Works under `jit`, `vmap`, `grad`.

    Near a stationary onset, three waves at 120° obey

        dA₁/dt = growth_rate A₁ + quadratic Ā₂Ā₃ − cubic |A₁|² A₁ − cross (|A₂|² + |A₃|²) A₁

    (Cross and Hohenberg, "Pattern formation outside of equilibrium"). Warns if the model is too
    far from onset. Raises `NoAnswerError` if it has no stationary one.

    Args:
        model: The model.
        parameter: Expand at this parameter's nearest Turing threshold. By default the expansion
            is at the model's own parameters.
        dim: 2 by default, and 1 for a model with kernels, gradients or a lattice.
        state: An index into `analyze`'s list, or values near the state; by default the first.

    Returns:
        The `AmplitudeEquations`: the coefficients, and the patterns that they predict.

    Example:
        For the Swift–Hohenberg equation the coefficients are 3 and 6, and stripes have the
        amplitude √(4r/3).

        >>> import jaxturing as jt
        >>> def swift_hohenberg(y, p, space):
        ...     u, curvature = y[0], space.laplacian(y[0])
        ...     return (p.r - 1) * u - 2 * curvature - space.laplacian(curvature) - u**3
        >>> model = jt.Model(swift_hohenberg, "u", {"r": 0.03}, signed=True)
        >>> found = jt.amplitude_equations(model)
        >>> [round(float(x), 3) for x in (found.cubic, found.cross, found.stripe_amplitude)]
        [3.0, 6.0, 0.2]
        >>> found.pattern
        'stripes'
    """
    check_analysable(model, 1 if dim is None else dim)
    dim = natural_dim(model, dim)
    if parameter is None:
        system = system_of(model, dim)
        equations = equations_at(model, mode_near(system, choose_state(system, state)), dim)
    else:
        equations = at_threshold(model, threshold(model, parameter, dim=dim, state=state), dim)
    if not is_traced(equations):
        if not equations.applies:
            raise NoAnswerError(f"{model.name}: {equations.warnings[0]}")
        for doubt in equations.warnings:
            warn(f"{model.name}: {doubt}")
    return equations


def at_threshold(model: Model, found: Thresholds, dim: int) -> AmplitudeEquations:
    name = found.parameter
    if not is_traced(found.code) and found.code > ThresholdKind.WAVE:
        raise NoAnswerError(f"{found.notes[0]} Widen the range, or vary another parameter.")
    critical = with_params(model, {name: found.value})
    system = system_of(critical, dim)
    mode = mode_near(system, found.state)
    equations = equations_at(critical, mode, dim)
    slope = _slope(system, mode, name)
    return dataclasses.replace(
        equations,
        growth_rate=slope * (model.params[name] - found.value),
        onset=found.value,
        slope=slope,
        parameter=name,
        status=jnp.where(found.code > ThresholdKind.WAVE, Status.NO_ONSET, equations.status),
    )


@jax.jit(static_argnames="name")
def _slope(system: System, mode: Mode, name: str) -> Array:
    """Of the peak's growth rate against a parameter. The peak's own move changes nothing."""

    def growth(value: Array) -> Array:
        moved = system.set({name: value})
        curve = dispersion_at(moved, differentiable_state(moved, mode.state))
        return curve(mode.peak_wavenumber)[0]

    return jax.jacfwd(growth)(jnp.asarray(system.values[name]))
