"""The variables of a sweep: their names and meanings."""

from typing import Any, NamedTuple

import numpy as np

from jaxturing.codes import PENDING, SWEEP_CODES, sweep_words

_MEANINGS = {
    "status": "whether the member succeeded",
    "regime": "linear regime of the uniform state",
    "wavelength": "wavelength",
    "growth_rate": "growth rate of the fastest mode",
    "frequency": "angular frequency of the fastest mode",
    "wave_angle": "degrees of the fastest mode's wave vector from x towards y",
    "wave_elevation": "degrees of the fastest mode's wave vector towards z",
    "states": "number of uniform states",
    "threshold": "critical value",
    "threshold_wavenumber": "wavenumber at the threshold",
    "threshold_wave_angle": "degrees of the threshold's wave vector from x towards y",
    "threshold_wave_elevation": "degrees of the threshold's wave vector towards z",
    "threshold_kind": "kind of threshold",
    "predicted_pattern": "pattern that the amplitude equations predict",
    "bifurcation": "bifurcation of stripes",
    "cubic": "cubic coefficient of the amplitude equations",
    "distance": "distance from onset",
    "stripe_amplitude": "predicted amplitude of stripes",
    "linear_wavelength": "wavelength of the fastest mode",
    "amplitude": "half the range of the first species",
    "pattern": "simulated pattern",
    "steps": "accepted time steps",
    "run_seed": "seed with which simulate repeats the run",
}
ANGLES = ("wave_angle", "wave_elevation")
_OTHER_DIMENSIONS = ("member", "seed", "x", "y", "z")


class Variable(NamedTuple):
    """Values with the members along the first axis, and the names of any further axes."""

    values: Any
    dims: tuple[str, ...] = ()


def is_reserved(name: str) -> bool:
    return name in (*_MEANINGS, *SWEEP_CODES, *_OTHER_DIMENSIONS) or name.startswith(
        ("state_", "final_")
    )


def stored_name(parameter: str) -> str:
    """A varied parameter's name in the results, which must differ from every variable's."""
    return f"parameter_{parameter}" if is_reserved(parameter) else parameter


def attributes(name: str) -> dict[str, Any]:
    """As the CF conventions have them."""
    entries: dict[str, Any] = {"long_name": _MEANINGS[name]} if name in _MEANINGS else {}
    if name in SWEEP_CODES:
        words = [word.replace(" ", "_") for word in sweep_words(name)]
        entries["flag_values"] = [*range(len(SWEEP_CODES[name])), PENDING]
        entries["flag_meanings"] = " ".join(words)
    return entries


def blank(dtype: np.dtype) -> float:
    """What stands where there is no value."""
    return np.nan if dtype.kind == "f" else PENDING


def scattered(values: np.ndarray, chosen: np.ndarray, fill: float) -> np.ndarray:
    """The `values` of the `chosen` members, with `fill` for the rest."""
    whole = np.full((*chosen.shape, *values.shape[1:]), fill, values.dtype)
    whole[chosen] = values
    return whole
