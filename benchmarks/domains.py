"""What an outline, general walls, forcing and a limited flux cost for each step.

Each case is timed beside its plain rectangle in the same process, after compiling. Both take the
same fixed steps of the Chebyshev solver, and then the default's own steps.

    python benchmarks/domains.py
"""

import time
import warnings
from typing import Any

import jaxturing as jt

EQUATIONS = """
[equations]
u = "0.1 - u + u^2*v + {}"
v = "0.9 - u^2*v + 40*laplacian(v)"
"""
DIFFUSING = jt.load_model(EQUATIONS.format("laplacian(u)"))
DISPERSING = jt.load_model(EQUATIONS.format("2*(convolve(gaussian(1), u) - u)"))
FORCED = jt.load_model(EQUATIONS.format("laplacian(u) + 0.01*cos(x)*sin(t)"))
DRIFTING = jt.load_model(EQUATIONS.format("laplacian(u) - 6*d_dx(u)"))
DISC, BALL = "(x - 64)^2 + (y - 64)^2 < 60^2", "(x - 16)^2 + (y - 16)^2 + (z - 16)^2 < 15^2"
HELD = {"u": 1.0, "v": 0.9}
STEPS, STEP, DURATION = 100, 0.1, 40.0


def plane(boundary: str = "no-flux", **more: Any) -> jt.Grid:
    return jt.Grid((256, 256), 128.0, boundary, **more)


def box(boundary: str = "no-flux", **more: Any) -> jt.Grid:
    return jt.Grid((48, 48, 48), 32.0, boundary, **more)


CASES = {
    "disc, no-flux": (DIFFUSING, plane(), DIFFUSING, plane(inside=DISC)),
    "disc, fixed": (
        *(DIFFUSING, plane("fixed", values=HELD)),
        *(DIFFUSING, plane(inside=DISC, values=HELD)),
    ),
    "disc, a kernel": (DISPERSING, plane(), DISPERSING, plane(inside=DISC)),
    "ball, no-flux": (DIFFUSING, box(), DIFFUSING, box(inside=BALL)),
    "ball, fixed": (DIFFUSING, box("fixed", values=HELD), DIFFUSING, box(inside=BALL, values=HELD)),
    "a source at one wall": (DIFFUSING, plane(), DIFFUSING, plane(values={"u": {"left": 2.0}})),
    "forced in x and t": (DIFFUSING, plane(), FORCED, plane()),
    "growing": (DIFFUSING, plane(), DIFFUSING, plane(growth="exp(0.001*t)")),
    "limited flux": (DRIFTING, plane(upwind=False), DRIFTING, plane(upwind=True)),
}


def timed(pairs: list, duration: float, repeats: int, **options: Any) -> list[tuple[float, int]]:
    """The least seconds and the steps of each pair, which take turns."""
    found = [(float("inf"), 0)] * len(pairs)
    for _ in range(repeats + 1):
        for index, (model, grid) in enumerate(pairs):
            began = time.perf_counter()
            run = jt.simulate(model, grid, duration, frames=2, **options)
            found[index] = min(found[index], (time.perf_counter() - began, run.steps))
    return found


def main() -> None:
    warnings.simplefilter("ignore", jt.JaxturingWarning)
    print(f"{'':22} {'ms a step':>15} {'ratio':>6} | default: {'ms a step':>13} {'seconds':>13}")
    for name, case in CASES.items():
        pairs = [case[:2], case[2:]]
        plain, own = (
            1e3 * s / n for s, n in timed(pairs, STEPS * STEP, 7, solver="chebyshev", dt=STEP)
        )
        (s0, n0), (s1, n1) = timed(pairs, DURATION, 1)
        print(
            f"{name:22} {plain:7.2f} {own:7.2f} {own / plain:6.2f} |"
            f"{1e3 * s0 / n0:16.2f} {1e3 * s1 / n1:6.2f} {s0:6.2f} {s1:6.2f}",
            flush=True,
        )


if __name__ == "__main__":
    main()
