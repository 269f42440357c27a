"""A run from noise in legs, until its pattern has settled or a fixed amount of work is done."""

import dataclasses
import math
import warnings
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxturing.analysis.report import State
from jaxturing.codes import RunStatus
from jaxturing.errors import JaxturingWarning
from jaxturing.fitting.history import Frame, History
from jaxturing.model import Model, equations_alone
from jaxturing.parameters import Parameters
from jaxturing.simulation.equation import Equation
from jaxturing.simulation.failures import RunError, runs_away
from jaxturing.simulation.initial import perturbed
from jaxturing.simulation.run import Run
from jaxturing.simulation.simulate import simulate
from jaxturing.simulation.solvers.chebyshev import RADIANS, REACH
from jaxturing.space.grid import Grid
from jaxturing.space.linearise import structure

# About 8 e-folding times lift the noise to a pattern, and its kind can take 30 more to emerge.
_E_FOLDS, _MOST_E_FOLDS = 40, 160
_NOISE = 0.01  # of the uniform state: small enough to start in the linear regime
_RTOL = 0.01  # loose, as only the pattern's statistics are wanted
_FAINT = 0.1  # of the uniform state: a ripple whose nonlinear terms allow long exponential steps
# A leg that runs out of steps is lost, so each aims at a third of them. The limit is compiled in.
_LEG_STEPS = {"chebyshev": 256, "exponential": 128}
_LEG_FRAMES, _LEG_SHARE = 5, 0.1  # and the most of the budget that one aims to spend
_STEPS_AIMED = 3  # that limit over the steps aimed at
_SHRINK, _STRETCH = 4, 2  # a failed leg's span over its retry's; the most that a span grows
_FIRST_LEG, _LONGEST_LEG = 0.5, 2  # in e-folding times
_LEGS_IN_A_RISE = 3  # so that no leg runs far into an explosion
_UNBOUNDED = 1e9  # times the uniform state: fields that have blown up, however slowly
_SHORTEST_LEG = 1e-11  # of the time so far
# Work is counted in evaluations of a stencil for one value. These are the costs of an evaluation
# that needs transforms, of a step's error control and of an exponential step, for each value; and
# the least number of values and steps that a leg is charged for.
_TRANSFORM, _CONTROL, _EXPONENTIAL = 8, 14, 100
_LEAST_VALUES, _LEAST_STEPS = 8192, 12
_FEWEST_STAGES = 3  # that a step is charged for


