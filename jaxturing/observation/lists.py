"""Summing up a list of wavelengths that were measured one by one."""

import math

import numpy as np
from scipy import special

from jaxturing.errors import NoAnswerError, warn
from jaxturing.observation.data import Observation
from jaxturing.observation.fields import Range
from jaxturing.observation.result import Measurement


def measure_list(
    observation: Observation, values: np.ndarray, within: Range, statistic: str
) -> Measurement:
    name = observation.source
    if within is not None:
        inside = (values >= within[0]) & (values <= within[1])
        if inside.any() and not inside.all():
            warn(f"{name}: dropped {np.sum(~inside):,} of {inside.size:,} rows outside --range.")
        values = values[inside]
    if values.size < 2:
        raise NoAnswerError(
            f"{name} has {values.size} usable wavelengths, too few for an uncertainty. Give more "
            "rows, or loosen --where or --range."
        )
    summary = {
        "count": values.size,
        "mean": float(values.mean()),
        "median": float(np.median(values)),
        "standard_deviation": float(values.std(ddof=1)),
    }
    error = summary["standard_deviation"] / math.sqrt(values.size)
    error = error if statistic == "mean" else _error_of_median(values)
    return Measurement(observation, summary[statistic], error, summary=summary)


def _error_of_median(values: np.ndarray) -> float:
    """Maritz and Jarrett's estimate, which assumes no distribution."""
    half = (values.size + 1) / 2
    weights = np.diff(special.betainc(half, half, np.linspace(0, 1, values.size + 1)))
    ordered = np.sort(values)
    return math.sqrt(weights @ (ordered - weights @ ordered) ** 2)
