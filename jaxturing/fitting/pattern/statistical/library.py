"""The simulations of one inference, and the statistics of their photographs."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxturing.analysis.modes import modes_at
from jaxturing.fitting.pattern.statistical.candidates import Population
from jaxturing.fitting.pattern.statistical.scene import Scene
from jaxturing.fitting.pattern.statistical.views import Lens, photograph, random_lens, with_noise
from jaxturing.fitting.wavelength.evaluation import Task
from jaxturing.observation import field_wavelength
from jaxturing.observation.spectrum import Spectrum
from jaxturing.simulation.equation import is_semilinear
from jaxturing.space.grid import Grid
from jaxturing.sweeps.ensemble import Ensemble, Grown, Members, Scheme

# By dimension: the cells along a side, and the wavelengths. Those vary, or one mode would be tied
# to the domain in every run.
_CELLS, _PERIODS = {1: 384, 2: 64}, {1: (14.0, 18.0), 2: (5.0, 6.2)}
_AGES, _AGE_SCATTER = np.array([11, 23, 48, 100]), 0.4  # in e-folding times, and in their log
_FORMED = 0.01  # of the mean: a fainter ripple is no more than the noise that it started from
_FEWEST_PERIODS = 2.5
_SHORT_WAVES, _UNRESOLVED = 1 / 3, 0.05  # cycles a cell, and the most variance beyond them
_ZOOM = 0.025  # the scatter of log magnification about that which matches the wavelengths
# For each solver the most steps, and the work of one step for a species of 64² cells. A unit of
# work takes about 0.4 ms.
_STEPS = {"exponential": (200, 1.0), "chebyshev": (2500, 0.14)}
_FORMING_AGE, _MORE_STEPS = 16, 4
_NONLINEAR_TRANSPORT = 2.5  # times the work, as it needs transforms or stages of its own


class Views(NamedTuple):
    """A row for each photograph of a simulated frame.

    - `zoom`: the logarithm of the length of a model unit in it, over the starting scale.
    - `stretch`: that of the wavelength that formed, over the fastest mode's.
    - `lens`: its sign, its blur in wavelengths, and the field's levels that show as `TONES`.
    - `log_chance`: of its sign having been drawn.
    """

    run: np.ndarray
    frame: np.ndarray
    traits: np.ndarray
    zoom: np.ndarray
    stretch: np.ndarray
    age: np.ndarray
    lens: np.ndarray
    log_chance: np.ndarray
    statistics: np.ndarray

    def pick(self, index: Any) -> "Views":
        return Views(*(column[index] for column in self))


class Library:
    """Grows members of populations, and keeps each one's frames and views."""

    def __init__(self, task: Task, species: int, scene: Scene, seed: int, client: Any) -> None:
        self.task, self.scene, self.seed, self.client = task, scene, seed, client
        model, self.dim = task.system.model, len(scene.shape)
        shape, kinds = (_CELLS[self.dim],) * self.dim, task.system.form.structure.kinds
        semilinear = is_semilinear(model, Grid(shape))
        # Transforms ring at the steep fronts that a flow or chemotaxis makes.
        stencil = "derivative" in kinds or not (semilinear or "convolve" in kinds)
        self.on_lattice = "neighbours" in kinds
        method = "fd" if stencil or self.on_lattice else "spectral"
        solver = "chebyshev" if stencil else "exponential"
        steps, work = _STEPS[solver]
        self.ensemble = Ensemble(model, Scheme(shape, method, solver, steps, species))
        self.step_work = work * len(model.species) * max(math.prod(shape) / 64**2, 0.2)
        self.step_work *= 1 if semilinear else _NONLINEAR_TRANSPORT
        self.states: list[np.ndarray] = []
        self.frames: dict[tuple[int, int], np.ndarray] = {}
        self.work: list[float] = []
        self.oldest: list[float] = []  # the age that each run reached
        self._rows: dict[int, list[tuple]] = {}

    @property
    def views(self) -> Views | None:
        rows = [row for run in sorted(self._rows) for row in self._rows[run]]
        return Views(*map(np.array, zip(*rows, strict=True))) if rows else None

    def grow(
        self, members: Population, stretch: float, positive: float, done: Callable[[], None]
    ) -> None:
        """`stretch` is the expected one, and `positive` the share of views with that sign."""
        first, count = len(self.states), len(members.z)
        random = np.random.default_rng([self.seed, first])
        system, _ = self.task.at(members.z, np.zeros(count, int))
        modes = modes_at(system, members.states.T)
        lengths = 2 * math.pi / np.asarray(modes.peak_wavenumber)
        sides = lengths * math.exp(stretch) * random.uniform(*_PERIODS[self.dim], count)
        sides = np.full(count, float(_CELLS[self.dim])) if self.on_lattice else sides
        ages = np.outer(_AGES, np.exp(random.uniform(-_AGE_SCATTER, _AGE_SCATTER, count)))
        rates = np.broadcast_to(modes.peak_growth, count)
        varied = {name: x for name, x in system.values.items() if np.ndim(x)}
        seeds = random.integers(2**31, size=count, dtype=np.int32)
        self.states += list(members.states)
        self.work += [0.0] * count
        self.oldest += [0.0] * count

        def use(number: int, grown: Grown) -> None:
            run = first + number
            self.work[run] = self.step_work * float(grown.attempts)
            self.oldest[run] = float(grown.times[-1] * rates[number])
            random, rows = np.random.default_rng([self.seed, run, 1]), []
            for frame in np.unique(grown.times, return_index=True)[1].tolist():
                field = np.array(grown.frames[frame])
                if (length := resolved_wavelength(field)) is None:
                    continue
                self.frames[run, frame] = field
                stretch = math.log(length * sides[number] / np.broadcast_to(lengths, count)[number])
                zoom = math.log(self.scene.wavelength) - members.traits[number, -2] - stretch
                age = math.log(grown.times[frame] * rates[number])
                for share in (random.random() + np.arange(2)) / 2:
                    sign, chance = (1.0, positive) if share < positive else (-1.0, 1 - positive)
                    jitter, lens = random.normal(0, _ZOOM), random_lens(random, sign)
                    seen = self._view(field, math.exp(jitter) / length, lens, random)
                    row = (run, frame, members.traits[number], zoom + jitter, stretch, age)
                    rows.append((*row, seen[0], math.log(chance), seen[1]))
            self._rows[run] = rows
            done()

        runs = Members(varied, members.states.T, sides, ages / rates, seeds)
        self.ensemble.grow(runs, use, self.client)

    def allow_for_stiffness(self, most_work: float) -> None:
        """Give later runs more steps, if most so far ended before their patterns formed."""
        more, scheme = min(_MORE_STEPS, int(most_work / max(*self.work, 1))), self.ensemble.scheme
        if np.median(self.oldest) < _FORMING_AGE and more > 1:
            self.ensemble.scheme = scheme._replace(most_steps=more * scheme.most_steps)

    def _view(
        self, field: np.ndarray, periods: float, lens: Lens, random: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        scene = self.scene
        seen, levels = photograph(field, np.full(self.dim, periods), lens, scene, random)
        weights = scene.weights[random.integers(len(scene.weights))]
        statistics = scene.morphology(with_noise(seen, scene, random), weights)
        return np.array([lens.sign, math.hypot(*lens.blur), *levels]), statistics


def resolved_wavelength(field: np.ndarray) -> float | None:
    """As a share of the side. None unless there is a pattern, and the grid resolves it."""
    field = field.astype(float)
    if not (np.isfinite(field).all() and field.std() > _FORMED * abs(field.mean()) + 1e-30):
        return None
    periodic = [True] * field.ndim
    if (
        Spectrum(field - field.mean(), field.shape, periodic).share_above(_SHORT_WAVES)
        > _UNRESOLVED
    ):
        return None
    length = float(field_wavelength(field, [1 / n for n in field.shape], periodic))
    return length if length * _FEWEST_PERIODS < 1 else None