class Growth:
    """`status` is `FINISHED` once the pattern has settled, collapsed or burst."""

    def __init__(self, model: Model, state: State, grid: Grid, seed: int) -> None:
        self.model, self.state, self.grid, self.seed = model, state, grid, seed
        self.history, self.kinds = History(grid, state), structure(model, grid.dim).kinds
        self.status, self.work = RunStatus.OUT_OF_STEPS, 0.0
        self.latest: Run | None = None
        self.steps, self.seconds = 0, 0.0
        self.values = np.array(list(state.values.values()))
        # Given as fields, so that the first leg shares the later ones' compiled code.
        noise = perturbed(self.values, jax.random.key(seed), _NOISE, grid.shape, model.signed)
        self.start = np.stack(noise)

    @property
    def time(self) -> float:
        return self.history.frames[-1].time if self.history.frames else 0.0

    @property
    def failed(self) -> bool:
        return self.status in (RunStatus.BLOW_UP, RunStatus.STALLED) or not self.history.frames

    def advance(self, budget: float, report: Callable[[float], None]) -> None:
        """Go on until there is a verdict, or `budget` is spent. Reports the share that is done."""
        e_fold, spectral = 1 / self.state.growth_rate, self.grid.method == "spectral"
        # Near onset only the exponential solver gets through the long wait for the pattern.
        slow = _E_FOLDS * self._chebyshev_work_for_an_e_fold() > budget
        solver, span = "exponential" if spectral or slow else "chebyshev", _FIRST_LEG * e_fold
        while self._goes_on(span) and self.work < budget:
            try:
                steps = self._leg(solver, span)
            except RunError as error:
                span /= _SHRINK
                self.work += self._work(solver, _LEG_STEPS[solver], span)
                if error.status == RunStatus.OUT_OF_STEPS:
                    continue
                if solver == "exponential" and not spectral:
                    solver = "chebyshev"
                    continue
                self.status = error.status
                return
            cost = self._work(solver, steps, span)
            self.work += cost
            report(min(max(self.work / budget, self.time / e_fold / _E_FOLDS), 1))
            # A pattern may rest before it changes its kind, so only a costly run stops early.
            if self._has_verdict(self.time >= _E_FOLDS * e_fold or self.work >= budget / 2):
                self.status = RunStatus.FINISHED
                return
            faint = self.history.frames[-1].amplitude < _FAINT
            span *= min(
                _STRETCH, _LEG_STEPS[solver] / _STEPS_AIMED / steps, _LEG_SHARE * budget / cost
            )
            span = min(span, _LONGEST_LEG * e_fold)
            if not faint or (solver == "exponential" and not spectral):
                span = min(span, self.history.rise_time() / _LEGS_IN_A_RISE)
            if not (faint or spectral):
                solver = "chebyshev"

    def _goes_on(self, span: float) -> bool:
        """No leg has the steps to follow a blow-up to its end, so that is told from its start."""
        if not self.history.frames:
            return True
        fields, sizes = self.history.frames[-1].fields, self.history.sizes
        if np.abs(fields.T / sizes).max() > _UNBOUNDED:
            self.status = RunStatus.BLOW_UP
        elif span < _SHORTEST_LEG * self.time:
            equation = Equation(self.model, self.grid, jnp.asarray(self.values))
            self.status = (
                RunStatus.BLOW_UP if runs_away(equation, fields, sizes) else RunStatus.STALLED
            )
        return not self.failed and self.time * self.state.growth_rate < _MOST_E_FOLDS

    def _has_verdict(self, may_settle: bool) -> bool:
        history = self.history
        if history.is_uniform(history.frames[-1]):
            return history.has_collapsed()
        return history.burst() is not None or (may_settle and history.has_settled())

    def _leg(self, solver: str, span: float) -> int:
        with warnings.catch_warnings():
            # They advise on a grid and a start, which are not the user's to change.
            warnings.simplefilter("ignore", JaxturingWarning)
            run = simulate(
                equations_alone(self.model),
                self.grid,
                self.time + span,
                initial=self.latest or self.start,
                state=self.state.values,
                seed=self.seed,
                frames=_LEG_FRAMES + 1,
                rtol=_RTOL,
                solver=solver,
                max_steps=_LEG_STEPS[solver],
            )
        fields = np.stack([run.fields[name] for name in run.species], axis=1)
        for index in range(self.latest is not None, len(run.times)):
            self.history.add(float(run.times[index]), fields[index])
        self.latest = run
        self.steps, self.seconds = self.steps + int(run.steps), self.seconds + run.seconds
        return max(int(run.steps), 1)

    def _stiffness(self) -> float:
        fields = self.history.frames[-1].fields if self.history.frames else self.start
        return float(_fastest_rate(self.model, self.grid, self.values, fields))

    def _work(self, solver: str, steps: float, span: float) -> float:
        each: float = _EXPONENTIAL
        if solver == "chebyshev":
            stages = max(math.sqrt(1 + span / steps * self._stiffness() / REACH), _FEWEST_STAGES)
            each = _CONTROL + stages * (_TRANSFORM if "convolve" in self.kinds else 1)
        values = len(self.model.species) * math.prod(self.grid.shape)
        return each * max(steps, _LEAST_STEPS) * max(values, _LEAST_VALUES)

    def _chebyshev_work_for_an_e_fold(self) -> float:
        e_fold = 1 / self.state.growth_rate
        frequency = np.abs(np.append(self.state.curve[1], self.state.eigenvalues).imag).max()
        return self._work("chebyshev", max(e_fold * frequency / RADIANS, 1), e_fold)

    def run(self, last: Frame, count: int) -> Run:
        """The legs as one run that ends at `last`, in about `count` frames and its strongest."""
        assert self.latest is not None
        frames = [frame for frame in self.history.frames if frame.time <= last.time]
        times = np.array([frame.time for frame in frames])
        wanted = np.append(np.linspace(0, last.time, count), self.history.strongest.time)
        kept = np.unique(np.abs(times - wanted[:, None]).argmin(axis=1))
        fields = np.stack([frames[index].fields for index in kept], axis=1)
        return dataclasses.replace(
            self.latest,
            times=times[kept],
            fields=Parameters(dict(zip(self.model.species, fields, strict=True))),
            status=self.status,
            steps=self.steps,
            seconds=self.seconds,
        )


@jax.jit
def _fastest_rate(model: Model, grid: Grid, state: Array, fields: Array) -> Array:
    return Equation(model, grid, state).rate_bounds(fields).fastest
