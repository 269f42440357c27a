"""The problems that every simulator solves, and how a solution is judged."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

import jaxturing as jt


class Case:
    """`reactions(u, v)` and the `diffusion` matrix restate the model for the peers."""

    def __init__(
        self,
        title: str,
        model: jt.Model,
        reactions: Callable[[Any, Any], tuple[Any, Any]],
        diffusion: list[list[float]],
        grid: jt.Grid,
        time: float,
        start: np.ndarray,
    ) -> None:
        self.title, self.model, self.grid, self.time, self.start = title, model, grid, time, start
        self.reactions, self.diffusion = reactions, np.array(diffusion)

    @cached_property
    def reference(self) -> np.ndarray:
        options = {"initial": self.start, "frames": 2, "solver": "exponential", "rtol": 1e-7}
        return jt.simulate(self.model, self.grid, self.time, **options).final["u"]

    def error(self, u: Any) -> float:
        """The L2 distance from the reference, over the pattern's L2 amplitude."""
        error = np.sqrt(np.mean((np.asarray(u) - self.reference) ** 2)) / self.reference.std()
        return float(error) if np.isfinite(error) else np.inf


def _noisy(state: tuple[float, float], cells: int) -> np.ndarray:
    noise = np.random.default_rng(0).uniform(-0.01, 0.01, (2, cells, cells))
    return np.array(state)[:, None, None] * (1 + noise)


def _bazykin(u: Any, v: Any) -> tuple[Any, Any]:
    eaten = u * v / (u + 0.3)
    return u * (1 - u) - eaten, eaten - 0.2 * v - 0.5 * v**2


def _schnakenberg(u: Any, v: Any) -> tuple[Any, Any]:
    return 0.1 - u + u**2 * v, 0.9 - u**2 * v


def _gray_scott(u: Any, v: Any) -> tuple[Any, Any]:
    return 0.04 * (1 - u) - u * v**2, u * v**2 - 0.1 * v


def _gray_scott_model(y: Any, p: Any, space: jt.Space) -> tuple[Any, Any]:
    du, dv = _gray_scott(*y)
    return du + p.du * space.laplacian(y[0]), dv + p.dv * space.laplacian(y[1])


def _blobs(grid: jt.Grid) -> np.ndarray:
    (x, y), side = np.meshgrid(*grid.axes, indexing="ij"), grid.size[0]
    centres = np.random.default_rng(0).uniform(0.15, 0.85, (12, 2)) * side
    blobs = np.max([np.exp(-((x - a) ** 2 + (y - b) ** 2) / 0.05**2) for a, b in centres], axis=0)
    return np.stack([1 - blobs / 2, blobs / 4 + blobs**2 / 4])


_SQUARE = jt.Grid((256, 256), 2.0, method="spectral")
CASES = {
    "walls": Case(
        "guin fig5a, 200×200, no-flux, stencil, t = 2000",
        jt.load_model("guin", "fig5a"),
        _bazykin,
        [[0.1, 0.1], [0.1, 6.0]],
        jt.Grid((200, 200), 200.0, "no-flux"),
        2000.0,
        _noisy((0.2, 0.4), 200),
    ),
    "turing": Case(
        "guin fig6a, 256×256, spectral, t = 2000",
        jt.load_model("guin", "fig6a"),
        _bazykin,
        [[0.1, 0], [0, 6.0]],
        jt.Grid((256, 256), 256.0, method="spectral"),
        2000.0,
        _noisy((0.2, 0.4), 256),
    ),
    "spikes": Case(
        "schnakenberg, 256×256, spectral, t = 100",
        jt.load_model("schnakenberg", a=0.1, b=0.9, du=1, dv=40),
        _schnakenberg,
        [[1.0, 0], [0, 40.0]],
        jt.Grid((256, 256), 200.0, method="spectral"),
        100.0,
        _noisy((1.0, 0.9), 256),
    ),
    "gray-scott": Case(
        "Gray–Scott, 256×256, spectral, t = 2000",
        jt.Model(_gray_scott_model, ("u", "v"), {"du": 2e-5, "dv": 1e-5}),
        _gray_scott,
        [[2e-5, 0], [0, 1e-5]],
        _SQUARE,
        2000.0,
        _blobs(_SQUARE),
    ),
}
