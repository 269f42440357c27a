"""`fit_wavelength(match="stable")`: an observed wavelength as a constraint on the parameters.

A whole band of wavelengths is stable, and history picks among them: Bastiaansen and others,
"Multistability of model and real dryland ecosystems through spatial self-organization".
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from jaxturing.analysis.survey import StateLike, choose_state
from jaxturing.analysis.system import system_of
from jaxturing.errors import InputError, NoAnswerError, unknown_name, warn
from jaxturing.fitting.coordinates import SCALE, Coordinates
from jaxturing.fitting.outcome import FittedModel, fitted_model, verdict, wavelength_objections
from jaxturing.fitting.result import Fit
from jaxturing.fitting.wavelength.targets import MAX_CONDITIONS, Targets
from jaxturing.fitting.wavelength.windows import Agreement, Group, Window, agreement, exact, fate
from jaxturing.model import Model
from jaxturing.numerics.threads import one_blas_thread
from jaxturing.progress import progress_bar
from jaxturing.simulation.steady.balloon import ROWS, family_of
from jaxturing.simulation.steady.bands import OPEN
from jaxturing.simulation.steady.curve import Axis, checked_axis
from jaxturing.simulation.steady.family import Row
from jaxturing.simulation.steady.periodic import check_kind
from jaxturing.simulation.steady.trial import run_from
from jaxturing.space.linearise import named_dim

_SPOTTED = ("spots", "holes", "hexagons")
_FACTOR = 5  # by which a search passes the starting value and the onset, unless it has bounds
_SCALES = 1e9  # and the factor either way for the scale
_STRETCH = 4  # the most that the wavelengths looked at are extended by, to hold the observed ones
_INSET = 0.1  # of an interval, within which a value that had to move is put
_MOST_UNSTABLE = 0.05  # of many observations, as some are mismeasured
# The confirming run. A short one comes first, and must do if a whole one is too much work.
_PERIODS, _E_FOLDS, _NOISE, _CHANGED = {1: 8, 2: 4}, 200, 0.01, 0.05
_LONGER, _MOST_STEPS, _MOST_WORK = 10, 50_000, 5e7  # the last in steps times cells


@dataclass
class _Search:
    """`values` are the free parameters', `scale` among them."""

    model: Model
    targets: Targets
    box: Coordinates
    bounds: Mapping[str, Any]
    values: dict[str, float]
    setting: tuple[int, StateLike, str]
    report: Callable[[float], None]

    def is_scale(self, name: str) -> bool:
        return name == SCALE and self.box.scale_is_free

    @property
    def scale(self) -> float:
        return self.values[SCALE] if self.box.scale_is_free else float(self.box.scale)

    def model_at(self, index: int) -> Model:
        own = {name: x for name, x in self.values.items() if not self.is_scale(name)}
        return self.model.set(own | self.targets.settings(index))

    def groups(self, name: str) -> list[Group]:
        """With a family along that parameter, for each set of conditions."""
        members: dict[tuple, list[int]] = {}
        for index in range(len(self.targets.lengths)):
            members.setdefault(tuple(self.targets.settings(index).values()), []).append(index)
        if len(members) > MAX_CONDITIONS:
            raise InputError(
                f"the table has {len(members)} different conditions; the limit is "
                f"{MAX_CONDITIONS}. Round them into classes."
            )
        return [self._group(name, indices) for indices in members.values()]

    def _group(self, name: str, indices: list[int]) -> Group:
        model, lengths = self.model_at(indices[0]), self.targets.lengths[indices] / self.scale
        given = self.bounds.get(name)
        if self.is_scale(name):
            family, _ = family_of(model, self._leading(model), None, *self.setting)
            low, high = given or (0, math.inf)
            axis = Axis(name, max(low, self.scale / _SCALES), min(high, self.scale * _SCALES))
            return Group(family, axis, lengths, self.scale, self.report)
        family, axis = family_of(model, name, None, *self.setting, factor=_FACTOR)
        if given is not None:
            ends = [x if math.isfinite(x) else own for x, own in zip(given, axis[1:], strict=True)]
            family, axis = family_of(
                model, name, checked_axis(model, name, ends)[1:], *self.setting
            )
        low, high = family.window[1:]
        low = np.clip(2 * math.pi / (1.1 * lengths.max()), low / _STRETCH, low)
        family.window = family.window._replace(
            low=low, high=np.clip(2.2 * math.pi / lengths.min(), high, high * _STRETCH)
        )
        return Group(family, axis, lengths, self.scale, self.report)

    def _leading(self, model: Model) -> str:
        """A parameter along which the present patterns may be reached from their onset."""
        return next(name for name in (*self.box.names, *model.params) if name in model.params)

    def along(self, name: str, drawn: bool) -> tuple[list[Group], Agreement]:
        """A balloon that is `drawn` is explored in full, unless it is one of hexagons."""
        groups = self.groups(name)
        if self.is_scale(name):
            return groups, agreement([own for group in groups for own in group.of_scale()])
        if drawn and len(groups) == 1 and groups[0].family.axes == 1:
            groups[0].explored()
        return groups, agreement([own for group in groups for own in group.windows()])

    def move(self, name: str, found: Agreement) -> bool:
        """As little as puts it well inside the best values. Returns whether it had to."""
        now, windows = self.values[name], found.best
        if not windows or any(low <= now <= high for low, high in windows):
            return False
        inner = [Axis(name, *ends).value(np.array([_INSET, 1 - _INSET])) for ends in windows]
        choices = (float(np.clip(now, *ends)) for ends in inner)
        self.values[name] = min(choices, key=lambda x: abs(x - now))
        return True


