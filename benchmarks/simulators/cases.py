"""The problems that every simulator solves, and how a solution is judged.

Each is stated in plain numbers, so that a peer's process need not import jaxturing.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np


@dataclass
class Case:
    """`reactions(*fields)` and the `diffusion` matrix state the equations.

    `model` names a built-in one with its preset, if there is one. Then `reactions` restates it for
    the peers. With `reaches`, `reactions` also gets each field's sum within that distance.
    """

    title: str
    reactions: Callable[..., tuple[Any, ...]]
    diffusion: Any
    shape: tuple[int, ...]
    size: float
    boundary: str
    method: str
    time: float
    begin: Callable[["Case"], np.ndarray]
    model: tuple[str, ...] = ()
    changes: dict[str, float] = field(default_factory=dict)
    reaches: tuple[float, ...] = ()

    @cached_property
    def start(self) -> np.ndarray:
        return self.begin(self)

    @cached_property
    def ours(self) -> tuple[Any, Any]:
        """The model and grid."""
        import jaxturing as jt

        def equations(y: Any, p: Any, space: jt.Space) -> list[Any]:
            spread = [p[f"d{i}"] * space.laplacian(f) for i, f in enumerate(y)]
            return [a + b for a, b in zip(self.reactions(*y), spread, strict=True)]

        grid = jt.Grid(self.shape, self.size, self.boundary, self.method)
        if self.model:
            return jt.load_model(*self.model, **self.changes), grid
        params = {f"d{i}": d for i, d in enumerate(np.diag(self.diffusion))}
        return jt.Model(equations, list("uvw"[: len(params)]), params), grid

    def simulate(self, time: float, **options: Any) -> np.ndarray:
        """The first species at the end."""
        import jaxturing as jt

        run = jt.simulate(*self.ours, time, initial=self.start, frames=2, **options)
        return run.final[run.species[0]]

    @cached_property
    def reference(self) -> np.ndarray:
        return self.simulate(self.time, solver="exponential", rtol=1e-7)

    def error(self, u: Any) -> float:
        """The L2 distance from the reference, over the pattern's L2 amplitude."""
        error = np.sqrt(np.mean((np.asarray(u) - self.reference) ** 2)) / self.reference.std()
        return float(error) if np.isfinite(error) else np.inf


def _noisy(*state: float, size: float = 0.01) -> Callable[[Case], np.ndarray]:
    def begin(case: Case) -> np.ndarray:
        noise = np.random.default_rng(0).uniform(-size, size, (len(state), *case.shape))
        return np.reshape(state, (-1, *[1] * len(case.shape))) * (1 + noise)

    return begin


def _blobs(case: Case) -> np.ndarray:
    line = (np.arange(case.shape[0]) + 0.5) * case.size / case.shape[0]
    x, y = np.meshgrid(line, line, indexing="ij")
    centres = np.random.default_rng(0).uniform(0.15, 0.85, (12, 2)) * case.size
    blobs = np.max([np.exp(-((x - a) ** 2 + (y - b) ** 2) / 0.05**2) for a, b in centres], axis=0)
    return np.stack([1 - blobs / 2, blobs / 4 + blobs**2 / 4])


def _bazykin(u: Any, v: Any) -> tuple[Any, Any]:
    eaten = u * v / (u + 0.3)
    return u * (1 - u) - eaten, eaten - 0.2 * v - 0.5 * v**2


def _schnakenberg(u: Any, v: Any) -> tuple[Any, Any]:
    return 0.1 - u + u**2 * v, 0.9 - u**2 * v


def _gray_scott(u: Any, v: Any) -> tuple[Any, Any]:
    return 0.04 * (1 - u) - u * v**2, u * v**2 - 0.1 * v


def _stucchi(u: Any, v: Any) -> tuple[Any, Any]:
    prey, predator = 0.001251 * 1e-4, 0.001 * 1e-4  # table 2
    first = 1 - 5e-4 / prey * u + (0.0019 / prey * u - 7.5e-4 / predator * v) * (1 - u)
    second = 6000 - 6.25e-4 / predator * v + (9.1e-4 / prey * u - 0.0019 / predator * v) * (1 - v)
    return u * first, v * second


