"""Lotka–Volterra with finite interaction ranges: the mean field.

Brigatti, Oliva, Núñez-López, Oliveros-Ramos and Benavides, "Pattern formation in a predator-prey
system characterized by a spatial scale of interaction". The windows are not normalised: they count
the individuals within reach, over 2L in 1D and πL² in 2D.
"""

from jaxturing.model import Fields, Model
from jaxturing.parameters import Parameters
from jaxturing.space import Space
from jaxturing.space.kernels import top_hat


def _brigatti(y: Fields, p: Parameters, space: Space) -> Fields:
    prey, predator = y
    predators_near = space.convolve(top_hat(p.L1, normalised=False), predator)
    prey_near = space.convolve(top_hat(p.L2, normalised=False), prey)
    return (
        prey * (p.r - p.alpha * predators_near) + p.dn * space.laplacian(prey),
        predator * (p.beta * prey_near - p.m) + p.dp * space.laplacian(predator),
    )


_FIG3 = {
    **{"r": 0.5, "m": 0.5, "alpha": 6.25e-5, "beta": 6.25e-5},
    **{"L1": 0.05, "L2": 0.1, "dn": 8e-6, "dp": 8e-6},
}

BRIGATTI = Model(
    _brigatti,
    name="brigatti",
    species=("prey", "predator"),
    params=_FIG3,
    ranges={
        **dict.fromkeys(["r", "m", "alpha", "beta", "L1", "L2"], "positive"),
        **dict.fromkeys(["dn", "dp"], "non-negative"),
    },
    presets={
        "fig3": _FIG3,
        "equal_ranges": {**_FIG3, "L1": 0.1},
        "fig4": {**_FIG3, "L1": 0.1, "L2": 0.2},
    },
    domain={"shape": (512,), "size": (1.0,), "boundary": "periodic"},
    equations={
        "prey": "prey*(r - alpha*convolve(K1, predator)) + dn*laplacian(prey)",
        "predator": "predator*(beta*convolve(K2, prey) - m) + dp*laplacian(predator)",
    },
    definitions={"K1": "unnormalised(top_hat(L1))", "K2": "unnormalised(top_hat(L2))"},
    source="Brigatti, Oliva, Núñez-López, Oliveros-Ramos and Benavides, Pattern formation in a "
    "predator-prey system characterized by a spatial scale of interaction, eq. 1",
)
