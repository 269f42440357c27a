"""From a plane of a sweep to the plain arrays that are drawn."""

from typing import TYPE_CHECKING

import numpy as np

from jaxturing.analysis.amplitude.wording import FAR
from jaxturing.codes import SWEEP_CODES, sweep_words
from jaxturing.errors import InputError, unknown_name
from jaxturing.plotting.mosaic import mosaic_figure
from jaxturing.plotting.phases import Layer, Lines, line_figure, map_figure
from jaxturing.sweeps.linear import Analyser
from jaxturing.sweeps.plane import Plane, refined, turing_boundary

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_CELLS, _MOST_POINTS, _MOST_TILES = 1000, 20_000, 12  # along a side
_SMOOTH = 64  # points along a side, below which lines show their corners


def _layer(plane: Plane, name: str) -> Layer:
    """Over several seeds: the commonest word, or the mean number."""
    variable = plane.data[name]
    label = variable.attrs["long_name"] if name in plane.free else name.replace("_", " ")
    if name == "threshold":
        label = f"threshold of {plane.data.attrs['threshold_parameter']}"
    words = sweep_words(name) if name in SWEEP_CODES else ()
    if name == "predicted_pattern":  # where there is none, the regime says why
        regime = _layer(plane, "regime")
        codes = np.where(variable > 0, variable + len(regime.words), regime.values)
        return Layer(
            label, codes, (*("no prediction" if w == "turing" else w for w in regime.words), *words)
        )
    if "seed" in variable.dims and words:
        votes = [(variable % len(words) == code).sum("seed") for code in range(len(words))]
        return Layer(label, np.argmax(votes, axis=0), words)
    values = (variable.mean("seed") if "seed" in variable.dims else variable).values
    log = variable.attrs.get("scale") == "log"
    return Layer(label, values % len(words) if words else values, words, log)


def _title(plane: Plane) -> str:
    fixed = ", ".join(f"{plane.parameter(name)} = {x:.6g}" for name, x in plane.fixed.items())
    return plane.data.attrs["model"] + (f" at {fixed}" if fixed else "")


def phase_diagram(plane: Plane, colour: str | None, analyser: Analyser | None) -> "Figure":
    is_map = len(plane.free) == 2
    plane = plane.thinned(_MOST_CELLS if plane.is_grid and is_map else _MOST_POINTS)
    data, title = plane.data, _title(plane)
    drawable = [str(k) for k in data if set(data[k].dims) <= {*plane.free, "member", "seed"}]
    colour = colour or next(k for k in ("pattern", "predicted_pattern", "regime") if k in data)
    if colour not in drawable:
        raise unknown_name("variable to colour by", colour, drawable)
    axes, shade = [_layer(plane, name) for name in plane.free], _layer(plane, colour)
    if not is_map:
        names = ["wavelength", "amplitude" if "amplitude" in data else "growth_rate", "threshold"]
        curves = [_layer(plane, k) for k in dict.fromkeys([*names, colour]) if k in drawable]
        shade = shade if shade.words else _layer(plane, "regime")
        curves = [curve for curve in curves if not curve.words]
        return line_figure(title, axes[0], shade, curves)
    if not plane.is_grid:
        return map_figure(title, axes, shade)
    doubtful = data["distance"].values > FAR if colour == "predicted_pattern" else None
    if analyser and data["regime"].size < _SMOOTH**2:
        plane = refined(plane, analyser, _SMOOTH)
    linear = plane.data.get("linear_wavelength", plane.data["wavelength"])
    wavelength = np.where(plane.data["growth_rate"] > 0, linear, np.nan)
    x, y = (plane.data[name].values for name in plane.free)
    lines = Lines(x, y, wavelength, turing_boundary(plane, analyser))
    return map_figure(title, axes, shade, lines, doubtful)


def mosaic(plane: Plane, species: str | None) -> "Figure":
    known = plane.data.attrs["species"]
    name = species or known[0]
    if name not in known:
        raise unknown_name("species", name, known)
    if f"final_{name}" not in plane.data or "x" not in plane.data.dims or not plane.is_grid:
        raise InputError(
            "a mosaic needs a grid of simulations in space, with their final fields. Sweep with "
            "--simulate --fields (grid=, fields=True)."
        )
    plane = plane.thinned(_MOST_TILES)
    data = plane.data.isel(seed=0, missing_dims="ignore")
    data = data.isel(z=data.sizes.get("z", 0) // 2, missing_dims="ignore")
    plane = plane._replace(data=data)
    status, pattern = (np.array(sweep_words(k))[data[k].values] for k in ("status", "pattern"))
    notes = np.where(status != "ok", status, np.where(pattern == "uniform", pattern, ""))
    axes = [_layer(plane, side) for side in plane.free]
    return mosaic_figure(f"{name} of {_title(plane)}", axes, data[f"final_{name}"].values, notes)
