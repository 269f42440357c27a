"""From what the user passes to the values of each seen species, refusing what cannot be fitted."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxturing.errors import InputError, positive
from jaxturing.model import Model, check_species
from jaxturing.observation import Measurement, Observation, measure, read_observation
from jaxturing.observation.fields import without_thin_axes

MAX_FRAMES = 64  # every step of the fit simulates through them all
_FEWEST_FRAMES = 3  # the first two only set the unseen species


class ObservedFields(NamedTuple):
    """`values` are (frame, channel, x[, y]), and `seen` has each channel's species."""

    values: np.ndarray
    seen: tuple[int, ...]
    spacing: tuple[float, ...]
    times: np.ndarray | None
    measurement: Measurement


def observed_fields(
    model: Model, observed: Any, species: str | None, series: bool, times: Any, whole: bool = False
) -> ObservedFields:
    """Unless the `whole` is asked for, only the region that has the pattern."""
    if not isinstance(observed, Mapping) or hasattr(observed, "coords"):
        observed = {model.species[0] if species is None else species: observed}
    elif species is not None or not observed:
        raise InputError("give one picture and its species, or a picture for each species by name.")
    check_species(model, observed)
    series = series or times is not None
    # The earliest species leads: in most models it is the activator, which is best to nudge.
    names = sorted(observed, key=model.species.index)
    read = [_observation(observed[name]) for name in names]
    stacks = [_frames(observation, series) for observation in read]
    for name, observation, stack in zip(names, read, stacks, strict=True):
        if stack.shape != stacks[0].shape or not np.allclose(observation.spacing, read[0].spacing):
            raise InputError(
                f"{name} has the shape {stack.shape} and pixels of {observation.spacing}, but "
                f"{names[0]} has {stacks[0].shape} and {read[0].spacing}. Give one view."
            )
    lead = observed[names[0]]
    measurement = lead if isinstance(lead, Measurement) else measure(read[0])
    if (
        not series
        and measurement.field is not None
        and measurement.field.shape == stacks[0].shape[1:]
    ):
        stacks[0] = measurement.field[None]  # the hue in which the pattern was found
    values = np.stack(stacks, axis=1)
    if measurement.region is not None and not whole:
        values = np.where(measurement.region, values, np.nan)
    values, spacing = without_thin_axes(values, read[0].spacing)
    if len(spacing) > 2:
        raise InputError(f"{read[0].source} has 3 dimensions. A pattern fit takes 1 or 2.")
    for name, last in zip(names, values[-1], strict=True):
        if not np.isfinite(last).any() or np.nanmin(last) == np.nanmax(last):
            raise InputError(f"the picture of {name} is flat. Leave that species out.")
    moments = _times(read[0], len(values), times) if series else None
    return ObservedFields(
        values, tuple(map(model.species.index, names)), spacing, moments, measurement
    )


def _observation(source: Any) -> Observation:
    if isinstance(source, Measurement):
        return source.observation
    return source if isinstance(source, Observation) else read_observation(source)


def _frames(observation: Observation, series: bool) -> np.ndarray:
    if observation.frames is None or observation.groups:
        what = "several groups" if observation.groups else f"a {observation.layout} table"
        raise InputError(
            f"{observation.source} is {what}, and a pattern fit needs one picture or transect. "
            "Fit its wavelength instead, or choose one transect with --where."
        )
    return observation.frames if series else observation.frames[-1:]


def _times(observation: Observation, count: int, given: Any) -> np.ndarray:
    if not _FEWEST_FRAMES <= count <= MAX_FRAMES:
        raise InputError(
            f"{observation.source} was read as {count} frame{'s' * (count > 1)}. A series needs "
            f"{_FEWEST_FRAMES} to {MAX_FRAMES}; in Python, read it with read_observation."
        )
    given = observation.times if given is None else given
    if given is None:
        raise InputError(
            f"{observation.source} does not state its times. Give the interval between frames, or "
            "the time of each, with --times."
        )
    if np.size(given) == 1:
        return positive("times", np.ravel(given)[0].item()) * np.arange(count)
    try:
        times = np.array(given, float)
    except (TypeError, ValueError):
        times = np.empty(0)
    if times.shape != (count,) or not (np.isfinite(times).all() and (np.diff(times) > 0).all()):
        raise InputError(
            f"times = {given!r} is not valid. Give {count} rising times, or one interval."
        )
    return times
