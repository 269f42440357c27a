"""`fit_pattern`: parameters from a photograph, or from a series of pictures."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from jaxturing.analysis.survey import StateLike
from jaxturing.analysis.system import check_analysable
from jaxturing.errors import InputError, checked_seed, positive, unknown_name, warn, whole_number
from jaxturing.fitting.coordinates import free_coordinates
from jaxturing.fitting.outcome import MOST_STARTS, named, parameter_entries, verdict
from jaxturing.fitting.pattern.estimate import Estimate
from jaxturing.fitting.pattern.inputs import observed_fields
from jaxturing.fitting.pattern.minima import InitialGuess
from jaxturing.fitting.pattern.routes import Findings, Problem, findings_of, setup_of
from jaxturing.fitting.pattern.verdict import (
    at_guess,
    best_regrown,
    residual_objections,
    side_by_side,
)
from jaxturing.fitting.posterior import Posterior
from jaxturing.fitting.priors import Priors, prior_of
from jaxturing.fitting.result import Fit, listed
from jaxturing.fitting.uncertainty import uncertainty_of
from jaxturing.model import Model
from jaxturing.numerics.threads import one_blas_thread
from jaxturing.sweeps.cluster import connected

BOUNDARIES = ("no-flux", "periodic", "outline")


def fit_pattern(
    model: Model,
    observed: Any,
    free: str | Sequence[str],
    *,
    species: str | None = None,
    series: bool = False,
    times: float | Sequence[float] | None = None,
    calibrated: bool = False,
    sign: int | None = None,
    boundary: str | None = None,
    method: str = "spectral",
    bounds: Mapping[str, tuple[float, float]] | None = None,
    priors: Priors = None,
    scale: float = 1.0,
    state: StateLike = None,
    turing: bool = True,
    margin: float = 0.01,
    starts: int = 6,
    seed: int = 0,
    simulate: bool = True,
    scheduler: Any = None,
    progress: bool = False,
) -> Fit:
    """Find the `free` parameters that grow the `observed` pattern, and the camera that shows it.

    Hundreds of patterns are grown from noise and photographed through random cameras. Those whose
    statistics are like the picture's give a posterior (Beaumont, Zhang and Balding, "Approximate
    Bayesian computation in population genetics"). If the picture is then found to be a steady
    pattern of the model, a fit of its pixels sharpens that. Last, the result is grown from noise.

    Args:
        model: The model, with the starting values and those of the parameters that stay fixed.
        observed: What `measure` or `read_observation` takes or returns. For several species, a
            mapping from their names to such pictures.
        free: Parameter names, and `"scale"` to fit the length of one model unit.
        species: The one that a single picture shows; by default the first.
        series: Fit every frame as the pattern changes, which fixes the rates too.
        times: Each frame's time in model units, or their interval; by default the file's.
        calibrated: The values are the species' own. Otherwise the camera is unknown.
        sign: 1 if more of the species looks brighter, or -1 if darker, as vegetation does. By
            default it is inferred, which a picture of bands seldom settles.
        boundary: `"no-flux"` or `"periodic"` if the picture is such a whole domain, or
            `"outline"` if its mask is, with no flux through the edge. By default edges are unknown.
        method: `"spectral"`, or `"fd"` for finite differences on the picture's own pixels.
        bounds: For any free parameter, `(low, high)` within its valid range.
        priors: For any free parameter, the range that holds 95% of your belief.
        scale: The length of one model unit in the observation's unit, or its starting value.
        state: An index into `analyze`'s list, or values near the state; by default the first.
        turing: The pattern grew from a uniform state, so keep to parameters where that happens.
        margin: The least growth rate of the pattern, and decay rate of a uniform perturbation, as
            a share of the state's slowest kinetic rate.
        starts: How many sets of parameters the pixel fit descends from, where no statistics guide
            it. That is for a series, calibrated values, several species, or without `turing`.
        seed: Decides every random choice.
        simulate: Grow the fitted model from noise and compare what forms.
        scheduler: A Dask scheduler's address, cluster or client, for the simulations.
        progress: Show progress bars.

    Returns:
        A `Fit` with a `posterior`, the `camera`, and any `objections`.

    Raises:
        NoAnswerError: If no values of the free parameters give a Turing instability.

    Example:
        A transect that grew with dv = 40 gives about that value back, from a start of 30.

        >>> import jaxturing as jt
        >>> model = jt.load_model("schnakenberg", a=0.1, b=0.9, du=1.0, dv=40.0)
        >>> run = jt.simulate(model, jt.Grid(512, 128.0, "no-flux"), 400, frames=2)
        >>> picture = jt.read_observation(run.final["u"], pixel_size=0.25)
        >>> options = dict(calibrated=True, boundary="no-flux", starts=1, simulate=False)
        >>> fit = jt.fit_pattern(model.set(dv=30.0), picture, "dv", **options)
        >>> round(fit.parameters["dv"] / 40, 1)
        1.0
    """
    check_analysable(model, 1)
    box = free_coordinates(model, free, bounds, scale)
    prior = prior_of(box, priors)
    margin, starts = positive("margin", margin), whole_number("starts", starts, 1, MOST_STARTS)
    seed = checked_seed(seed)
    if boundary is not None and boundary not in BOUNDARIES:
        raise unknown_name("boundary", boundary, BOUNDARIES)
    if sign not in (None, 1, -1):
        raise InputError(f"sign = {sign!r} is not valid. Give 1 if more is brighter, -1 if darker.")
    if calibrated and sign == -1:
        raise InputError("calibrated values rise with the species. Drop sign = -1, or calibrated.")
    shown = observed_fields(model, observed, species, series, times, boundary == "outline")
    setup = setup_of(model, box, shown, bool(calibrated), method)
    task = setup.task
    problem = Problem(
        shown, setup, prior, seed, progress, boundary, state, turing, margin, starts, sign
    )
    with connected(scheduler) as client, one_blas_thread():
        findings = findings_of(problem, client)

    estimate = findings.estimates[0]
    regrown = at_guess(task, InitialGuess(estimate.z, estimate.state))
    if simulate:
        regrown, estimate = best_regrown(task, _guesses(findings), shown, seed, progress)
    z, outcome = regrown.z, regrown.outcome
    objections = residual_objections(estimate.match)
    if turing and not (outcome.state.wavelength is not None and outcome.state.growth_rate > 0):
        objections.append("no pattern grows from the fitted uniform state. Free other parameters.")
    objections += regrown.objections
    # Pixels that match outweigh statistics that do not: the pattern may have had a history.
    objections += findings.objections if estimate.basis != "pixels" else ()

    draws = dict(zip(box.names, box.values(estimate.draws).T[:, None], strict=True))
    effective = estimate.effective_draws or float(len(estimate.draws))
    posterior = Posterior(draws, {}, dict.fromkeys(box.names, effective), None)
    if not estimate.settled:
        warn(f"the fit was still moving at {listed(named(box, z))}. Fit again from there.")
    if not posterior.converged:
        warn(
            f"only about {effective:.0f} simulations are like the picture, so the intervals are "
            "rough. Start from the fitted values, or narrow the priors."
        )
    return Fit(
        **outcome.entries(),
        **parameter_entries(box, z, priors),
        **uncertainty_of(box, z, estimate.draws, estimate.precision)._asdict(),
        **verdict(objections, outcome.run is not None),
        dim=len(shown.spacing),
        observed=shown.measurement.wavelength,
        uncertainty=shown.measurement.uncertainty,
        unit=shown.measurement.unit,
        converged=estimate.settled and posterior.converged,
        alternatives=list(estimate.alternatives),
        match=estimate.match,
        basis=estimate.basis,
        camera=estimate.camera,
        pictured_pattern=regrown.kind,
        posterior=posterior,
        measurement=shown.measurement,
        _pair=side_by_side(shown, outcome, estimate),
    )


def _guesses(findings: Findings) -> Iterator[tuple[InitialGuess, Estimate]]:
    """The parameters to regrow, in order of preference, each with the estimate that it is of."""
    for estimate in findings.estimates:
        yield InitialGuess(estimate.z, np.asarray(estimate.state)), estimate
    for guess in findings.nearest:
        yield guess, findings.estimates[-1]
