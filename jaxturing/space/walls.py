"""The conditions that walls set on a species, and the ways to write them."""

from collections.abc import Mapping
from typing import Any

import equinox as eqx

from jaxturing.errors import InputError, unknown_name
from jaxturing.space.formula import as_term

SIDES = (("left", "right"), ("bottom", "top"), ("back", "front"))
EDGE, ALL = "edge", "all"  # of an outline; and for a setting that names no side
KINDS = ("value", "flux", "gradient", "robin")


class Condition(eqx.Module):
    """One of `KINDS` with its `terms`, or `"no-flux"` or `"periodic"`.

    A `"value"` with no term is that of the uniform state.
    """

    kind: str = eqx.field(static=True)
    terms: tuple[Any, ...] = ()

    @property
    def closed(self) -> bool:
        """Whether the operators carry nothing through the wall."""
        return self.kind in ("no-flux", "flux")


WORDS = {
    "no-flux": Condition("no-flux"),
    "fixed": Condition("value"),
    "periodic": Condition("periodic"),
}


def axis_of(side: str) -> int:
    return next(axis for axis, pair in enumerate(SIDES) if side in pair)


def conditions_of(species: str, setting: Any) -> dict[str, Condition]:
    """By side, from one setting, a pair for left and right, or a table of sides."""
    if isinstance(setting, list | tuple):
        if len(setting) != 2:
            raise InputError(
                f"{species} has {len(setting)} wall values. Give one, two for left and right, or "
                "name the sides: left, right, bottom, top, back, front."
            )
        setting = dict(zip(SIDES[0], setting, strict=True))
    if not isinstance(setting, Mapping) or (setting and set(setting) <= set(KINDS)):
        return {ALL: condition_of(species, setting)}
    if isinstance(setting.get(ALL), Condition):  # another grid's
        return dict(setting)
    for side in setting:
        check_side(side)
    return {side: condition_of(f"{species}.{side}", own) for side, own in setting.items()}


def check_side(side: str) -> None:
    if side not in (sides := (*(side for pair in SIDES for side in pair), EDGE)):
        kinds = f" For all sides, give one of {', '.join(KINDS)} alone." * (side in KINDS)
        raise InputError(f"{unknown_name('side', side, sides)}{kinds}")


def condition_of(name: str, setting: Any) -> Condition:
    if isinstance(setting, Condition):
        return setting
    if isinstance(setting, str):
        word = setting.strip().lower().replace("_", "-").replace(" ", "-")
        if word in WORDS:
            return WORDS[word]
        if word in ("noflux", "zero-flux", "neumann", "dirichlet", "robin", "reflecting"):
            raise InputError(
                f'{name} = {setting!r} is not a setting. Write "no-flux", a value, or one of '
                "{flux = q}, {gradient = g} and {robin = [a, b, c]}."
            )
    if not isinstance(setting, Mapping):
        setting = {"value": setting}
    for kind in setting:
        if kind not in KINDS:
            raise unknown_name("kind of wall", kind, KINDS)
    if len(setting) != 1:
        raise InputError(f"{name} has {len(setting)} conditions. Give one of {', '.join(KINDS)}.")
    ((kind, given),) = setting.items()
    if kind == "robin" and not (isinstance(given, list | tuple) and len(given) == 3):
        raise InputError(
            f"{name}: robin = {given!r} is not valid. Give [a, b, c], for a*u + b*∂u/∂n = c with "
            "n pointing out."
        )
    terms = given if kind == "robin" else [given]
    if any(isinstance(term, bool | Mapping) for term in terms):
        raise InputError(f"{name} = {given!r} is not valid. Give a number or an expression.")
    return Condition(kind, tuple(as_term(name, term) for term in terms))
