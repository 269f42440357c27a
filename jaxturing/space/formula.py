"""A quantity that the user gives as text or as a function: a wall's value, an outline, a growth."""

from collections.abc import Callable, Mapping
from typing import Any

import equinox as eqx

from jaxturing.numerics.arrays import is_traced
from jaxturing.parameters import as_leaf

AT = "at "  # before x, y, z and t where they stand among parameters, as no name has a space

TIME = AT + "t"
LOST = "(a Python function)"  # stands for one in a stored grid


class Formula(eqx.Module):
    """Once it is bound to a model, `function` takes a mapping that holds the `names` it uses."""

    source: Any = eqx.field(static=True)
    function: Callable[[Mapping[str, Any]], Any] | None = eqx.field(static=True, default=None)
    names: tuple[str, ...] = eqx.field(static=True, default=())

    @property
    def foreign(self) -> bool:
        """Whether it is the user's own code."""
        return callable(self.source)


def as_term(name: str, given: Any) -> Any:
    """A `Formula`, or else numbers."""
    if isinstance(given, Formula):
        return given
    if isinstance(given, str) or (callable(given) and not is_traced(given)):
        return Formula(given)
    return as_leaf("grid", name, given)


def value_of(term: Any, values: Mapping[str, Any]) -> Any:
    if not isinstance(term, Formula):
        return term
    assert term.function is not None
    return term.function(values)


def names_in(term: Any) -> tuple[str, ...]:
    return term.names if isinstance(term, Formula) else ()


def coordinates_in(term: Any) -> set[str]:
    return {name.removeprefix(AT) for name in names_in(term) if name.startswith(AT)}
