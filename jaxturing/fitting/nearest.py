"""The best solution of a search, or an account of what the model can reach instead."""

import math
from collections.abc import Callable

from jaxturing.errors import NoAnswerError, warn
from jaxturing.fitting.probe import DECAY, GROWTH, Probe
from jaxturing.fitting.search import Goal, Search

_THINNEST_MARGIN = 1e-5


def nearest(search: Search, goal: Goal, unit: str, report: Callable[[float], None]) -> Probe:
    """The solution nearest the start. Raises `NoAnswerError` if there is none."""
    if found := search.solutions(goal, report):
        return found[0]
    search.set_margin(_THINNEST_MARGIN)
    ends = [search.extreme(direction) for direction in (-1, 1)]
    if found := search.solutions(goal, report):
        thinnest = found[0].margins[:, [GROWTH, DECAY]].min()
        warn(
            f"the wavelength is reached only at the edge of the pattern-forming region (margin "
            f"{thinnest:.2g}), so the pattern is fragile. Free more parameters."
        )
        return found[0]
    name, free = search.task.name, ", ".join(search.box.names)
    shortest, longest = ends
    if shortest is None or longest is None:
        what = "Turing instability" if search.task.requirement is None else "pattern of that kind"
        raise NoAnswerError(
            f"{name}: no {what} was found for any {free}, so no wavelength is reachable. Free "
            "other parameters, widen the bounds, or start from other values."
        )
    edges = [shortest, longest]
    if shortest.log_length[0] < goal.log_lengths[0] < longest.log_length[0]:
        inner = [search.extreme(direction, goal.log_lengths[0]) for direction in (1, -1)]
        edges[1:1] = [edge for edge in inner if edge is not None]
    lengths = [f"{math.exp(edge.log_length[0]):.6g}" for edge in edges]
    spans = " and ".join(map("{} to {}".format, lengths[::2], lengths[1::2]))
    target, unit = math.exp(goal.log_lengths[0]), f" {unit}".rstrip()
    raise NoAnswerError(
        f"{name}: the wavelength {target:.6g}{unit} is unreachable by changing {free}. The "
        f"reachable range is {spans}{unit}{' or more' * search.is_remote(longest)}. Free more "
        "parameters or scale, or widen the bounds."
    )
