"""Vegetation in drylands."""

from stencil import Stencil

from published.catalogue import noise, published

RIETKERK = "Rietkerk and others (2002), Self-organization of vegetation in arid ecosystems"
PLANTS_AND_SOIL = """
    P = "0.5*W/(W + 5)*P - 0.25*P + 0.1*laplacian(P)"
    W = "0.2*O*(P + 1)/(P + 5) - 0.05*W/(W + 5)*P - 0.2*W + 0.1*laplacian(W)"
"""


def _rietkerk(s, plants, soil, surface, runoff):
    uptake = 0.05 * plants * soil / (5 + soil)
    soaking = 0.2 * surface * (plants + 5 * 0.2) / (plants + 5)
    return [
        s.laplacian(plants) / 10 + 10 * uptake - plants / 4,
        s.laplacian(soil) / 10 + soaking - uptake - soil / 5,
        runoff + 1 - soaking,
    ]


@published(
    RIETKERK,
    PLANTS_AND_SOIL + 'O = "1 - 0.2*O*(P + 1)/(P + 5) + 100*laplacian(O)"',
    Stencil(150, 300, "periodic"),
    time=1500,
    start=lambda x: [50.0 * (noise(x) < 0.04), 5, 25],
)
def rietkerk(s, plants, soil, surface):
    return _rietkerk(s, plants, soil, surface, 100 * s.laplacian(surface))


@published(
    RIETKERK,
    PLANTS_AND_SOIL + 'O = "1 - 0.2*O*(P + 1)/(P + 5) + 10*d_dx(O)"',
    Stencil(128, 256, "periodic"),
    time=400,
    start=lambda x: [50.0 * (noise(x) < 0.04), 5, 25],
    method="RK45",
)
def rietkerk_slope(s, plants, soil, surface):
    return _rietkerk(s, plants, soil, surface, s.drift(surface, -10))


@published(
    "von Hardenberg, Meron, Shachak and Zarmi (2001), Diversity of vegetation patterns and "
    "desertification",
    """
    n = "1.6*w/(1 + 1.6*w)*n - n^2 - 0.2*n + laplacian(n)"
    w = "0.25 - (1 - 1.5*n)*w - w^2*n + 100*laplacian(w - 3*n)"
    """,
    Stencil(150, 120),
    time=600,
    start=lambda x: [0.2 * (x < 5), 0.25],
)
def von_hardenberg(s, plants, water):
    """Suction by roots takes the water below zero, so a solver that clips is wrong here."""
    suction = 100 * s.laplacian(water) - 300 * s.laplacian(plants)
    return [
        s.laplacian(plants) + plants * (water / (0.625 + water) - plants - 0.2),
        suction + 0.25 - water + plants * water * (1.5 - water),
    ]
