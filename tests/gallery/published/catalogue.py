import numpy as np
from oracle import Case

GALLERY = {}


def published(source, text, space, *, time, start, maps=None, **more):
    """Enter the decorated rates in the gallery. `start` and `maps` take the coordinates."""

    def enter(rates):
        fields = np.array([np.broadcast_to(f, space.shape) for f in start(*space.coordinates)])
        parameters = maps(*space.coordinates) if maps else {}
        case = Case(rates, text, space, time, fields.astype(float), parameters, source, **more)
        GALLERY[rates.__name__] = case
        return rates

    return enter


def noise(x, seed=0):
    """Uniform on [0, 1) in each cell."""
    return np.random.default_rng(seed).random(x.shape)
