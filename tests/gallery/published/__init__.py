"""Published models that jaxturing does not ship, each from its usual large start.

The equations are the cited work's, with diffusion added where it has none. Parameters are
published or typical ones, often in scaled units.
"""

from published import cells, dispersal, epidemics, excitable, invasions, kinetics, phases, plants
from published.catalogue import GALLERY

__all__ = [
    "GALLERY",
    "cells",
    "dispersal",
    "epidemics",
    "excitable",
    "invasions",
    "kinetics",
    "phases",
    "plants",
]
