"""Fit pictures of known models, and tabulate the errors and the coverage of the intervals."""

import zlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import jaxturing as jt
from inference.recovery.baseline import fit_residual
from inference.recovery.cases import TRUTHS, clean_picture, grow, noisy, photograph, wrong_start
from inference.recovery.study import Record, run_study
from inference.recovery.summary import report

# The pictures of each pattern. See `run_case`.
VIEWS = {"photo": 3, "mask": 1, "whole": 1, "crop": 1, "all": 1}


def run_case(case: str, folder: Path) -> Record:
    """One species as a "photo" or a two-tone "mask", or clean, "whole" or a "crop".

    The view "all" has every species in its true units.
    """
    name, view, _ = case.rsplit("-", 2)
    truth = TRUTHS[name]
    random, fields = np.random.default_rng(zlib.crc32(case.encode())), grow(name, folder)
    start, scale = wrong_start(truth, random)
    record: Record = {"model": truth.model, "view": view, "truth": truth.values()}
    options: dict = {"scale": scale}
    if view == "all":
        seen = np.array([noisy(field, 0.01, random) for field in fields])
        options |= {"calibrated": True, "boundary": "no-flux"}
        record["baseline"] = fit_residual(start, seen, truth.pixel, truth.free)
    elif view in ("photo", "mask"):
        seen = [photograph(fields[0], view == "mask", random)]
    else:
        seen = [clean_picture(fields[0], view == "crop", random)]
    pictures = {
        species: jt.read_observation(values, pixel_size=truth.pixel)
        for species, values in zip(start.species, seen, strict=False)
    }
    try:
        fit = jt.fit_pattern(start, pictures, truth.free, simulate=False, **options)
    except jt.NoAnswerError as error:
        return record | {"error": str(error)}
    kept = ("intervals", "basis", "converged", "objections", "match", "camera")
    return record | {"fitted": fit.parameters} | {key: fit.to_dict()[key] for key in kept}


def cases(first: int) -> Iterator[str]:
    for name, truth in TRUTHS.items():
        for view, count in VIEWS.items():
            if view != "all" or "scale" not in truth.free:  # the baseline cannot fit a scale
                yield from (f"{name}-{view}-{first + n}" for n in range(count))


if __name__ == "__main__":
    print(report(run_study(__doc__, cases, run_case)))
