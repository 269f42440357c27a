"""A model: one pure function, the names of its species, and its parameters."""

import math
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxturing.errors import InputError, unknown_name, warn
from jaxturing.numerics.arrays import is_traced, rebinned, replaced
from jaxturing.parameters import Constraint, Parameters, Range, RangeLike, as_leaf, as_range
from jaxturing.space.grid import AXES
from jaxturing.space.linearise import circumstances, named_dim
from jaxturing.space.operators import CIRCUMSTANCES
from jaxturing.space.walls import conditions_of
from jaxturing.space.wiring import wiring

Fields = tuple[Array, ...]
MAX_SPECIES = 16


class Model(eqx.Module):
    """A pattern-forming system, as a pytree whose leaves are its parameters.

        ∂y/∂t = function(y, p, space)

    Args:
        function: Returns the time derivative of each species. `y` is a tuple of fields, `p` has
            the parameters as attributes, and `space` has the operators. Apart from those
            operators it must act on each point alone.
        species: The fields' names.
        params: Each parameter's value. For a simulation it may be an array of the grid's shape.
        ranges: For any parameter, `(low, high)`, `"positive"`, `"non-negative"` or `"any"`.
            One with no range may have any value, but searches keep its sign.
        presets: Named sets of changes to `params`.
        constraints: Each `Constraint` ties several parameters together.
        totals: Where the kinetics conserve a total, `{species: function(y, p)}`. In the search for
            uniform states, that function's value replaces the species' rate: `u + v - p.total`.
        signed: The species may be negative, so negative uniform states count too.
        floor: Simulations cut values below zero off.
        initial: For any species, its start: a number, or a formula as in `Grid`.
        boundary: For any species, its walls, as in `Grid`'s `values`.
        domain: Arguments of `Grid`, for a simulation that is given none. Its `inside`, `growth` and
            `symmetry` also hold on a grid that lacks its own.
        name: For messages and stored results; by default the function's.
        equations: Each species' rate as text, for display and for stored results.
        definitions: The helper expressions that `equations` use, for display.
        source: The paper that the model comes from.
        text: The model file that it was read from, if any.

    Example:
        Fisher's equation rests at its carrying capacity.

        >>> import jaxturing as jt
        >>> def fisher(y, p, space):
        ...     (u,) = y
        ...     return (u * (1 - u / p.K) + space.laplacian(u),)
        >>> model = jt.Model(fisher, ["u"], {"K": 1.0}, ranges={"K": "positive"})
        >>> round(jt.analyze(model.set(K=3)).state.values["u"], 6)
        3.0
    """

    params: Parameters
    function: Callable[..., Any] = eqx.field(static=True)
    species: tuple[str, ...] = eqx.field(static=True)
    name: str = eqx.field(static=True)
    constraints: tuple[Constraint, ...] = eqx.field(static=True)
    totals: tuple[tuple[str, Callable[..., Any]], ...] = eqx.field(static=True)
    signed: bool = eqx.field(static=True)
    floor: bool = eqx.field(static=True)
    source: str = eqx.field(static=True)
    text: str = eqx.field(static=True)
    # Static fields must be hashable, so these mappings are held as pairs.
    _ranges: tuple[tuple[str, Range], ...] = eqx.field(static=True)
    _presets: tuple[tuple[str, tuple[tuple[str, float], ...]], ...] = eqx.field(static=True)
    _equations: tuple[tuple[str, str], ...] = eqx.field(static=True)
    _definitions: tuple[tuple[str, str], ...] = eqx.field(static=True)
    _initial: "_Table" = eqx.field(static=True)
    _boundary: "_Table" = eqx.field(static=True)
    _domain: "_Table" = eqx.field(static=True)
    _rasters: tuple[str, ...] = eqx.field(static=True, default=())

    def __init__(
        self,
        function: Callable[..., Any],
        species: Sequence[str],
        params: Mapping[str, Any] | None = None,
        *,
        ranges: Mapping[str, RangeLike] | None = None,
        presets: Mapping[str, Mapping[str, float]] | None = None,
        constraints: Sequence[Constraint] = (),
        totals: Mapping[str, Callable[..., Any]] | None = None,
        signed: bool = False,
        floor: bool = False,
        initial: Mapping[str, Any] | None = None,
        boundary: Mapping[str, Any] | None = None,
        domain: Mapping[str, Any] | None = None,
        name: str | None = None,
        equations: Mapping[str, str] | None = None,
        definitions: Mapping[str, str] | None = None,
        source: str = "",
        text: str = "",
    ) -> None:
        name = name or str(getattr(function, "__name__", "model"))
        if not callable(function):
            raise InputError(f"{function!r} is not a function. Give one of (y, p, space).")
        params, ranges, presets = params or {}, ranges or {}, presets or {}
        for key in (*ranges, *(key for preset in presets.values() for key in preset)):
            if key not in params:
                raise unknown_name("parameter", key, params, name)
        self.function, self.name, self.source, self.text = function, name, source, text
        self.species = _species_names(name, species)
        self.params = Parameters({key: as_leaf(name, key, value) for key, value in params.items()})
        self.constraints, self.signed, self.floor = tuple(constraints), signed, floor
        self.totals = tuple((totals or {}).items())
        for key in (*dict(self.totals), *(initial or {}), *(boundary or {})):
            if key not in self.species:
                raise unknown_name("species", key, self.species, name)
        self._ranges = tuple((key, as_range(name, key, given)) for key, given in ranges.items())
        self._presets = tuple(
            (label, tuple((key, float(value)) for key, value in preset.items()))
            for label, preset in presets.items()
        )
        self._equations = tuple((equations or {}).items())
        self._definitions = tuple((definitions or {}).items())
        for key, setting in (boundary or {}).items():
            conditions_of(key, setting)
        self._initial = _frozen("initial", initial or {})
        self._boundary = _frozen("boundary", boundary or {})
        self._domain = _frozen("domain", domain or {})

    def __check_init__(self) -> None:
        self.check()

    @property
    def ranges(self) -> dict[str, Range]:
        return dict.fromkeys(self.params, Range()) | dict(self._ranges)

    def may_change_sign(self, name: str) -> bool:
        """Whether searches take a parameter through zero unasked: only if its range says so."""
        return any(key == name and valid.low < 0 < valid.high for key, valid in self._ranges)

    @property
    def presets(self) -> dict[str, dict[str, float]]:
        return {label: dict(preset) for label, preset in self._presets}

    @property
    def equations(self) -> dict[str, str]:
        return dict(self._equations)

    @property
    def definitions(self) -> dict[str, str]:
        return dict(self._definitions)

    @property
    def initial(self) -> dict[str, Any]:
        return _thawed(self._initial)

    @property
    def boundary(self) -> dict[str, Any]:
        return _thawed(self._boundary)

    @property
    def domain(self) -> dict[str, Any]:
        return _thawed(self._domain)

    def set(self, changes: Mapping[str, Any] | None = None, /, **more: Any) -> "Model":
        """A copy with other parameter values: `model.set(a=2)` or `model.set({"lambda": 2})`."""
        # Python respells keywords: µ, the micro sign, arrives as the Greek μ.
        spellings = {unicodedata.normalize("NFKC", key): key for key in self.params}
        changes = {**(changes or {}), **{spellings.get(key, key): x for key, x in more.items()}}
        self.check_names(changes)
        leaves = {key: as_leaf(self.name, key, value) for key, value in changes.items()}
        changed = with_params(self, leaves)
        changed.check()
        return changed

    def preset(self, name: str) -> "Model":
        """A copy with the values of a named preset."""
        if name not in self.presets:
            raise unknown_name("preset", name, self.presets, self.name)
        return self.set(self.presets[name])

    def at(self, **values: Any) -> "Model":
        """A copy for analysis, frozen at a position `x`, `y`, `z` and a time `t`.

        They become parameters, so `threshold` and `sweep` can vary them. So does `volume`, the size
        of the domain over which an `integral` is taken.
        """
        for name in values:
            if name not in CIRCUMSTANCES:
                raise unknown_name("coordinate", name, CIRCUMSTANCES, self.name)
            if name in self.params:
                raise InputError(f"{self.name}: {name} is a parameter. Change it with --set (set).")
        leaves = {name: as_leaf(self.name, name, value) for name, value in values.items()}
        frozen = placed(self, leaves) if leaves else self
        if set(values) & set(AXES) and not circumstances(frozen, dim := named_dim(frozen)):
            inner = {name for uses in wiring(frozen, dim).arguments for name in uses.params}
            if lost := sorted(inner & set(values) & set(AXES)):
                warn(
                    f"{self.name}: an operator acts on something that depends on {lost[0]}. "
                    "Frozen, that has no slope, so a flow no longer converges or spreads. To keep "
                    "such a term, write it out."
                )
        return frozen

    def __call__(self, y: Sequence[Array] | Array, space: Any) -> Fields:
        """The time derivative of each field of `y`, with the operators of `space`."""
        fields = tuple(y[index] for index in range(len(self.species)))
        rates = _listed(self.function(fields, self.params, space), fields)
        if len(rates) != len(fields):
            raise InputError(
                f"{self.name}: the function returned {len(rates)} rates for {len(fields)} "
                f"species. Return one for each of {', '.join(self.species)}."
            )
        shape = jnp.broadcast_shapes(*map(jnp.shape, (*fields, *rates)))
        return tuple(
            jnp.broadcast_to(rate, shape).astype(jnp.result_type(field))
            for rate, field in zip(rates, fields, strict=True)
        )

    def check_names(self, names: Any) -> None:
        """Raise unless every one of `names` is a parameter."""
        for key in names:
            if key not in self.params:
                raise unknown_name("parameter", key, self.params, self.name)

    def check(self) -> None:
        """Raise if a parameter is outside its range or breaks a constraint."""
        for key, valid in self._ranges:
            value = self.params[key]
            if not is_traced(value) and not np.all(valid.holds(value)):
                wrong = np.asarray(value)[~np.asarray(valid.holds(value))].flat[0]
                raise InputError(
                    f"{self.name}: {key} = {wrong:g} is out of range. Choose a value {valid}."
                )
        if is_traced(self.params):
            return
        for rule in self.constraints:
            with jax.ensure_compile_time_eval():
                margin = np.min(np.asarray(rule.margin(self.params)))
            if not margin > 0:
                raise InputError(
                    f"{self.name}: {rule.text} = {margin:.6g} must be positive, or the equations "
                    f"are ill-posed. {rule.remedy(self.params)}"
                )

    def __repr__(self) -> str:
        return f"Model({self.name}; species {', '.join(self.species)}; {self.params!r})"

    def _repr_latex_(self) -> str | None:
        """The equations and parameters, which notebooks show in place of the `repr`."""
        from jaxturing.expressions.latex import system

        if not self._equations:
            return None
        return f"$${system(self.equations, self.definitions, self.params)}$$"


