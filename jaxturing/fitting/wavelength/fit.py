"""`fit_wavelength`: parameters at which a model's pattern has an observed wavelength."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxturing.analysis.survey import StateLike
from jaxturing.analysis.system import system_of
from jaxturing.errors import (
    InputError,
    checked_seed,
    positive,
    unknown_name,
    warn,
    whole_number,
)
from jaxturing.fitting.coordinates import free_coordinates
from jaxturing.fitting.outcome import (
    MOST_STARTS,
    FittedModel,
    fitted_model,
    parameter_entries,
    verdict,
    wavelength_objections,
)
from jaxturing.fitting.priors import Z95, Priors, prior_of
from jaxturing.fitting.result import Fit
from jaxturing.fitting.uncertainty import correlations, precision_of, uncertainty_at
from jaxturing.fitting.wavelength.evaluation import Evaluation, Task
from jaxturing.fitting.wavelength.matching import MATCHED, RUN_SCATTER, Matcher
from jaxturing.fitting.wavelength.search import DEFAULT_STARTS, Goal, Search, nearest
from jaxturing.fitting.wavelength.targets import Observed, Targets, as_targets
from jaxturing.model import Model, as_model
from jaxturing.progress import progress_bar
from jaxturing.space.linearise import named_dim

MATCHES = ("linear", "simulation", "stable")
_UNMATCHED = 0.05  # a gap that is an objection once the runs themselves were fitted
_NOMINAL_ERROR = 0.01  # weighs wavelengths of unknown error against the pull to the start
_RANK_TOLERANCE = 1e-6  # just above the error of the gradients' finite differences
_IMPLAUSIBLE = 0.001  # the chance of so large a χ², below which the model is rejected
_ROUGH_GUIDE = (
    "The fastest linear mode was fitted, and here it is a poor guide to what grows: fit with "
    '--match simulation (match="simulation" in Python).'
)
_NEAREST_RUN = (
    "No run came nearer. Free other parameters or scale, widen the bounds, or start from other "
    "values."
)


def fit_wavelength(
    model: Model,
    observed: Observed,
    free: str | Sequence[str],
    *,
    uncertainty: float | Sequence[float] | None = None,
    conditions: Mapping[str, Sequence[float]] | None = None,
    match: str = "linear",
    kind: str | None = None,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    priors: Priors = None,
    posterior: bool = False,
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

    With z the logarithms of the parameters over their starting values, this minimises |z|² subject
    to 2π/k = `observed` at the peak k of the dispersion relation, and to a Turing instability by
    `margin`. Several wavelengths, or one with an error and priors, are fitted by least squares.
    Adam (Kingma and Ba, "Adam: a method for stochastic optimization") descends from many starts,
    and SLSQP (Kraft, "A software package for sequential quadratic programming") lands each exactly.

    Args:
        model: The model, with the starting values and those of the parameters that stay fixed.
        observed: What `measure` returned, or a number; with `conditions`, a list of them.
        free: Parameter names, and `"scale"` to fit the length of one model unit.
        uncertainty: The standard deviation of `observed`; by default the measurement's.
        conditions: The known parameters that differ among the observations, each with a list of
            values. The observations share the free parameters.
        match: The wavelength of the fastest `"linear"` mode, or that which a `"simulation"` forms.
            If no run can be brought to the wavelength, the nearest is returned with an objection.
            Or any that is `"stable"`, as in `balloon`: `observed` may then be any list, and each
            parameter's interval is how far it can move while the others stay.
        kind: `"spots"`, `"stripes"` or `"holes"`, for the first species to form.
        bounds: For any free parameter, `(low, high)` within its valid range.
        priors: For any free parameter, the range that holds 95% of your belief.
        posterior: Draw from the posterior, and take the intervals from the draws.
        scale: The length of one model unit in the observation's unit, or its starting value.
        dim: The dimensions of space. By default 2 for a picture or points, or else as in
            `analyze`.
        state: An index into `analyze`'s list, or values near the state; by default the first.
        margin: The least growth rate of the pattern, and decay rate of a uniform perturbation, as
            a share of the state's slowest kinetic rate.
        starts: How many sets of parameters to descend from.
        seed: Decides the starts, the posterior's draws and the simulation's noise.
        simulate: Grow the fitted model from noise and measure what forms.
        progress: Show progress bars.

    Returns:
        A `Fit`, with the fitted `model`, its `parameters` and their `intervals`.

    Raises:
        NoAnswerError: If no fastest mode has the wavelength, with the reachable range; or if no
            simulation that is to be matched leaves a pattern.

    Example:
        >>> import jaxturing as jt
        >>> fit = jt.fit_wavelength(jt.load_model("guin"), 10.0, "d22", simulate=False)
        >>> analysis = jt.analyze(fit.model)
        >>> analysis.regime, round(analysis.wavelength, 4)
        ('turing', 10.0)
    """
    targets = as_targets(as_model(model), observed, uncertainty, conditions, match == "stable")
    if match == "stable":
        from jaxturing.fitting.wavelength.stable import fit_stable, setting_of

        if priors or posterior:
            raise InputError(
                "stability is a constraint, with no posterior. Give bounds, and no priors."
            )
        box, setting = (
            free_coordinates(model, free, bounds, scale),
            setting_of(model, targets, dim, state, kind),
        )
        _check_free(box.names, targets)
        return fit_stable(
            model, targets, box, bounds, setting, checked_seed(seed) if simulate else None, progress
        )
    if kind is not None:
        from jaxturing.fitting.wavelength import kinds  # the amplitude equations are slow to import

        dim = kinds.check_kind(kind, dim)
    dim = max(targets.dim, named_dim(model)) if dim is None else dim
    system = system_of(model, dim)
    box = free_coordinates(model, free, bounds, scale)
    prior, task = prior_of(box, priors), Task(system, box, targets.conditions)
    margin, starts = positive("margin", margin), whole_number("starts", starts, 1, MOST_STARTS)
    seed = checked_seed(seed)
    _check_choices(task, targets, match, simulate, posterior, kind)
    errors = None if targets.errors is None else targets.errors / targets.lengths
    if match == "simulation" and errors is not None:
        errors = np.hypot(errors, RUN_SCATTER)

    aim = np.log(targets.lengths)
    goal = Goal(aim, prior=prior if prior.given.any() else None)
    if task.count > 1 or (goal.prior and errors is not None and errors.all()):
        nominal = np.full(task.count, _NOMINAL_ERROR)
        goal = goal._replace(errors=nominal if errors is None else errors)
    options = (task, state, margin, starts, seed)
    search = Search(*options) if kind is None else kinds.KindSearch(kind, *options)
    if match == "simulation":
        best, gradient = Matcher(search, goal, margin, dim, seed, progress).match()
        point, outcomes, converged = best.point, best.outcomes, best.converged
        aim = aim - best.stretch
    else:
        with progress_bar(f"Fitting {model.name}", 1, progress) as report:
            point = nearest(search, goal, targets.unit, report)
        outcomes = [fitted_model(*task.at(point.z, i), y) for i, y in enumerate(point.states)]
        if simulate:
            outcomes = [each.grown(dim, seed, progress) for each in outcomes]
        gradient, converged = point.length_gradient, True

    errors, objections = _judged_errors(point, aim, errors)
    precision = precision_of(gradient, errors)
    estimate, drawn = uncertainty_at(box, point.z, precision, prior, "the wavelength"), None
    if posterior:
        from jaxturing.fitting.wavelength.sampling import Evidence, sample

        evidence = Evidence(task, point.states, aim, errors, prior)
        with progress_bar("Drawing from the posterior", 1, progress) as report:
            drawn, z = sample(evidence, point.z, precision, seed, report)
        matrix = np.atleast_2d(np.cov(z.T * np.sign(box.unit)[:, None]))
        estimate = estimate._replace(
            intervals=drawn.intervals, correlations=correlations(box.names, matrix)
        )
    if match == "simulation" and goal.errors is None:
        (only,), length = outcomes, targets.lengths[0]
        missed = wavelength_objections(only.formed, length, _NEAREST_RUN, _UNMATCHED)
        objections = [*only.faults, *missed]  # χ² would only repeat the gap
    else:
        remedy = _ROUGH_GUIDE if match == "linear" else "Free other parameters."
        for outcome, length in zip(outcomes, targets.lengths, strict=True):
            objections += outcome.faults or wavelength_objections(outcome.formed, length, remedy)
    if not converged and best.gap > MATCHED and not objections:
        warn(f"the nearest simulation is still {best.gap:.1%} off. Try another seed.")
    return Fit(
        **outcomes[0].entries(),
        **parameter_entries(box, point.z, priors),
        **estimate._asdict(),
        **verdict(list(dict.fromkeys(objections)), simulate),
        dim=dim,
        observed=float(targets.lengths[0]),
        uncertainty=None if targets.errors is None else float(targets.errors[0]),
        unit=targets.unit,
        converged=converged and (drawn is None or drawn.converged),
        kind=kind,
        kind_confirmed=kinds.confirm_kind(kind, outcomes[0].pattern) if kind and simulate else None,
        conditions=_rows(targets, outcomes),
        posterior=drawn,
        measurement=targets.measurement,
    )


