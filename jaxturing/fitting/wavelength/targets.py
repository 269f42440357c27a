"""The wavelengths that a fit aims at, and the known conditions under which each was seen."""

from collections.abc import Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias, TypeGuard

import numpy as np

from jaxturing.errors import InputError, positive, unknown_name
from jaxturing.model import Model
from jaxturing.numerics.arrays import as_list
from jaxturing.storage.files import PathLike

if TYPE_CHECKING:
    from jaxturing.observation import Measurement

MAX_CONDITIONS = 64  # each is a lane of every evaluation, and has a confirming run
_MOST_SINGLY = 50_000
_ERROR_COLUMNS = ("uncertainty", "error", "sd", "se", "sigma")

Observed: TypeAlias = "Measurement | float | Sequence[Measurement | float] | np.ndarray"


class Targets(NamedTuple):
    """`errors` are standard deviations, or None if not known. `measurement` is the first one's."""

    lengths: np.ndarray
    errors: np.ndarray | None
    conditions: dict[str, np.ndarray]
    measurement: "Measurement | None"

    @property
    def unit(self) -> str:
        return self.measurement.unit if self.measurement else ""

    @property
    def dim(self) -> int:
        if self.measurement is None:
            return 1
        if self.measurement.field is not None:
            return self.measurement.field.ndim
        return 2 if self.measurement.observation.layout == "points" else 1

    def settings(self, index: int) -> dict[str, float]:
        return {name: float(values[index]) for name, values in self.conditions.items()}


def as_targets(
    model: Model,
    observed: Observed,
    uncertainty: Any,
    conditions: Mapping[str, Any] | None,
    singly: bool = False,
) -> Targets:
    """Taken `singly`, wavelengths need no conditions, and a measured list gives all of its own."""
    items, most = as_list(observed), _MOST_SINGLY if singly else MAX_CONDITIONS
    if (
        singly
        and len(items) == 1
        and _is_measurement(first := items[0])
        and first.observation.wavelengths is not None
    ):
        return as_targets(
            model, first.observation.wavelengths, uncertainty, conditions, True
        )._replace(measurement=first)
    if not 1 <= len(items) <= most:
        raise InputError(f"{len(items)} wavelengths were given. Give from 1 to {most:,}.")
    measured = [item for item in items if _is_measurement(item)]
    if len(units := {item.unit for item in measured}) > 1:
        raise InputError(f"the measurements mix {' and '.join(sorted(units))}. Use one unit.")
    lengths = [positive("wavelength", getattr(item, "wavelength", item)) for item in items]
    errors = None
    if uncertainty is not None:
        given = _for_each("uncertainty", uncertainty, len(items))
        exact = len(items) == 1 and given[0] == 0
        errors = np.array([0.0 if exact else positive("uncertainty", error) for error in given])
    elif len(measured) == len(items) and (len(items) == 1 or all(m.uncertainty for m in measured)):
        errors = np.array([item.uncertainty for item in measured], float)

    table = {k: _for_each(k, values, len(items)) for k, values in dict(conditions or {}).items()}
    if len(items) > 1 and not (table or singly):
        raise InputError(
            f"{len(items)} wavelengths need conditions. Give the parameters that differ among "
            'them, as in conditions={"a": [0.1, 0.2]}; for mere repeats, give their mean.'
        )
    for values in zip(*table.values(), strict=True):
        model.set(dict(zip(table, values, strict=True)))
    first = items[0] if _is_measurement(items[0]) else None
    return Targets(
        np.array(lengths), errors, {k: np.array(v, float) for k, v in table.items()}, first
    )


def _is_measurement(item: Any) -> TypeGuard["Measurement"]:
    if isinstance(item, Real):
        return False
    from jaxturing.observation import Measurement  # slow to import, and a number needs none of it

    return isinstance(item, Measurement)


def _for_each(name: str, given: Any, count: int) -> list[Any]:
    values = as_list(given)
    if len(values) not in (1, count):
        raise InputError(
            f"{name} has {len(values)} values for {count} wavelengths. Give one for each, or one "
            "for all."
        )
    return values * (count // len(values))


def read_conditions(path: PathLike, model: Model, **choices: Any) -> dict[str, Any]:
    """The arguments `observed`, `uncertainty` and `conditions` of a joint fit, from a table.

    It has a column `wavelength`, perhaps one of errors, and one for each parameter that differs.
    """
    from jaxturing.observation.readers.choices import Choices
    from jaxturing.observation.readers.table import read_table

    if not Path(path).is_file():
        raise InputError(f"{path} does not exist. Give the path of a table.")
    where = choices.pop("where", None)
    table = read_table(Path(path), Choices(**choices)).where(where)

    def numbers(column: str) -> np.ndarray:
        values = table.numbers(column)[0]
        if np.isnan(values).any():
            line = table.lines[np.isnan(values).argmax()]
            raise InputError(f"{path}, line {line}: {column} is empty. Fill it in or drop the row.")
        return values

    lengths = table.find("wavelength")
    names = [name for name in table.columns if name in model.params]
    rest = [name for name in table.numeric() if name not in (lengths, *names)]
    errors = [name for name in rest if name.casefold().split()[0] in _ERROR_COLUMNS][:1]
    # A misspelt parameter must not pass for a remark, and leave every row the same.
    if unknown := [name for name in rest if name not in errors]:
        known = [*model.params, "wavelength", "uncertainty"]
        raise unknown_name("column", unknown[0], known, str(path))
    return {
        "observed": numbers(lengths),
        "uncertainty": numbers(errors[0]) if errors else None,
        "conditions": {name: numbers(name) for name in names},
    }