@dataclass(frozen=True)
class _Table:
    pairs: tuple[tuple[str, Any], ...]


@dataclass(frozen=True)
class _Mask:
    shape: tuple[int, ...]
    bits: bytes


def _frozen(name: str, given: Any) -> Any:
    if isinstance(given, Mapping):
        return _Table(tuple((key, _frozen(f"{name}.{key}", x)) for key, x in given.items()))
    if isinstance(given, list | tuple):
        return tuple(_frozen(name, x) for x in given)
    if not isinstance(given, np.ndarray | jax.Array):
        return given
    if name == "domain.inside" and not is_traced(given):
        return _Mask(given.shape, np.packbits(np.nan_to_num(given) != 0).tobytes())
    if is_traced(given) or (given.ndim and name not in ("domain.shape", "domain.size")):
        raise InputError(
            f"{name} is an array. Make it a parameter and name that here, or give it to Grid or "
            "simulate."
        )
    return _frozen(name, given.tolist())


def _thawed(kept: Any) -> Any:
    if isinstance(kept, _Mask):
        bits = np.unpackbits(np.frombuffer(kept.bits, np.uint8), count=math.prod(kept.shape))
        return bits.reshape(kept.shape).astype(bool)
    return {key: _thawed(x) for key, x in kept.pairs} if isinstance(kept, _Table) else kept


