"""A table of the published models against the oracle: `python run_gallery.py [NAME …]`."""

import argparse
from time import perf_counter

import judge
import oracle
import product
from published import GALLERY

import jaxturing as jt


def row(case, **settings):
    """Whether the case passes, and its cells. The seconds include compilation."""
    began = perf_counter()
    try:
        frames, steps = product.simulate(case, **settings)
    except (jt.NoAnswerError, jt.InputError) as error:
        return False, f"  {error}"
    seconds = perf_counter() - began
    measures = judge.measure(case, frames, oracle.solve(case))
    cells = (f"{measures[name]:.1e}" if name in measures else "" for name in judge.LIMITS)
    return not judge.faults(measures), _columns(*cells, steps, f"{seconds:.1f}")


def _columns(*cells):
    return "".join(f"{cell:>11}" for cell in cells)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(GALLERY))
    parser.add_argument("--solver", default=argparse.SUPPRESS)
    parser.add_argument("--rtol", type=float, default=argparse.SUPPRESS)
    settings = vars(parser.parse_args())
    names = settings.pop("names") or list(GALLERY)
    if unknown := set(names) - set(GALLERY):
        parser.error(f"unknown: {', '.join(sorted(unknown))}. Choose from {', '.join(GALLERY)}.")
    print(f"{'':28}{_columns(*judge.LIMITS, 'steps', 'seconds')}")
    passed = 0
    for name in names:
        ok, cells = row(GALLERY[name], **settings)
        passed += ok
        print(f"{name:23}{'ok' if ok else 'FAIL':5}{cells}", flush=True)
    print(f"{passed} of {len(names)} pass")
    return passed < len(names)


if __name__ == "__main__":
    raise SystemExit(main())