def setting_of(
    model: Model, targets: Targets, dim: int | None, state: StateLike, kind: str | None
) -> tuple[int, StateLike, str]:
    """Spots and holes are hexagons, of whichever sign is stable. By default, as measured."""
    if kind not in (None, "stripes", *_SPOTTED):
        raise unknown_name("kind", str(kind), ("stripes", *_SPOTTED))
    seen = targets.measurement
    if kind is None and seen is not None and dim != 1:
        kind = "spots" if seen.spot_spacing and seen.kind is None else seen.kind
    kind = "hexagons" if kind in _SPOTTED else "stripes"
    return check_kind(kind, dim) or min(max(targets.dim, named_dim(model)), 2), state, kind


def fit_stable(
    model: Model,
    targets: Targets,
    box: Coordinates,
    bounds: Mapping[str, Any] | None,
    setting: tuple[int, StateLike, str],
    seed: int | None,
    progress: bool,
) -> Fit:
    """`setting` is the dimension, state and kind of a balloon. With no `seed`, nothing is run."""
    start = dict(zip(box.names, box.values(np.zeros(len(box.names))).tolist(), strict=True))
    first = dict(zip(box.names, box.values(np.clip(0, box.low, box.high)).tolist(), strict=True))
    drawn = next((name for name in box.names if name != SCALE or not box.scale_is_free), None)
    with one_blas_thread(), progress_bar(f"Fitting {model.name}", ROWS, progress) as report:
        search = _Search(model, targets, box, bounds or {}, first, setting, report)
        results: dict[str, tuple[list[Group], Agreement]] = {}
        for name in box.names:
            found = (result := search.along(name, name == drawn))[1]
            # What is known along another parameter holds only while this one stays.
            results = ({} if search.move(name, found) else results) | {name: result}
        if not found.windows:
            raise _nowhere(search, results)
        results = {
            name: results.get(name) or search.along(name, name == drawn) for name in box.names
        }
        limits = {name: _limits(search, name, *result) for name, result in results.items()}
        assumed = _assumed(search, results[drawn or SCALE][0])
        outcome = _outcome(search, results[drawn or SCALE][0][0], seed, progress)
    share, count = results[name][1].share, len(targets.lengths)
    objections = [*outcome.faults]
    if share < 1 - _MOST_UNSTABLE:
        objections.append(
            f"at best {share:.0%} of the {count} wavelengths are stable together. Free other "
            "parameters or scale, or give the conditions that differ among them."
        )
    balloon = results[drawn][0][0].balloon if drawn and len(results[drawn][0]) == 1 else None
    return Fit(
        **outcome.entries(),
        **verdict(objections, outcome.run is not None),
        parameters=search.values,
        start=start,
        priors={},
        intervals={
            name: (own["lower"]["value"], own["upper"]["value"]) for name, own in limits.items()
        },
        correlations={},
        constrained=[],
        unconstrained=[],
        dim=setting[0],
        observed=float(np.median(targets.lengths)),
        uncertainty=float(targets.errors[0]) if targets.errors is not None and count == 1 else None,
        unit=targets.unit,
        converged=True,
        measurement=targets.measurement,
        stability={
            "kind": setting[2],
            "count": count,
            "share": share,
            "assumed": assumed,
            "limits": limits,
        },
        _balloon=None if balloon is None else (balloon, targets.lengths),
    )


