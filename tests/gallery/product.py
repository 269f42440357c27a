"""jaxturing's side of a case."""

from functools import cache

import numpy as np

import jaxturing as jt

_load = cache(jt.load_model)


def model_and_grid(case):
    declared = "".join(f"{name} = 1\n" for name in case.parameters)
    settings = f"signed = {str(case.signed).lower()}"
    model = _load(f"{settings}\n[parameters]\n{declared}[equations]\n{case.text}\n")
    space = case.space
    grid = jt.Grid(space.shape, float(space.size), space.boundary, values=space.values)
    return model.set(case.parameters), grid


def simulate(case, **settings):
    """The frames, laid out like the oracle's, and the number of steps."""
    run = jt.simulate(*model_and_grid(case), case.time, initial=case.start, **settings)
    return np.stack([run.fields[name] for name in run.species]), int(run.steps)
