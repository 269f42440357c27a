"""Checks the edges of 1D balloons by long simulations that start 3% inside each, and 3% outside.

    python benchmarks/balloon_edges.py [MODEL…]

Each starts from the pattern at the edge, stretched, on a ring of many periods with 1% of noise.
It keeps its wavelength if it ends with as many peaks as it had.
"""

import math
import sys
import time
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.integrate import Radau

import jaxturing as jt
from jaxturing.simulation.steady.balloon import family_of
from jaxturing.simulation.steady.domain import WAVENUMBER, Pattern
from jaxturing.simulation.steady.trial import run_from, stirred

OFFSET, NOISE = 0.03, 0.01


class Case(NamedTuple):
    parameter: str
    values: tuple[float, ...]
    periods: int
    time: float


CASES = {
    "schnakenberg": Case("dv", (12, 20, 30, 40, 80), 40, 20_000),
    "guin": Case("d22", (6, 8, 12, 20, 40), 40, 100_000),
    "klausmeier": Case("a", (2.3, 2.5, 2.7, 2.9, 3.1), 24, 10_000),
    "anguelov": Case("beta", (0.3, 0.6, 1.2, 2.5, 5), 40, 4_000),
}


def peaks(field: np.ndarray) -> int:
    above = field > (field.max() + field.min()) / 2
    return int((above & ~np.roll(above, 1)).sum()) * bool(np.ptp(field) > 1e-3 * field.max())


def on_slope(start: Pattern, case: Case) -> np.ndarray:
    """Klausmeier's water is too stiff for so long an explicit run. This is implicit, in the frame
    of the bands, with sixth-order differences. It stops once the number of bands has changed."""
    p = {name: float(x) for name, x in {**start.domain.model.params, **start.values}.items()}
    cells = start.fields.shape[1] * case.periods
    h = 2 * math.pi / p[WAVENUMBER] / start.fields.shape[1]
    shifts = {
        j: sparse.eye_array(cells, format="csr")[np.roll(range(cells), -j)] for j in range(-3, 4)
    }
    first = sum(w * (shifts[j] - shifts[-j]) for j, w in enumerate((3 / 4, -3 / 20, 1 / 60), 1)) / h
    second = sum(
        w * (shifts[j] + shifts[-j]) for j, w in enumerate((-49 / 36, 3 / 2, -3 / 20, 1 / 90))
    )
    frame = start.speeds[0] / p[WAVENUMBER] * first
    linear = sparse.block_diag(
        [p["dn"] * second / h**2 + frame - p["m"] * shifts[0], p["v"] * first + frame - shifts[0]],
        "csr",
    )

    def rates(t: float, y: np.ndarray) -> np.ndarray:
        uptake = y[cells:] * y[:cells] ** 2
        return linear @ y + np.append(uptake, p["a"] - uptake)

    def jacobian(t: float, y: np.ndarray) -> sparse.csc_array:
        row = sparse.hstack([*map(sparse.diags_array, (2 * y[cells:] * y[:cells], y[:cells] ** 2))])
        return (linear + sparse.vstack([row, -row])).tocsc()

    y = stirred(start, case.periods, NOISE, seed=0)[1].ravel()
    solver = Radau(
        rates, 0, y, case.time, rtol=1e-3, atol=1e-5, jac=jacobian, max_step=case.time / 100
    )
    while solver.status == "running" and peaks(solver.y[:cells]) == case.periods:
        if failure := solver.step():
            raise RuntimeError(failure)
    return solver.y[:cells]


def peaks_left(pattern: Pattern, stretch: float, case: Case) -> int:
    start = pattern.set(WAVENUMBER, pattern.values[WAVENUMBER] / stretch)
    if pattern.domain.model.name == "klausmeier":
        return peaks(on_slope(start, case))
    run = run_from(start, case.periods, case.time, NOISE, seed=0, frames=2)
    return peaks(np.asarray(run.final[run.species[0]]))


def main(names: list[str]) -> None:
    agreed = []
    for name in names or CASES:
        case, began = CASES[name], time.time()
        family, _ = family_of(jt.load_model(name), case.parameter, None, 1, None, "stripes")
        for value in case.values:
            band = family.row(value).bands[0]
            for edge, outwards in ((band.high, -1), (band.low, 1)):
                pattern = edge.start.pattern
                inside, outside = (
                    peaks_left(pattern, 1 + x * outwards * OFFSET, case) for x in (-1, 1)
                )
                agreed.append(inside == case.periods != outside)
                print(
                    f"{name:13} {case.parameter} = {value:<4} {edge.kind:16} at "
                    f"{2 * math.pi / edge.value:7.3f}: of {case.periods} peaks, {inside} are left "
                    f"inside and {outside} outside{'' if agreed[-1] else '  DISAGREES'}",
                    flush=True,
                )
        print(f"{time.time() - began:.0f} s")
    print(f"{sum(agreed)} of {len(agreed)} edges agree on both sides")


if __name__ == "__main__":
    main(sys.argv[1:])