def _limits(search: _Search, name: str, groups: list[Group], found: Agreement) -> dict[str, Any]:
    """How far one parameter can move, with the others at their fitted values."""
    now, scaled = search.values[name], search.is_scale(name)
    windows: Sequence[Window] = found.windows
    if not windows:
        raise _nowhere(search, {name: (groups, found)})
    window = min(windows, key=lambda ends: max(ends[0].value - now, now - ends[1].value))
    entries: dict[str, Any] = {"ranges": [[low.value, high.value] for low, high in windows]}
    for side, (key, end) in enumerate(zip(("lower", "upper"), window, strict=True)):
        better = (
            exact(end, side)
            if found.share == 1
            else end._replace(edge=end.edge if end.edge in OPEN else "share")
        )
        end = (
            better if (better.value - now) * (2 * side - 1) >= 0 else end._replace(edge=better.edge)
        )
        entries["ranges"][windows.index(window)][side] = end.value
        then = None if scaled else fate(end, side)
        entries[key] = {
            "value": end.value,
            "change": end.value - now,
            "edge": end.edge,
            "then": then,
        }
    if not scaled and len(groups) == 1:
        rows = [
            row.value
            for row in groups[0].family.rows
            if row.bands and groups[0].axis.low <= row.value <= groups[0].axis.high
        ]
        ends = [*rows, entries["lower"]["value"], entries["upper"]["value"]]
        entries["any_wavelength"] = [min(ends), max(ends)] if groups[0].balloon else None
    return entries | {"searched": groups[0].axis[1:]}


def _outcome(search: _Search, group: Group, seed: int | None, progress: bool) -> FittedModel:
    """Under the first conditions. The run starts from the median of their stable wavelengths."""
    model, (dim, state, _) = search.model_at(0), search.setting
    system = system_of(model, dim)
    outcome = fitted_model(system, search.scale, choose_state(system, state))
    if seed is None:
        return outcome
    family, (row, lengths) = group.family, _at_fit(search, group)
    aim = min(lengths, key=lambda x: (not row.holds(2 * math.pi / x), abs(x - np.median(lengths))))
    k = 2 * math.pi / aim
    if not row.holds(k) or (start := family.stable_pattern(row, k)) is None:
        return outcome
    time = _E_FOLDS / start.equations(family.window).rate
    trial = partial(
        run_from, start.pattern, _PERIODS[dim], noise=_NOISE, seed=seed, progress=progress
    )
    try:
        run = trial(time / _LONGER, max_steps=_MOST_STEPS)
        if _LONGER * int(run.steps) * math.prod(run.grid.shape) < _MOST_WORK:
            run = trial(time, max_steps=_MOST_STEPS)
    except NoAnswerError as error:
        warn(f"the confirming run did not finish: {error}")
        return outcome
    if run.wavelength is None:
        return outcome._replace(
            run=run, faults=("the pattern faded in a run that started from it.",)
        )
    formed, remedy = run.wavelength * search.scale, "That run started from the pattern."
    faults = wavelength_objections(formed, aim * search.scale, remedy, _CHANGED)
    return outcome._replace(run=run, formed=formed, faults=tuple(faults))


def _assumed(search: _Search, groups: list[Group]) -> int:
    """How many wavelengths lie beyond one that was stable, and as long as could be examined."""
    count = 0
    for group in groups:
        row, lengths = _at_fit(search, group)
        ends = [band.low.value for band in row.bands if band.low.kind in OPEN]
        count += int((lengths * min(ends) > 2 * math.pi).sum()) if ends else 0
    if count:
        warn(
            f"{count} of the wavelengths are longer than any that could be examined. They count as "
            "stable, since the longest that could be is."
        )
    return count


def _at_fit(search: _Search, group: Group) -> tuple[Row, np.ndarray]:
    """The group's row and its wavelengths, at the fitted values."""
    if search.is_scale(name := group.axis.name):
        return group.family.present, group.lengths * group.scale / search.scale
    return group.family.row(search.values[name]), group.lengths


def _nowhere(
    search: _Search, results: Mapping[str, tuple[list[Group], Agreement]]
) -> NoAnswerError:
    lengths, unit = search.targets.lengths, f" {search.targets.unit}".rstrip()
    what = (
        f"the wavelength {lengths[0]:.5g}{unit}"
        if len(lengths) == 1
        else "any of these wavelengths"
    )
    ranges = ", or ".join(
        f"{name} from {groups[0].axis.low:.5g} to {groups[0].axis.high:.5g}"
        for name, (groups, _) in results.items()
    )
    edges = [
        2 * math.pi * search.scale / edge.value
        for groups, _ in results.values()
        for row in groups[0].family.rows
        for band in row.bands
        for edge in band[:2]
    ]
    dim, _, kind = search.setting
    others = {1: "", 2: " Try --kind spots or stripes, or --dim 1."}[dim]
    reach = (
        f"Stable ones run from {min(edges):.4g} to {max(edges):.4g}. Free scale or another "
        "parameter, or widen the bounds."
        if edges
        else f"None of any length is.{others}"
    )
    return NoAnswerError(
        f"{search.model.name} has no stable {kind} of {what} for {ranges}. {reach}"
    )