@dataclass(frozen=True)
class _Placed:
    """A model's `function`, which finds each circumstance in `names` among the parameters.

    Their keys are the names after a `prefix`. One may be the rate of `"dilution"` by growth.
    """

    function: Callable[..., Any]
    names: tuple[str, ...]
    prefix: str
    constants: tuple[tuple[str, float], ...]

    @property
    def named_dim(self) -> int | None:
        return getattr(self.function, "named_dim", None)

    def __call__(self, y: Fields, p: Parameters, space: Any) -> Any:
        given = {name: p[self.prefix + name] for name in self.names}
        space.known = {**space.known, **dict(self.constants), **given}
        rates = self.function(y, p, space)
        if "dilution" not in given:
            return rates
        rates = _listed(rates, y)
        return tuple(rate - given["dilution"] * f for rate, f in zip(rates, y, strict=False))


def placed(model: Model, values: Mapping[str, Any], prefix: str = "", **constants: float) -> Model:
    """The model with some circumstances as further parameters, and some as `constants`."""
    params = {**model.params, **{prefix + name: value for name, value in values.items()}}
    function = _Placed(model.function, tuple(values), prefix, tuple(constants.items()))
    return replaced(model, params=Parameters(params), function=function)


def equations_alone(model: Model) -> Model:
    """Without its own start, walls and domain, for a run whose setting is not the user's."""
    return replaced(model, _initial=_Table(()), _boundary=_Table(()), _domain=_Table(()))


