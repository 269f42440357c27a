"""The amplitude equations in words: what they predict, and when to doubt them."""

import math
from collections.abc import Mapping
from typing import Any

import jax
from jaxtyping import Array

from jaxturing.analysis.amplitude import branches
from jaxturing.analysis.amplitude.expansion import Expansion

FAR = 0.3  # the growth rate over the slowest harmonic's decay rate
DISTORTED = 0.3  # the harmonics' size over the critical waves'

_NOT = "the amplitude equations do not apply: "
# In the order of `AmplitudeStatus`, after `APPLIES`.
OBSTACLES = (
    _NOT + "the growth rate has no peak at a finite wavelength, so no Turing onset is near. "
    "Find one with threshold.",
    _NOT + "the uniform mode (k = 0) is neutral, so it does not follow the pattern but has "
    "dynamics of its own. Simulate instead.",
    _NOT + "the state is unstable to uniform perturbations. Simulate instead.",
    _NOT + "the onset is oscillatory, so waves form and no stationary pattern. Simulate instead.",
    _NOT + "ever shorter waves grow fastest, so no wavelength is selected. Let every species "
    "diffuse, or simulate.",
    _NOT + "the wave repeats every 2, 3 or 4 sites, and locks to the lattice. Simulate instead.",
    _NOT + "a harmonic is undamped, or the model has no third derivative at the state. "
    "Simulate instead.",
)


def distortion(terms: Expansion, growth: Array) -> Array:
    """The size of the stripes' harmonics over that of their main wave."""
    return terms.overtones[0] * abs(growth / terms.cubic) ** 0.5


def doubts(terms: Expansion, growth: Array, dim: int) -> list[str]:
    """The reasons not to trust an expansion that does apply."""
    terms, growth = jax.device_get((terms, growth))
    q, g, h, distance = terms.quadratic, terms.cubic, terms.cross, growth / terms.damping
    harmonics = float(distortion(terms, growth))
    found = []
    if abs(distance) > FAR:
        found.append(
            f"too far {'past' if growth > 0 else 'below'} onset for the expansion: the distance is "
            f"{distance:.2g}, and it holds to about {FAR}. Move nearer a threshold, or simulate."
        )
    elif harmonics > DISTORTED:
        found.append(
            f"too far from onset for the expansion: the stripes' harmonics are {harmonics:.0%} of "
            f"their main wave, and it holds to about {DISTORTED:.0%}. Move nearer a threshold, or "
            "simulate."
        )
    if dim > 1 and not terms.isotropic:
        found.append(
            "the model treats directions differently, so only its stripes are expanded and no "
            "kind is predicted. Simulate to see what forms."
        )
    elif dim > 1 and abs(terms.square) < g < h and growth * (h - g) ** 2 >= g * q**2:
        found.append(
            "stripes give way to a second set at right angles, so squares may form. Simulate to "
            "see."
        )
    if dim == 3:
        found.append(
            "in three dimensions only sheets (stripes) and rods (spots, holes) are compared; "
            "lattices of spheres are not. Simulate to see what forms."
        )
    return found


def outlook(entries: Mapping[str, Any]) -> str:
    """What to expect, from `AmplitudeEquations.to_dict`."""
    stable, pattern = " or ".join(entries["stable"]), entries["pattern"]
    if entries["growth_rate"] < 0:
        lasting = f", but {stable} last once formed" if stable else ""
        return f"noise dies away{lasting}" + (f"; onset brings {pattern}" if pattern else "")
    if stable:
        return stable + ", depending on the start" * (len(entries["stable"]) > 1)
    if entries["bifurcation"] == "subcritical":
        return f"{pattern or 'waves'} grow unchecked: a jump to a large pattern, or a collapse"
    if pattern in branches.KINDS and entries["growth_rate"] > 0:
        return f"{pattern}, at an amplitude too large for the expansion"
    return pattern or "unknown"


def rows(entries: Mapping[str, Any]) -> list[tuple[str, str]]:
    """Labelled lines for a reader, from `AmplitudeEquations.to_dict`."""
    if not entries["applies"]:
        return [("no prediction", entries["warnings"][0].removeprefix(_NOT))]
    named = [
        name for name in ("quadratic", "cubic", "cross", "square") if entries[name] is not None
    ]
    lines = [
        (f"expected {'in a plane' if entries['dim'] > 1 else 'on a line'}", outlook(entries)),
        ("bifurcation of stripes", entries["bifurcation"]),
        ("distance from onset", f"{entries['distance']:.3g} (the expansion holds to about {FAR})"),
        ("coefficients", ", ".join(f"{name} {entries[name]:.6g}" for name in named)),
    ]
    if "onset" in entries:
        lines.insert(2, ("onset", f"{entries['ranges_of']} = {entries['onset']:.7g}"))
    for kind in ("stripe", "hexagon"):
        if size := entries[f"{kind}_amplitude"]:
            lines.append((f"{kind} amplitude", f"{abs(size):.5g}"))
    return lines + range_rows(entries)


def range_rows(entries: Mapping[str, Any]) -> list[tuple[str, str]]:
    of, lines = entries["ranges_of"].replace("growth_rate", "growth rate"), []
    for kind, (low, high) in entries["ranges"].items():
        span = f"from {low:.5g} to {high:.5g}"
        if math.isinf(high - low):
            span = f"above {low:.5g}" if math.isinf(high) else f"below {high:.5g}"
        lines.append((f"{kind} are stable", f"for {of} {span}"))
    return lines
