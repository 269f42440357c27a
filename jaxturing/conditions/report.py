"""Conditions with their margins, as text and as data."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from jaxturing.analysis.report import Analysis
from jaxturing.errors import unknown_name


class Condition(NamedTuple):
    """An inequality. `margin` is positive if it holds, and None if it is undefined."""

    label: str
    statement: str
    margin: float | None

    @property
    def holds(self) -> bool:
        return self.margin is not None and bool(self.margin > 0)


@dataclass(frozen=True)
class Case:
    """The conditions for one `subject`, which together imply the `outcome`.

    `found` is whether the general analysis, which knows no closed form, finds that outcome.
    `values` has the quantities that the paper derives. `case["A.10"]` is one condition.
    """

    subject: str
    outcome: str
    conditions: list[Condition]
    found: bool
    values: dict[str, float] = field(default_factory=dict)
    note: str = ""

    @property
    def holds(self) -> bool:
        return all(condition.holds for condition in self.conditions)

    @property
    def agrees(self) -> bool:
        return self.holds == self.found

    def __getitem__(self, label: str) -> Condition:
        by_label = {condition.label: condition for condition in self.conditions}
        if label not in by_label:
            raise unknown_name("condition", label, by_label)
        return by_label[label]

    def to_dict(self) -> dict[str, Any]:
        conditions = [{**each._asdict(), "holds": each.holds} for each in self.conditions]
        return {**vars(self), "conditions": conditions, "holds": self.holds, "agrees": self.agrees}

    def __str__(self) -> str:
        labels = max(len(condition.label) for condition in self.conditions)
        width = max(len(condition.statement) for condition in self.conditions)
        lines = [
            f"{each.label:<{labels}}  {each.statement:<{width}}  "
            + ("holds" if each.holds else "fails")
            + ("" if each.margin is None else f"  by {abs(each.margin):.6g}")
            for each in self.conditions
        ]
        check = "agrees" if self.agrees else "disagrees: a margin is within round-off of zero"
        lines += [
            f"{self.outcome}: {'yes' if self.holds else 'no'}. The general analysis {check}.",
            ", ".join(f"{name} = {value:.7g}" for name, value in self.values.items()),
            self.note,
        ]
        return "\n  ".join([self.subject, *filter(None, lines)])


@dataclass(frozen=True, repr=False)
class Conditions:
    """A paper's conditions: a case for each state they apply to, in the order of `analyze`."""

    source: str
    cases: list[Case]

    def to_dict(self) -> dict[str, Any]:
        return {"source": self.source, "cases": [case.to_dict() for case in self.cases]}

    def __repr__(self) -> str:
        paper = self.source.partition(", eq.")[0]
        return "\n\n".join([f"Conditions of {paper}", *map(str, self.cases)])


Rule = Callable[[Analysis], list[Case]]
