"""A sweep under `jit`, `vmap` or `grad`: one JAX expression, with no store and no seeding."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxturing.analysis.modes import Mode, has_state, live, ranked_mode, smooth_mode
from jaxturing.analysis.states import all_states, scattered_starts
from jaxturing.codes import MemberStatus, Regime
from jaxturing.model import is_valid, with_params
from jaxturing.numerics.arrays import take
from jaxturing.sweeps.designs import Design, Values
from jaxturing.sweeps.extras import absent
from jaxturing.sweeps.job import Job
from jaxturing.sweeps.linear import mode_variables
from jaxturing.sweeps.result import Sweep
from jaxturing.sweeps.runs import Simulator, measures, run_one, run_status


def _blanked(ok: Array, named: dict[str, Any]) -> dict[str, Array]:
    return {name: jnp.where(ok, value, absent(name)) for name, value in named.items()}


def traced_sweep(job: Job, design: Design) -> Sweep:
    analyser, simulator = job.analyser, job.simulator

    def one(member: tuple[Values, Any]) -> dict[str, Array]:
        values, seeds = member
        system = analyser.system(values)
        states, _ = all_states(system, scattered_starts(system.n, system.signed))
        listed = take(ranked_mode(system, states.values, rank=analyser.rank), 0)
        valid = is_valid(system.model)
        regime = jnp.where(valid, listed.regime, Regime.INVALID)
        found = has_state(listed._replace(regime=regime))
        system = live(found, system)
        model, mode = system.model, smooth_mode(system, listed._replace(regime=regime))
        named = {name: item.values for name, item in mode_variables(model, mode).items()}
        named["states"] = states.count[0] * valid
        for extra in job.extras:
            applies, lane = extra.applies(mode), jax.tree.map(lambda x: x[..., None], mode)
            results = extra.function(*live(applies, (system, lane)), extra.options)
            named |= _blanked(applies, take(results, 0))
        if simulator:
            start = (values, listed, named["status"])
            runs = jax.lax.map(lambda seed: _simulated(job, simulator, *start, seed), seeds)
            named["linear_wavelength"] = named["wavelength"]
            return named | {k: x[0] if simulator.seeds == 1 else x for k, x in runs.items()}
        return named | (_blanked(found, job.function(mode, model, jnp)) if job.function else {})

    seeds = simulator and simulator.run_seeds(0, design.size)
    named = jax.lax.map(one, (design.values(0, design.size), seeds))
    return Sweep({name: x.reshape(*design.shape, *x.shape[1:]) for name, x in named.items()})


def _simulated(
    job: Job, simulator: Simulator, values: Values, mode: Mode, status: Array, seed: Array
) -> dict[str, Array]:
    def attempt(shared: tuple, values: Values) -> Any:
        return run_one(shared, (values, mode.state, seed), simulator.options, simulator.needs_state)

    # Only a trial shows whether the run blows up. Under grad it is a small part of the cost.
    trial = attempt(*jax.lax.stop_gradient((simulator.shared, values)))
    status = jnp.where(simulator.can_start(status), run_status(trial), status)
    shared, values = live(status == MemberStatus.OK, (simulator.shared, values))
    run = attempt(shared, values)
    named = measures(run, mode.regime)
    if simulator.keeps_fields:
        named |= {f"final_{name}": field for name, field in run.final.items()}
    if job.function:
        named |= job.function(run, with_params(shared[0], values), jnp)
    return _blanked(status == MemberStatus.OK, named) | {
        "status": status,
        "steps": run.steps,
        "run_seed": seed,
    }
