"""Which feature of a picture, if any, the nearest simulations still lack."""

from typing import NamedTuple

import numpy as np

from jaxturing.fitting.pattern.statistical.library import Views
from jaxturing.fitting.pattern.statistical.rounds import Draws, Inference
from jaxturing.fitting.pattern.statistical.scene import Scene

_FEWEST = 15  # views that are compared with the picture
_MOST_STRANGE, _OTHER_WAVELENGTH = 2.0, 0.2  # see `Neighbourhood`; and a gap in its logarithm


class Feature(NamedTuple):
    """`terms` are added up. A difference within `tolerance` is not held against any model."""

    terms: dict[tuple, float]
    tolerance: float
    more: str
    less: str | None  # None if less is no fault


def _over_levels(name: str, scale: int, weights: tuple[float, ...]) -> dict[tuple, float]:
    return {(name, scale, level): weight for level, weight in enumerate(weights)}


_ALL = (1, 1, 1, 1, 1)
FEATURES = {
    "direction": Feature(
        {("symmetry", 2): 1}, 0.2, "runs more in one direction", "has less of a direction"
    ),
    "squares": Feature(
        {("symmetry", 4): 1, ("symmetry", 2): -1, ("symmetry", 6): -1},
        0.15,
        "is more of a square lattice",
        "is less of a square lattice",
    ),
    "alignment": Feature(
        {("alignment", 0): 1}, 0.1, "has longer, more parallel bands", "has shorter bands"
    ),
    "connectivity": Feature(
        _over_levels("euler", 1, _ALL),
        1.0,
        "has more separate bright patches",
        "has more separate dark patches",
    ),
    "outline": Feature(
        _over_levels("perimeter", 0, _ALL), 0.15, "has longer outlines", "has shorter outlines"
    ),
    "lopsidedness": Feature({("lopsidedness",): 1}, 0.2, "has steeper flanks on one side", None),
    "patchiness": Feature({("band", 0): 1}, 0.6, "is patchier", None),
    "detail": Feature(
        {("band", band): 1 / 4 for band in range(8, 12)}, 0.4, "has finer detail", "is smoother"
    ),
}


def misfits(scene: Scene, views: Views) -> dict[str, float]:
    """For each feature, the picture's signed distance from the nearest views, in tolerances.

    They are nearest in all features at once, as a model must give them together.
    """
    names = scene.morphology.names
    usable = {key: f for key, f in FEATURES.items() if f.terms.keys() <= set(names)}
    matrix = np.array([[f.terms.get(n, 0) / f.tolerance for n in names] for f in usable.values()])
    gaps = (scene.statistics - views.statistics) @ matrix.T
    gaps = np.where([f.less is None for f in usable.values()], np.maximum(gaps, 0), gaps)
    count = max(min(_FEWEST, len(gaps) // 4), 1)
    nearest = gaps[np.argsort((gaps**2).sum(axis=1))[:count]]
    return dict(zip(usable, np.median(nearest, axis=0).tolist(), strict=True))


class Criticism(NamedTuple):
    """`misfit` is above 1 if there are `objections`."""

    misfit: float
    objections: list[str]


def criticism_of(inference: Inference, draws: Draws) -> Criticism:
    gaps = misfits(inference.scene, inference.views)
    found = sorted(gaps.items(), key=lambda item: -abs(item[1]))
    misfit = max(abs(found[0][1]), draws.strangeness / _MOST_STRANGE)
    if misfit <= 1:
        return Criticism(misfit, [])
    words = [FEATURES[k].more if gap > 0 else FEATURES[k].less for k, gap in found if abs(gap) > 1]
    zoom = 0 if inference.candidates.is_scale.any() else np.median(draws.original.zoom)
    if abs(zoom) > _OTHER_WAVELENGTH:
        words.insert(0, f"has a {'longer' if zoom > 0 else 'shorter'} wavelength")
    how = " and ".join(filter(None, words[:2])) or "has other shapes"
    objection = (
        f"beside the nearest patterns that it grows, the picture {how}. Free other parameters, or "
        "try another species or model."
    )
    return Criticism(misfit, [objection])
