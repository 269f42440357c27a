"""A sweep under `jit`, `vmap` or `grad`: one JAX expression, with no store and no scouting."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxturing.analysis import modes
from jaxturing.analysis.modes import follow, survey
from jaxturing.model import is_valid, with_params
from jaxturing.sweeps.designs import Design
from jaxturing.sweeps.extras import absent
from jaxturing.sweeps.job import Job
from jaxturing.sweeps.linear import has_state, mode_variables
from jaxturing.sweeps.newton import Values
from jaxturing.sweeps.result import Sweep
from jaxturing.sweeps.runs import Simulator, run_one, run_status
from jaxturing.sweeps.variables import INVALID, OK


def _live(ok: Array, inputs: Any) -> Any:
    """Cuts a failed member off from the inputs that it shares: 0 times its NaN would be NaN."""
    return jax.tree.map(lambda leaf: jnp.where(ok, leaf, jax.lax.stop_gradient(leaf)), inputs)


def _blanked(ok: Array, named: dict[str, Any]) -> dict[str, Array]:
    return {name: jnp.where(ok, value, absent(name)) for name, value in named.items()}


def traced_sweep(job: Job, design: Design) -> Sweep:
    analyser, simulator = job.analyser, job.simulator

    def one(member: tuple[Values, Any]) -> dict[str, Array]:
        values, seeds = member
        model = with_params(analyser.model, values)
        every, _ = survey(model, analyser.dim)
        listed = jax.tree.map(lambda column: column[analyser.rank], every)
        regime = jnp.where(is_valid(model), listed.regime, modes.INVALID)
        found = has_state(listed._replace(regime=regime))
        model = _live(found, model)
        mode = follow(model, listed.state, analyser.dim)._replace(regime=regime)
        named = {name: item.values for name, item in mode_variables(model, mode, jnp).items()}
        named["states"] = (every.regime != modes.NO_STATE).sum() * is_valid(model)
        for extra in job.extras:
            applies = extra.applies(mode)
            named |= _blanked(
                applies, extra.function(*_live(applies, (model, mode)), *extra.options)
            )
        if simulator:
            start = (values, listed.state, named["status"])
            runs = jax.lax.map(lambda seed: _simulated(job, simulator, *start, seed), seeds)
            named["linear_wavelength"] = named["wavelength"]
            return named | {k: x[0] if simulator.seeds == 1 else x for k, x in runs.items()}
        return named | (_blanked(found, job.function(mode, model, jnp)) if job.function else {})

    seeds = simulator and simulator.run_seeds(0, design.size)
    named = jax.lax.map(one, (design.values(0, design.size), seeds))
    return Sweep({name: x.reshape(*design.shape, *x.shape[1:]) for name, x in named.items()})


def _simulated(
    job: Job, simulator: Simulator, values: Values, y: Array, status: Array, seed: Array
) -> dict[str, Array]:
    def attempt(shared: tuple, values: Values) -> Any:
        return run_one(shared, (values, y, seed), simulator.options, simulator.needs_state)

    # Only a trial shows whether the run blows up. Under grad it is a small part of the cost.
    trial = attempt(*jax.lax.stop_gradient((simulator.shared, values)))
    starts = status == OK if simulator.needs_state else status != INVALID
    status = jnp.where(starts, run_status(trial, jnp), status)
    shared, values = _live(status == OK, (simulator.shared, values))
    run = attempt(shared, values)
    wavelength = jnp.nan if run.wavelength is None else run.wavelength
    named = {"wavelength": wavelength, "amplitude": jnp.ptp(run.final[run.species[0]]) / 2}
    if simulator.keeps_fields:
        named |= {f"final_{name}": field for name, field in run.final.items()}
    if job.function:
        named |= job.function(run, with_params(shared[0], values), jnp)
    return _blanked(status == OK, named) | {"status": status, "steps": run.steps, "run_seed": seed}
