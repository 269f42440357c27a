"""The study's tables, from the records of its cases."""

from collections.abc import Iterable

import numpy as np

from inference.recovery.study import Record

# A parameter counts as identified if its interval reaches no further than this factor either way.
# That is judged from the fit alone, without the truth.
IDENTIFIED = 1.5


def _errors(
    records: Iterable[Record], key: str = "fitted", identified: bool = False
) -> list[float]:
    return [
        abs(record[key][name] / truth - 1) if key in record else np.inf
        for record in records
        for name, truth in record["truth"].items()
        if not identified or _is_identified(record, name)
    ]


def _is_identified(record: Record, name: str) -> bool:
    low, high = record.get("intervals", {}).get(name, (0, 1))
    return high <= IDENTIFIED**2 * low


def _held(record: Record) -> list[bool]:
    """A fit that failed holds nothing."""
    intervals = record.get("intervals", {})
    return [
        name in intervals and intervals[name][0] <= truth <= intervals[name][1]
        for name, truth in record["truth"].items()
    ]


def _median(values: list[float]) -> str:
    return f"{np.median(values):.2%}" if values else "–"


def _groups(records: list[Record]) -> dict[str, list[Record]]:
    models = dict.fromkeys(record["model"] for record in records)
    return {model: [r for r in records if r["model"] == model] for model in models} | {
        "all": records
    }


def _misses_grossly(record: Record) -> bool:
    """Whether the truth is over twice as far from the fit as its interval reaches, unremarked."""
    if "error" in record or record["objections"]:
        return False
    for name, truth in record["truth"].items():
        low, high = np.log(np.divide(record["intervals"][name], record["fitted"][name]))
        if not 2 * low <= np.log(truth / record["fitted"][name]) <= 2 * high:
            return True
    return False


def _row(label: str, group: list[Record]) -> str:
    sharp, held = _errors(group, identified=True), np.array([_held(r) for r in group])
    return (
        f"| {label} | {len(group)} | {len(sharp)} of {held.size} | {_median(sharp)} "
        f"| {_median(_errors(group))} | {held.sum()} of {held.size} "
        f"| {sum(map(_misses_grossly, group))} | {sum(bool(r.get('objections')) for r in group)} |"
    )


def report(records: list[Record]) -> str:
    """Markdown tables."""
    lines = []
    for title, views in {"Photographs": ("photo", "mask"), "Clean": ("whole", "crop")}.items():
        chosen = [record for record in records if record["view"] in views]
        groups = {view: [r for r in chosen if r["view"] == view] for view in views}
        lines += [
            f"\n| {title} | Cases | Identified | Their median error | Median error of all "
            "| Intervals that hold the truth | Silent gross misses | Objected to |",
            "|---|---|---|---|---|---|---|---|",
            *(_row(label, group) for label, group in (groups | _groups(chosen)).items() if group),
        ]
    lines += [
        "",
        "| Every species, 1% noise | Cases | Median error | Of the baseline | Ratio |",
        "|---|---|---|---|---|",
    ]
    for model, group in _groups([r for r in records if r["view"] == "all"]).items():
        if group:
            ours, theirs = _errors(group), _errors(group, "baseline")
            ratio = np.median(ours) / np.median(theirs)
            lines.append(
                f"| {model} | {len(group)} | {_median(ours)} | {_median(theirs)} | {ratio:.3f} |"
            )
    lines += [f"\n{r['case']} failed: {r['error']}" for r in records if "error" in r]
    return "\n".join(lines)