def _check_choices(
    task: Task, targets: Targets, match: str, simulate: bool, posterior: bool, kind: str | None
) -> None:
    if match not in MATCHES:
        raise unknown_name("match", match, MATCHES)
    if match == "simulation" and not simulate:
        raise InputError("matching the simulation needs one. Drop --no-simulate (simulate=False).")
    _check_free(task.coordinates.names, targets)
    if posterior and kind is not None:
        raise InputError(
            "the posterior covers patterns of every kind. Drop kind, or the posterior."
        )
    unknown = task.count <= len(task.coordinates.names) and targets.errors is None
    if posterior and (unknown or (targets.errors is not None and not targets.errors.all())):
        raise InputError("a posterior needs the wavelength's error. Give its uncertainty.")


def _check_free(names: Sequence[str], targets: Targets) -> None:
    for name in names:
        if name in targets.conditions:
            raise InputError(f"{name} is both free and a known condition. Make it one of them.")


def _judged_errors(
    point: Evaluation, aim: np.ndarray, errors: np.ndarray | None
) -> tuple[np.ndarray, list[str]]:
    """Relative errors, widened to the scatter about the fit, and any objection to that scatter."""
    miss, count = point.log_length - aim, len(aim)
    spare = count - np.linalg.matrix_rank(point.length_gradient, rtol=_RANK_TOLERANCE)
    if (errors is None or not errors.all()) and not spare:
        return np.zeros(count), []
    from scipy import special

    if errors is None or not errors.all():
        scatter = np.sqrt(miss @ miss / spare) * special.stdtrit(spare, 0.975) / Z95
        return np.full(count, scatter), []
    chi2 = float(np.sum((miss / errors) ** 2))
    widened = errors * np.sqrt(max(1, chi2 / spare)) if spare else errors
    if special.chdtrc(max(spare, 1), chi2) > _IMPLAUSIBLE:
        return widened, []
    return widened, [
        f"the fitted wavelengths miss by up to {np.abs(np.expm1(miss)).max():.1%}, far more than "
        f"their errors (χ² = {chi2:.3g} for {count}). Free other parameters, or check the errors "
        "and any priors."
    ]


def _rows(targets: Targets, outcomes: list[FittedModel]) -> list[dict[str, Any]]:
    return [
        {
            "settings": targets.settings(index),
            "observed": float(targets.lengths[index]),
            "uncertainty": None if targets.errors is None else float(targets.errors[index]),
            "wavelength": outcome.wavelength,
            "simulated_wavelength": outcome.formed,
        }
        for index, outcome in enumerate(outcomes)
        if targets.conditions
    ]
