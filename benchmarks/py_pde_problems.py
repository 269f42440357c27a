"""Problems with walls, forcing, symmetry and global terms, solved here and by py-pde.

Ours is a model file with default settings. py-pde has the same cells, and SciPy's integrator at a
tight tolerance. The gap is the largest difference at the end, over the range of py-pde's field.

    python benchmarks/py_pde_problems.py
"""

import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pde

import jaxturing as jt

LINE, SQUARE = pde.CartesianGrid([[0, 4]], 64), pde.CartesianGrid([[0, 3], [0, 3]], 32)
RING = pde.CartesianGrid([[0, 2 * np.pi]], 64, periodic=True)
ON_LINE = 'domain = { shape = 64, size = 4, boundary = "no-flux" }\n'
ON_SQUARE = 'domain = { shape = [32, 32], size = 3, boundary = "no-flux" }\n'
ON_RING = f"domain = {{ shape = 64, size = {2 * np.pi} }}\n"
CLOSED = {"derivative": 0}

# Our file; then py-pde's grid, equations, start and walls; and when to stop.
PROBLEMS = {
    "diffusivity that varies": (
        ON_LINE
        + 'equations.u = "div((1.01 + tanh(x - 2))*grad(u))"\ninitial.u = 1\nboundary.u = 0',
        LINE,
        {"u": "(1.01 + tanh(x - 2))*laplace(u) + d_dx(u)/cosh(x - 2)**2"},
        ["1"],
        {"bc": {"value": 0}},
        1,
    ),
    "a source in x and t": (
        ON_RING + 'equations.u = "0.1*laplacian(u) - u^3 + cos(x - t)*sin(3*t)"\ninitial.u = 0',
        RING,
        {"u": "0.1*laplace(u) - u**3 + cos(x - t)*sin(3*t)"},
        ["0"],
        {"bc": "periodic"},
        5,
    ),
    "a value along a wall": (
        ON_SQUARE
        + 'equations.u = "laplacian(u)"\ninitial.u = 0\n'
        + 'boundary.u = { left = "sin(2*y)", top = "x/3", right = { gradient = 0.1 } }',
        SQUARE,
        {"u": "laplace(u)"},
        ["0"],
        {
            "bc": {
                **{"x-": {"value": "sin(2*y)"}, "x+": {"derivative": 0.1}},
                **{"y-": CLOSED, "y+": {"value": "x/3"}},
            }
        },
        1,
    ),
    "a wall that changes in time": (
        ON_LINE + 'equations.u = "laplacian(u)"\ninitial.u = 0\nboundary.u.left = "sin(2*t)"',
        LINE,
        {"u": "laplace(u)"},
        ["0"],
        {"bc": {"x-": {"value_expression": "sin(2*t)"}, "x+": CLOSED}},
        4,
    ),
    "a fixed flux": (
        ON_LINE + 'equations.u = "2*laplacian(u) - u^2"\ninitial.u = 0\nboundary.u.left.flux = 3',
        LINE,
        {"u": "2*laplace(u) - u**2"},
        ["0"],
        {"bc": {"x-": {"derivative": 1.5}, "x+": CLOSED}},
        2,
    ),
    "Robin walls": (
        ON_SQUARE + 'equations.u = "laplacian(u)"\ninitial.u = 0\nboundary.u.robin = [2, 1, 3]',
        SQUARE,
        {"u": "laplace(u)"},
        ["0"],
        {"bc": {"type": "mixed", "value": 2, "const": 3}},
        0.5,
    ),
    "a flux that depends on the field": (
        ON_LINE + 'equations.u = "laplacian(u)"\ninitial.u = 1\nboundary.u.right.flux = "-0.5*u^4"',
        pde.CartesianGrid([[0, 4]], 64 * 9),  # py-pde takes the last cell's value for the wall's
        {"u": "laplace(u)"},
        ["1"],
        {"bc": {"x-": CLOSED, "x+": {"derivative_expression": "-0.5*value**4"}}},
        3,
    ),
    "other walls for each species": (
        ON_LINE
        + 'equations = { u = "laplacian(u) - u*v", v = "0.5*laplacian(v) - u*v" }\n'
        + "initial = { u = 0, v = 1 }\nboundary = { u.left = 2, v.right = 1 }",
        LINE,
        {"u": "laplace(u) - u*v", "v": "0.5*laplace(v) - u*v"},
        ["0", "1"],
        {
            "bc_ops": {
                "u:laplace": {"x-": {"value": 2}, "x+": CLOSED},
                "v:laplace": {"x-": CLOSED, "x+": {"value": 1}},
            }
        },
        2,
    ),
    "a disc": (
        'domain = { shape = 64, size = 4, symmetry = "disc" }\n'
        'equations.u = "laplacian(u) + u*(1 - u)"\ninitial.u = "exp(-x^2)"\nboundary.u = 0',
        pde.PolarSymGrid(4, 64),
        {"u": "laplace(u) + u*(1 - u)"},
        ["exp(-r**2)"],
        {"bc": {"r-": CLOSED, "r+": {"value": 0}}},
        2,
    ),
    "a droplet in a ball": (
        'domain = { shape = 64, size = 12, symmetry = "ball" }\n'
        'equations.u = "laplacian(u) + u - u^3"\ninitial.u = "tanh(7 - x)"',
        pde.SphericalSymGrid(12, 64),
        {"u": "laplace(u) + u - u**3"},
        ["tanh(7 - r)"],
        {"bc": CLOSED},
        5,
    ),
    "a spherical shell": (
        'domain = { shape = 64, size = 4, symmetry = "ball", inside = "x > 1" }\n'
        'equations.u = "laplacian(u)"\ninitial.u = 0\nboundary.u = { edge = 1, right = 0 }',
        pde.SphericalSymGrid((1, 4), 48),
        {"u": "laplace(u)"},
        ["0"],
        {"bc": {"r-": {"value": 1}, "r+": {"value": 0}}},
        1,
    ),
    "a cylinder": (
        'domain = { shape = [24, 32], size = [2, 4], symmetry = "disc" }\n'
        'equations.u = "laplacian(u)"\ninitial.u = "exp(-x^2 - (y - 1)^2)"\nboundary.u.right = 0',
        pde.CylindricalSymGrid(2, (0, 4), (24, 32)),
        {"u": "laplace(u)"},
        ["exp(-r**2 - (z - 1)**2)"],
        {"bc": {"r-": CLOSED, "r+": {"value": 0}, "z": CLOSED}},
        0.5,
    ),
    "an integral": (
        ON_LINE
        + 'equations.u = "0.1*laplacian(u) + u*(u - integral(u^2)/integral(u))"\n'
        + 'initial.u = "1 + cos(x)/2"',
        LINE,
        {"u": "0.1*laplace(u) + u*(u - integral(u**2)/integral(u))"},
        ["1 + cos(x)/2"],
        {"bc": CLOSED},
        1,
    ),
    "anisotropic diffusion": (
        ON_SQUARE
        + 'equations.u = "d2_dx2(u) + 0.05*d2_dy2(u) + u*(1 - u)"\n'
        + 'initial.u = "exp(-4*((x - 1)^2 + (y - 1)^2))"',
        SQUARE,
        {"u": "d2_dx2(u) + 0.05*d2_dy2(u) + u*(1 - u)"},
        ["exp(-4*((x - 1)**2 + (y - 1)**2))"],
        {"bc": CLOSED},
        1,
    ),
}


def gap(name: str) -> float:
    text, grid, equations, start, walls, time = PROBLEMS[name]
    ours = jt.simulate(jt.load_model(text), time=time, frames=2).final
    fields = [pde.ScalarField.from_expression(grid, field) for field in start]
    theirs = pde.PDE(equations, **walls).solve(
        pde.FieldCollection(fields),
        time,
        tracker=None,
        solver="scipy",
        backend="numpy",
        method="LSODA",
        rtol=1e-8,
        atol=1e-10,
    )
    finer = max(grid.shape[0] // len(ours["u"]), 1)
    pairs = zip(ours.values(), theirs.data[:, finer // 2 :: finer], strict=True)
    return max(np.abs(a[~np.isnan(a)] - b.ravel()).max() / np.ptp(b) for a, b in pairs)


def main() -> None:
    gaps = []
    # A process for each, as py-pde's answer for the integral changes after the other problems.
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        for name, found in zip(PROBLEMS, pool.map(gap, PROBLEMS), strict=True):
            gaps.append(found)
            print(f"{name:34} {found:.4%}", flush=True)
    sys.exit(int(not max(gaps) < 0.01))


if __name__ == "__main__":
    main()
