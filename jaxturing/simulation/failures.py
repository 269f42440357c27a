"""Telling a run that cannot go on from one that is passing through a fast transient."""

import numpy as np

from jaxturing.codes import RunStatus
from jaxturing.errors import NoAnswerError
from jaxturing.simulation.advice import negative_by_the_grid
from jaxturing.simulation.checkpoint import Position
from jaxturing.simulation.equation import Equation
from jaxturing.simulation.solvers.admissible import is_unbounded
from jaxturing.simulation.solvers.noise import Noisy
from jaxturing.simulation.stepping import Problem

_WINDOW = 2000  # steps, over which progress is judged
_CRAWL = 1e-10  # of the time left: a step that would never get there
_CHANGE = 1e-3  # of a species' size: less is none
_EXPLODED = 1e30  # times a species' size at the start, while time stands still
_VAST = 100  # likewise, where the reactions drive it further
_STANDSTILL = 1e-4  # of the time so far: the most that a window adds in a blow-up
_MOST_TIMELESS = 20_000  # steps that the fastest transient may take


class RunError(NoAnswerError):
    """A run that could not reach its end, and its `status`."""

    def __init__(self, message: str, status: int = RunStatus.STALLED) -> None:
        super().__init__(message)
        self.status = status


def runs_away(equation: Equation, fields: np.ndarray, typical: np.ndarray) -> bool:
    """Of fields that steps barely advance: whether they are vast, and would grow at any size."""
    vast = (np.abs(fields).reshape(len(fields), -1).max(axis=1) > _VAST * typical).any()
    scales = (1, 1e3, 1e6, 1e12)
    return bool(vast) and all(is_unbounded(equation, s * fields) for s in scales)


class Watch:
    """Sees each stretch's end, and raises `RunError` once there is no hope.

    A stretch sticks where its steps get too short for its clock. The next has a fresh one, so a
    solution is followed until it comes back, overflows or stops moving.
    """

    def __init__(self, problem: Problem, start: Position, end: float) -> None:
        self.problem, self.start, self.end = problem, start, end
        self.mark = self.moved_at = start

    def __call__(self, now: Position, status: int) -> None:
        stuck, attempts = (
            status in (RunStatus.BLOW_UP, RunStatus.STALLED),
            now.attempts - self.mark.attempts,
        )
        if now.time > self.moved_at.time:
            self.moved_at = now
        if not stuck and attempts < _WINDOW:
            return
        mark, self.mark = self.mark, now
        old, new = (p.fields.reshape(len(p.fields), -1).astype(float) for p in (mark, now))
        sizes, typical = np.abs(new).max(axis=1), np.asarray(self.problem.tolerance.sizes, float)
        changing = (np.abs(new - old).max(axis=1) > _CHANGE * sizes).any()
        crawling = now.time - mark.time <= attempts * _CRAWL * (self.end - now.time)
        timeless = now.attempts - self.moved_at.attempts
        exploded = timeless > 0 and (sizes > _EXPLODED * np.maximum(typical, 1)).any()
        # Diffusion that grows with the density makes a blow-up too stiff to follow that far.
        bogged = not stuck and (sizes < 10 * np.abs(old).max(axis=1) + typical).all()
        bogged &= now.time - mark.time < _STANDSTILL * (now.time - self.start.time)
        exploded |= bogged and runs_away(self.problem.equation, now.fields, typical)
        name, worst = self.problem.equation.model.name, int(np.argmax(sizes / typical))
        reached = f"|{self.problem.equation.model.species[worst]}| reached {sizes[worst]:.3g}"
        where = f"at t = {now.time:.6g}, where {reached}"
        solver = self.problem.solvers[0]
        if not self.problem.adaptive:
            if stuck:
                raise RunError(
                    f"{name}: a step of the fixed length failed {where}. Lower dt, or let the "
                    "solver choose its steps."
                )
        elif exploded or timeless > _MOST_TIMELESS or (crawling and not changing):
            # Additive noise takes any species below zero.
            kicked = isinstance(solver, Noisy) and not solver.multiplicative
            if not kicked and (words := negative_by_the_grid(self.problem, self.start.fields, new)):
                raise RunError(f"{name}: the run diverged at t = {now.time:.6g}. {words}")
            if exploded or status == RunStatus.BLOW_UP:
                raise RunError(
                    f"{name}: blow-up {where}. The solution is unbounded: check the signs of the "
                    "parameters and the initial state.",
                    RunStatus.BLOW_UP,
                )
            raise RunError(f"{name}: the run stalled at t = {now.time:.6g}, {self._stall(new)}")

    def _stall(self, fields: np.ndarray) -> str:
        ranges = ", ".join(
            f"{name} from {field.min():.6g} to {field.max():.6g}"
            for name, field in zip(self.problem.equation.model.species, fields, strict=True)
        )
        return (
            f"with {ranges}. There the rates have a pole, take a root or logarithm of a negative "
            "number, or are too fast for any step. Check the equations at those values, and the "
            f"initial state{' and the walls' * bool(self.problem.equation.grid.walls)}."
        )
