import jax
import numpy as np
import pytest

import jaxturing as jt
from jaxturing.simulation.solvers.sources import sources_at
from jaxturing.space.linearise import Ports


def model_of(*rates):
    equations = "\n".join(f'{name} = "{rate}"' for name, rate in zip("uvw", rates, strict=False))
    return jt.load_model(f"[parameters]\nk = 1.7\n[equations]\n{equations}")


@pytest.mark.parametrize(
    ("rates", "count"),
    [
        (("0.1 - u + u^2*v + laplacian(u)", "0.9 - k*v*u*u/3 + 9*laplacian(v)"), 1),
        (("1 - k*u*v/(k + u)", "-(v - 2*u*v/(k + u))"), 1),
        (("u - u^3 - v + exp(-u)", "k*(u - v/2 + 1)"), 1),
        (("1 - u*v", "u*v - v*w", "k*v*w - w"), 2),
        (("u*v/(k + u)", "u*v/(2 + u)"), None),
        (("max(u, 1)*v", "min(u, 1)*v"), None),
        (("u^2/v - u", "u^2*v - v"), None),
        (("k - u", "u - v"), None),
    ],
)
def test_the_sources_are_few_and_give_the_rates(rates, count):
    model = model_of(*rates)
    for point in np.random.default_rng(0).uniform(0.2, 2, (3, len(rates))):
        found = jax.jit(lambda model, y: sources_at(model, 1, tuple(y)))(model, point)
        assert (found and len(found.values)) == count
        if found:
            whole = found.constant + found.direct @ point + found.shares @ np.array(found.values)
            np.testing.assert_allclose(whole, model(point, Ports(1)), rtol=1e-13, atol=1e-15)


@pytest.mark.parametrize(
    ("shape", "boundary"),
    [((25, 26), "no-flux"), ((6, 5), "periodic"), ((4, 7), ("periodic", "fixed"))],
)
def test_a_run_with_one_source_is_that_of_plain_runge_kutta(shape, boundary):
    model, grid = (
        jt.load_model("schnakenberg", dv=12),
        jt.Grid(shape, [1.5 * n for n in shape], boundary),
    )
    runs = [
        jt.simulate(model, grid, 2, perturbation=0.3, frames=2, rtol=1e-7, solver=solver)
        for solver in ("exponential", "tsit5")
    ]
    np.testing.assert_allclose(runs[0].final["v"], runs[1].final["v"], rtol=1e-6)
