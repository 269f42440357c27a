"""From a paper's dimensional model to its dimensionless one, and from results back again."""

import dataclasses
import json
from typing import Any, overload

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike

from jaxturing.analysis.domain import DomainMode
from jaxturing.analysis.report import Analysis, State
from jaxturing.errors import InputError, positive
from jaxturing.model import Model, as_model, varying_params
from jaxturing.models.dimensional import GUIN_DIMENSIONAL, STUCCHI_DIMENSIONAL
from jaxturing.models.guin import GUIN
from jaxturing.models.stucchi import STUCCHI, reduced
from jaxturing.numerics.arrays import is_traced, replaced
from jaxturing.parameters import Parameters
from jaxturing.simulation.run import Run
from jaxturing.space.formula import Formula


class Scaling(eqx.Module):
    """The dimensionless `model` of a `dimensional` one, and what its units stand for.

    One unit of its length, time and species is `length`, `time` and `densities[name]` in the
    dimensional model's units. `groups` has the paper's dimensionless groups.
    """

    model: Model
    dimensional: Model
    length: Any
    time: Any
    densities: Parameters
    groups: Parameters

    @overload
    def restore(self, result: Run) -> Run: ...
    @overload
    def restore(self, result: Analysis) -> Analysis: ...
    def restore(self, result: Run | Analysis) -> Run | Analysis:
        """A run or an analysis of `model`, as the dimensional model would have given it."""
        if not isinstance(result, Run | Analysis):
            raise InputError(
                f"cannot restore a {type(result).__name__}. Give the result of simulate or "
                "analyze, or multiply by length, time and densities yourself."
            )
        used = result.params if isinstance(result, Run) else result.model.params
        own = self.model.params
        if set(used) != set(own) or not (
            is_traced((used, own)) or all(np.array_equal(used[name], own[name]) for name in own)
        ):
            raise InputError(
                f"this result has {used!r}, not the values of the scaling's model. Change the "
                "dimensional model, scale it again, and use that scaling's model."
            )
        if isinstance(result, Run):
            return self._run(result)
        states = [self._state(state) for state in result.states]
        return dataclasses.replace(result, model=self.dimensional, states=states)

    def _fields(self, values: Any) -> dict[str, Any]:
        pairs = zip(self.model.species, self.densities.items(), strict=True)
        return {new: values[old] * unit for old, (new, unit) in pairs if old in values}

    def _run(self, run: Run) -> Run:
        grid, model = run.grid, self.dimensional
        if grid.walls or grid.growth or isinstance(grid.inside, Formula):
            raise InputError(
                "this run's walls, outline or growth are written in the scaled units. Simulate the "
                "dimensional model, with those in its own."
            )
        size = tuple(side * self.length for side in grid.size)
        record = {"model": model.name, "equations": model.equations, "source": model.source}
        options = dict(run.options)
        if "dt" in options:
            options["dt"] = options["dt"] * self.time
        if "noise" in options:
            # White noise scales with the root of a cell's volume over its duration.
            units = 1.0 if options["multiplicative"] else np.array([*self.densities.values()])
            options["noise"] = options["noise"] * units * (self.length**grid.dim / self.time) ** 0.5
            options["noise"] *= self.length ** ("conserved" in options)
        return dataclasses.replace(
            run,
            times=run.times * self.time,
            fields=Parameters(self._fields(run.fields)),
            grid=replaced(grid, size=size, values=self._fields(grid.values)),
            params=model.params,
            options=options,
            setting=json.dumps(json.loads(run.setting) | record),
        )

    def _state(self, state: State) -> State:
        length, time = float(self.length), float(self.time)
        names = dict(zip(self.model.species, self.densities, strict=True))
        parts = self._fields(state.amplitudes)
        first = next(part for part in parts.values() if part > 0)
        modes = state.modes and [
            DomainMode(m.index, m.wavenumber / length, m.wavelength * length, m.growth_rate / time)
            for m in state.modes
        ]
        return dataclasses.replace(
            state,
            values={name: float(value) for name, value in self._fields(state.values).items()},
            wavenumber=state.wavenumber and state.wavenumber / length,
            wavelength=state.wavelength and state.wavelength * length,
            growth_rate=state.growth_rate / time,
            frequency=state.frequency / time,
            speed=state.speed and state.speed * length / time,
            bands=[(low / length, high / length) for low, high in state.bands],
            phases={names[name]: phase for name, phase in state.phases.items()},
            amplitudes={name: float(part / first) for name, part in parts.items()},
            eigenvalues=[value / time for value in state.eigenvalues],
            invasion_rates={names[name]: r / time for name, r in state.invasion_rates.items()},
            modes=modes,
            curve=(state.curve[0] / length, state.curve[1] / time),
        )

    def __repr__(self) -> str:
        units = Parameters({"length": self.length, "time": self.time, **self.densities})
        return f"{self.dimensional.name} as {self.model.name}: {self.groups!r}\nUnits: {units!r}"


