"""A problem, and its solution by SciPy. Nothing here or in `stencil` knows jaxturing."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy.integrate import solve_ivp
from stencil import Stencil

FRAMES = 21


@dataclass(frozen=True)
class Case:
    """One run, with its equations stated twice: as `text` for jaxturing, and as `rates`."""

    rates: Callable  # of the stencil, each species, and the parameters by name
    text: str
    space: Stencil
    time: float
    start: np.ndarray
    parameters: dict = field(default_factory=dict)
    source: str = ""
    signed: bool = False
    chaotic: bool = False
    front: int | None = None  # the species whose front moves along x
    method: str = "LSODA"  # its banded Jacobian suits 1D models without kernels
    reach: int = 1  # of the stencil, in cells

    def derivative(self, fields):
        return np.array(self.rates(self.space, *fields, **self.parameters))


class BlowUpError(Exception):
    def __init__(self, time):
        super().__init__(f"the solution leaves all bounds at t = {time:.6g}")
        self.time = time


def solve(case, rtol=1e-7, atol=1e-14, method=None):
    """The frames of `case`, with axes (species, time, x, …).

    `atol` is a share of each species' largest starting value, taken as 1 if it is 0 or above 1.
    """
    shape, method = case.start.shape, method or case.method
    order, band = _ordering(case)
    inverse, alive = np.argsort(order), _reachable(case)

    def derivative(t, y):
        return case.derivative(y[inverse].reshape(shape) * alive).ravel()[order]

    tops = np.abs(case.start).reshape(shape[0], -1).max(axis=1)
    sizes = np.repeat(np.where(tops > 0, np.minimum(tops, 1), 1), case.start[0].size)
    options = {"rtol": rtol, "atol": atol * sizes[order]}
    options |= {"lband": band, "uband": band} if method == "LSODA" else {}
    times, scale = np.linspace(0, case.time, FRAMES), max(1, tops.max())
    now, y, frames = 0.0, case.start.ravel()[order], []
    # A burst can pass 10¹⁴ and come back, so each thousandfold rise starts a fresh clock.
    while len(frames) < FRAMES:
        top = max(scale, np.abs(y).max())
        if top > 1e20 * scale:
            raise BlowUpError(now)
        pace = max(np.abs(derivative(0, y)).max() / top, 1 / case.time)
        result = solve_ivp(
            derivative,
            (0, case.time - now),
            y,
            method,
            t_eval=np.maximum(times[len(frames) :] - now, 0),
            events=_rise(top, 1e-6 * case.time if top > 1e6 * scale else 0, now),
            first_step=1e-12 / pace,
            **options,
        )
        if not result.success and pace * case.time > 1e6:
            raise BlowUpError(now)
        assert result.success, f"the oracle failed: {result.message}"
        frames += list(np.transpose(result.y))
        if result.status == 1:
            now, y = now + result.t_events[0][0], result.y_events[0][0]
    frames = np.transpose(frames)
    assert np.isfinite(frames).all()
    return np.moveaxis(frames[inverse].reshape(*shape, FRAMES), -1, 1) * alive[:, None]


def _rise(top, instant, now):
    """The event that ends a leg. It gives up on steps that never get past an `instant`."""
    steps = itertools.count()

    def event(t, y):
        if next(steps) > 20_000 and t < instant:
            raise BlowUpError(now)
        return np.abs(y).max() - 1e3 * top

    event.terminal = True
    return event


def _reachable(case):
    """The cells that can ever be occupied. LSODA's pivoting would seed the rest with round-off."""
    values = np.random.default_rng(0).uniform(0.5, 1, case.start.shape)
    alive = case.start != 0
    while (reached := (case.derivative(values * alive) != 0) & ~alive).any():
        alive |= reached
    return alive


def _ordering(case):
    """An order of the unknowns that makes a line's Jacobian banded, and the band's half-width."""
    species, cells, reach = len(case.start), np.arange(case.start[0].size), case.reach
    if case.space.boundary == "periodic":  # fold the ring: 0, n − 1, 1, n − 2, …
        cells, reach = np.stack([cells, cells[::-1]], axis=1).ravel()[: len(cells)], 2 * reach
    order = (cells[:, None] + len(cells) * np.arange(species)).ravel()
    return order, species * (reach + 1) - 1