def _brigatti(prey: Any, predator: Any, prey_near: Any, predators_near: Any) -> tuple[Any, Any]:
    return prey * (0.5 - 6.25e-5 * predators_near), predator * (6.25e-5 * prey_near - 0.5)


def _gierer_meinhardt(a: Any, h: Any) -> tuple[Any, Any]:
    return 0.01 + a**2 / h - a, 2 * (a**2 - h)


def _with_a_quencher(u: Any, v: Any, w: Any) -> tuple[Any, Any, Any]:
    return 0.1 - u + u**2 * v - 0.1 * u * w / (1 + u), 0.9 - u**2 * v, 0.5 * (u - w)


_PERIODIC, _WALLS, _SPECTRAL = ("periodic", "fd"), ("no-flux", "fd"), ("periodic", "spectral")
CASES = {
    "walls": Case(
        "guin fig5a, 200×200, no-flux, stencil, t = 2000",
        *(_bazykin, np.array([[0.1, 0.1], [0.1, 6.0]]), (200, 200), 200.0, *_WALLS, 2000.0),
        *(_noisy(0.2, 0.4), ("guin", "fig5a")),
    ),
    "turing": Case(
        "guin fig6a, 256×256, spectral, t = 2000",
        *(_bazykin, np.diag([0.1, 6.0]), (256, 256), 256.0, *_SPECTRAL, 2000.0),
        *(_noisy(0.2, 0.4), ("guin", "fig6a")),
    ),
    "spikes": Case(
        "schnakenberg, 256×256, spectral, t = 100",
        *(_schnakenberg, np.diag([1.0, 40.0]), (256, 256), 200.0, *_SPECTRAL, 100.0),
        *(_noisy(1.0, 0.9), ("schnakenberg",)),
    ),
    "gray-scott": Case(
        "Gray–Scott, 256×256, spectral, t = 2000",
        *(_gray_scott, np.diag([2e-5, 1e-5]), (256, 256), 2.0, *_SPECTRAL, 2000.0, _blobs),
    ),
    "stiff": Case(
        "stucchi table2, 1200 cells, stencil, t = 3",
        *(_stucchi, np.diag([1.0, 19.0]), (1200,), 24.0, *_PERIODIC, 3.0),
        *(_noisy(0.4419006797, 0.4731548748, size=1e-5), ("stucchi", "table2")),
    ),
    "cube": Case(
        "schnakenberg, 48×48×48, stencil, t = 60",
        *(_schnakenberg, np.diag([1.0, 40.0]), (48, 48, 48), 48.0, *_PERIODIC, 60.0),
        *(_noisy(1.0, 0.9), ("schnakenberg",)),
    ),
    "kernels": Case(
        "brigatti, 128×128, spectral, t = 200",
        *(_brigatti, np.diag([1e-4, 1e-4]), (128, 128), 1.0, *_SPECTRAL, 200.0),
        *(_noisy(8000 / (np.pi * 0.1**2), 8000 / (np.pi * 0.05**2)), ("brigatti",)),
        changes={"dn": 1e-4, "dp": 1e-4},
        reaches=(0.1, 0.05),
    ),
    "spiky": Case(
        "Gierer–Meinhardt spikes, 128×128, no-flux, stencil, t = 30",
        *(_gierer_meinhardt, np.diag([0.002, 1.0]), (128, 128), 3.2, *_WALLS, 30.0),
        _noisy(1.01, 1.0201),
    ),
    "three": Case(
        "three species, 128×128, stencil, t = 100",
        *(_with_a_quencher, np.diag([1.0, 40.0, 2.0]), (128, 128), 100.0, *_PERIODIC, 100.0),
        _noisy(0.9535, 0.9899, 0.9535),
    ),
}
