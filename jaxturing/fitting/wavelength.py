"""`fit_wavelength`: parameters whose fastest-growing mode has an observed wavelength."""

import math
from collections.abc import Mapping, Sequence

import jax
import numpy as np

from jaxturing.analysis.modes import StateLike, check_analysable, follow, list_modes
from jaxturing.analysis.report import describe
from jaxturing.errors import positive, warn, whole_number
from jaxturing.fitting.confirm import grow
from jaxturing.fitting.coordinates import free_coordinates
from jaxturing.fitting.nearest import nearest
from jaxturing.fitting.probe import Task
from jaxturing.fitting.result import Fit
from jaxturing.fitting.search import DEFAULT_STARTS, Goal, Search
from jaxturing.fitting.uncertainty import from_slopes
from jaxturing.model import Model
from jaxturing.observation import Measurement
from jaxturing.progress import progress_bar

_NOTABLE_GAP = 0.1  # between the simulated and the observed wavelength


def fit_wavelength(
    model: Model,
    observed: Measurement | float,
    free: str | Sequence[str],
    *,
    uncertainty: float | None = None,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    scale: float = 1.0,
    dim: int | None = None,
    state: StateLike = None,
    margin: float = 0.01,
    starts: int = DEFAULT_STARTS,
    seed: int = 0,
    simulate: bool = True,
    progress: bool = False,
) -> Fit:
    """Change the `free` parameters as little as gives a pattern of the `observed` wavelength.

    - `observed`: what `measure` returned, or a number. `uncertainty` is its standard deviation.
    - `free`: parameter names, and `"scale"` to fit the length of one model unit. `bounds` narrows
      their valid ranges. The other parameters keep the model's values.
    - `dim`: by default 2 for a picture or points, and otherwise 1.
    - `margin`: the least growth rate of the pattern, and decay rate of a uniform perturbation, as
      a share of the state's slowest kinetic rate.
    - `simulate`: grow the fitted model from noise and measure what forms.

    Raises `NoAnswerError`, with the reachable range, if no parameters give the wavelength.
    """
    measurement = observed if isinstance(observed, Measurement) else None
    target = positive("wavelength", measurement.wavelength if measurement else observed)
    if uncertainty is not None:
        uncertainty = positive("uncertainty", uncertainty) if uncertainty != 0 else 0.0
    elif measurement:
        uncertainty = measurement.uncertainty
    dim = _dimension(measurement) if dim is None else dim
    check_analysable(model, dim)
    box = free_coordinates(model, free, bounds, scale)
    margin, starts = positive("margin", margin), whole_number("starts", starts, 1, 1024)
    seed = whole_number("seed", seed, 0, 2**63 - 1)
    unit = measurement.unit if measurement else ""

    with progress_bar(f"Fitting {model.name}", 1, progress) as report:
        list_modes(model, dim)  # refuses an ill-posed model, or one with a family of states
        search = Search(Task(model, box, {}, dim), state, margin, starts, seed)
        point = nearest(search, Goal(np.log([target])), unit, report)
        fitted, length = box.apply(model, point.z)
        fitted, length = jax.tree.map(np.asarray, fitted), float(length)
        described = describe(fitted, jax.device_get(follow(fitted, point.states[0], dim)), dim)
    run = grow(fitted, described, dim, seed, progress) if simulate else None
    formed = run and run.wavelength and run.wavelength * length
    if run is not None:
        _compare(formed, target)
    spread = from_slopes(box, point.z, point.length_slopes[0], (uncertainty or 0.0) / target)
    return Fit(
        model=fitted,
        state=described,
        dim=dim,
        parameters=dict(zip(box.names, box.values(point.z).tolist(), strict=True)),
        start=dict(zip(box.names, box.values(0 * point.z).tolist(), strict=True)),
        **spread._asdict(),
        scale=length,
        observed=target,
        uncertainty=uncertainty,
        unit=unit,
        wavelength=math.exp(point.log_length[0]),
        simulated_wavelength=formed,
        simulated_pattern=run and run.pattern,
        converged=True,
        measurement=measurement,
        run=run,
    )


def _dimension(measurement: Measurement | None) -> int:
    if measurement is None:
        return 1
    if measurement.field is not None:
        return measurement.field.ndim
    return 2 if measurement.observation.layout == "points" else 1


def _compare(formed: float | None, target: float) -> None:
    if formed is None:
        warn(
            "in the simulation no pattern lasted: the fitted model ends uniform. Start from other "
            "values, or free other parameters."
        )
    elif abs(formed / target - 1) > _NOTABLE_GAP:
        warn(
            f"the simulated pattern's wavelength, {formed:.4g}, is {abs(formed / target - 1):.0%} "
            f"from the observed {target:.4g}: far from onset the fastest linear mode is a "
            "rough guide."
        )