def with_rasters(model: Model, maps: Mapping[str, Any]) -> Model:
    """With these parameters set to arrays that span the domain, however many cells that has."""
    return replaced(model.set(maps), _rasters=tuple(sorted({*model._rasters, *maps})))


def on_cells(model: Model, shape: tuple[int, ...]) -> Model:
    """With each raster averaged over cells of this shape."""
    maps = {name: model.params[name] for name in model._rasters}
    for name, values in maps.items():
        for axis, n in enumerate(shape if np.ndim(values) == len(shape) else ()):
            maps[name] = rebinned(maps[name], axis, n)
    return with_params(model, maps) if maps else model


def _listed(rates: Any, fields: Fields) -> Sequence[Any]:
    if isinstance(rates, tuple | list):
        return rates
    # A lone rate may have more axes than its field, where a parameter varies in space.
    stacked = jnp.ndim(rates) > jnp.ndim(fields[0]) and (len(fields) > 1 or len(rates) == 1)
    return tuple(rates) if stacked else (rates,)


def _species_names(owner: str, species: Sequence[str]) -> tuple[str, ...]:
    names = (species,) if isinstance(species, str) else tuple(species)
    if not 1 <= len(names) <= MAX_SPECIES:
        raise InputError(f"{owner}: {len(names)} species. Give from 1 to {MAX_SPECIES}.")
    for name in names:
        if not (isinstance(name, str) and name.isidentifier()) or names.count(name) > 1:
            raise InputError(f"{owner}: {name!r} cannot name a species. Use distinct plain names.")
    return names


def with_params(model: Model, changes: Mapping[str, Any]) -> Model:
    """`Model.set` without its checks, for the numerical core."""
    leaves = [changes.get(key, value) for key, value in model.params.items()]
    return jax.tree.unflatten(jax.tree.structure(model), leaves)


def is_valid(model: Model) -> Array:
    """`Model.check` as a status that survives `jit`."""
    checks = [jnp.all(valid.holds(model.params[key])) for key, valid in model.ranges.items()]
    checks += [jnp.all(rule.margin(model.params) > 0) for rule in model.constraints]
    return jnp.all(jnp.array(checks, dtype=bool))


def varying_params(model: Model) -> list[str]:
    """The parameters that vary in space."""
    return [key for key, value in model.params.items() if np.ndim(value) > 0]


def check_species(model: Model, names: Any) -> None:
    for name in names:
        if name not in model.species:
            raise unknown_name("species", name, model.species, model.name)


def averaged(model: Model) -> Model:
    """The model with each parameter that varies in space replaced by its mean."""
    return with_params(model, {key: model.params[key].mean() for key in varying_params(model)})


def as_model(model: Any) -> Model:
    if not isinstance(model, Model):
        raise InputError(
            f"{model!r} is not a Model. Build one with Model(...), or load one with "
            'load_model("guin").'
        )
    return model