def nondimensionalize(model: Model, length: ArrayLike | None = None) -> Scaling:
    """Scale a dimensional model as its paper does. Differentiable.

    Guin's units of time, prey and predator are 1/r, k and k·b/a. Stucchi's are L²/d1, 1/c1 and
    1/c2.

    Args:
        model: `stucchi_dimensional` or `guin_dimensional`, with any parameters.
        length: The papers' unit of length, L. By default it is 1 for Guin, and for Stucchi
            √(d1/r1), which makes gamma 1.

    Returns:
        The `Scaling`: the dimensionless `model`, its units, and `restore` for its results.

    Example:
        >>> import jaxturing as jt
        >>> scaling = jt.nondimensionalize(jt.load_model("guin_dimensional", r=0.5, k=100, c=30))
        >>> float(scaling.time), float(scaling.model.params.alpha)  # 1/r and c/k
        (2.0, 0.3)
    """
    convert = {STUCCHI_DIMENSIONAL.function: _stucchi, GUIN_DIMENSIONAL.function: _guin}
    if as_model(model).function not in convert:
        raise InputError(
            f"{model.name} has no known scaling. Give stucchi_dimensional or guin_dimensional."
        )
    if varying := varying_params(model):
        raise InputError(
            f"{model.name}: {varying[0]} varies in space, so it cannot be scaled. Give one "
            "number, or simulate the dimensional model itself."
        )
    if length is not None and not is_traced(length):
        length = positive("length", length)
    return convert[model.function](model, length)


def _stucchi(model: Model, length: Any) -> Scaling:
    p = model.params
    if length is None:
        length = jnp.sqrt(p.d1 / p.r1)
    transport = {"delta": p.d2 / p.d1, "gamma": p.r1 * length**2 / p.d1}
    scaled = STUCCHI.set({name: p[name] for name in STUCCHI.params if name in p} | transport)
    densities = Parameters({"X1": 1 / p.c1, "X2": 1 / p.c2})
    groups = Parameters({**reduced(p), **transport})
    return Scaling(scaled, model, length, length**2 / p.d1, densities, groups)


def _guin(model: Model, length: Any) -> Scaling:
    p, length = model.params, 1.0 if length is None else length
    diffusion, yield_ = p.r * length**2, p.b / p.a
    scaled = GUIN.set(
        alpha=p.c / p.k,
        gamma=p.d / p.r,
        delta=p.h * p.k * yield_ / p.r,
        epsilon=p.b / p.r,
        d11=p.D11 / diffusion,
        d12=p.D12 * yield_ / diffusion,
        d21=p.D21 / yield_ / diffusion,
        d22=p.D22 / diffusion,
    )
    densities = Parameters({"u": p.k, "v": p.k * yield_})
    return Scaling(scaled, model, length, 1 / p.r, densities, scaled.params)
