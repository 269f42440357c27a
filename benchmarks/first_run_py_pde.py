"""What a newcomer would write for py-pde's JAX back end. The argument is Euler's step."""

import sys

import jax
import numpy as np
import pde

jax.config.update("jax_enable_x64", True)
pde.config["backend.jax.dtype_downcasting"] = False
grid = pde.CartesianGrid([[0, 70]] * 2, [72, 72], periodic=True)
rates = {"u": "laplace(u) + 0.1 - u + u**2 * v", "v": "40 * laplace(v) + 0.9 - u**2 * v"}
noise = np.random.default_rng(0).uniform(0.99, 1.01, (2, 72, 72))
start = pde.FieldCollection([pde.ScalarField(grid, x) for x in (noise[0], 0.9 * noise[1])])
end = pde.PDE(rates).solve(start, 100, float(sys.argv[1]), None, backend="jax", solver="euler")
print(end.data.max())
