"""Whether sweeps, which search few members in full, find what `analyze` finds.

    python benchmarks/sweep_agreement.py [MODEL[:PRESET] ...] [--cells 200] [--spread 3]

Every non-zero parameter is varied by up to `--spread` times either way, over 32,768 Sobol points.
Exits 1 if a sampled member differs from `analyze` in regime, or by over 1e-6 in a number.
"""

import argparse
import sys
import warnings

import numpy as np

import jaxturing as jt

MODELS = (
    *("guin", "stucchi:table1", "stucchi:table4", "alonso", "brigatti", "anguelov"),
    *("anguelov_pair", "schnakenberg", "brusselator", "gray_scott", "klausmeier", "keller_segel"),
)


def compare(model: jt.Model, cells: int, spread: float) -> tuple[int, int, float]:
    """Members that differ, members with another number of states, and the rest's worst error."""
    vary = {k: (v / spread, v * spread, "log") for k, v in model.params.items() if v != 0}
    result = jt.sweep(model, vary, samples=2**15)
    regimes, data = result.labels("regime"), result.data
    valid = np.flatnonzero(regimes != "invalid")
    wrong, miscounted, worst = 0, 0, 0.0
    for member in np.random.default_rng(1).choice(valid, cells, replace=False):
        cell = data.isel(member=member)
        report = jt.analyze(model.set({c.long_name: float(c) for c in cell.coords.values()}))
        miscounted += len(report.states) != cell["states"].item()
        if not report.states:
            wrong += regimes[member] != "no state"
            continue
        ours = [cell.wavelength, cell.growth_rate, *(cell[f"state_{s}"] for s in model.species)]
        theirs = np.array(
            [report.wavelength or 0, report.growth_rate, *report.state.values.values()]
        )
        error = np.max(np.abs(np.nan_to_num(ours) - theirs) / np.maximum(np.abs(theirs), 1e-300))
        if regimes[member] != report.regime or error > 1e-6:
            wrong += 1
            print(f"  {report.model}\n  {report}\n  sweep: {regimes[member]} {np.array(ours)}")
        else:
            worst = max(worst, error)
    return wrong, miscounted, worst


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("models", nargs="*", default=MODELS)
    parser.add_argument("--cells", type=int, default=200)
    parser.add_argument("--spread", type=float, default=3)
    options = parser.parse_args()
    warnings.simplefilter("ignore", jt.JaxturingWarning)
    print(f"{'model':16} cells  differ  other count of states  worst error")
    differing = 0
    for name in options.models:
        wrong, miscounted, worst = compare(
            jt.load_model(*name.split(":")), options.cells, options.spread
        )
        print(f"{name:16}{options.cells:6}{wrong:8}{miscounted:23}{worst:13.1e}", flush=True)
        differing += wrong
    return int(differing > 0)


if __name__ == "__main__":
    sys.exit(main())
