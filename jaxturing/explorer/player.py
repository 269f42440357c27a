"""The running pattern. Everything that touches the run happens on one worker, in order."""

from collections.abc import Callable
from time import monotonic
from typing import Any

import numpy as np

import jaxturing as jt
from jaxturing.errors import InputError, NoAnswerError
from jaxturing.explorer import moves
from jaxturing.explorer.film import Film, described, shaded, visible_change
from jaxturing.explorer.messages import Page
from jaxturing.explorer.pacing import Pacing, scales
from jaxturing.explorer.script import Script
from jaxturing.explorer.subject import Subject
from jaxturing.explorer.workers import Task, Worker
from jaxturing.model import Model
from jaxturing.simulation.run import Run

_INTERVAL = 1 / 30  # seconds from frame to frame, at least
_UNSEEN = 2  # frames in flight. A page that is hidden or gone sees none, so its run waits.
_PATIENCE = 0.5  # seconds, after which a change calls off the frame in hand
_FLAT = 1e-3  # of a field's size


class Player:
    def __init__(self, subject: Subject, page: Page) -> None:
        self._subject, self._page, self._worker = subject, page, Worker("pattern")
        self._species, self._playing, self._speed = subject.model.species[0], True, 1.0
        self._run: Run | None = None
        self._film: Film | None = None
        self._fresh, self._failure, self._changed = True, "", False
        self._seed = self._sent = self._seen = 0
        self._began = self._described = 0.0
        self._in_hand: Task | None = None
        self._warnings: list[str] = []
        self._spare = Worker("compiler")
        self._warmed: Any = None

    @property
    def run(self) -> Run | None:
        film, run = self._film, self._run
        return film.ending_with(run) if film and run else None

    def script(self, ending: str) -> str:
        self.need_run()
        return self._script.text(ending)

    def need_run(self) -> Run:
        if (run := self.run) is None:
            raise NoAnswerError("there is no run yet. Wait for the first frame, or restart.")
        return run

    def between_frames(self, work: Callable[[], None], panel: str, key: str | None = None) -> None:
        def task(_: Task) -> None:
            try:
                work()
            finally:
                self._schedule()

        self._worker.submit(Task(task, self._page.problem(panel)), key)
        if (frame := self._in_hand) and monotonic() - self._began > _PATIENCE:
            frame.cancelled = True

    def close(self) -> None:
        self._worker.close()
        self._spare.close()

    def greet(self) -> None:
        self._seen = self._sent
        self.between_frames(self._show, "pattern")

    def seen(self, number: int) -> None:
        self._seen = max(self._seen, min(number, self._sent))
        self._schedule()

    def view(self, playing: bool, species: str, speed: float) -> None:
        def work() -> None:
            self._playing, self._species, self._speed = playing, species, speed
            self._described = 0.0
            self._show()

        self.between_frames(work, "pattern", "view")

    def restart(self, subject: Subject) -> None:
        def work() -> None:
            self._seed += self._run is not None
            self._subject, self._fresh, self._failure = subject, True, ""
            self._show()

        self.between_frames(work, "pattern", "restart")

    def change(self, subject: Subject) -> None:
        """The pattern goes on if it can. A frame takes only the latest of many changes."""

        def work() -> None:
            self._fresh |= bool(self._failure) or not _goes_on(self._subject, subject)
            self._subject, self._changed, self._failure = subject, True, ""

        self.between_frames(work, "pattern", "change")

    def paint(self, value: float, radius: float, start: list[float], end: list[float]) -> None:
        """Lengths are shares of the domain's sides, and the radius of its longest."""

        def work() -> None:
            if self._run is None or self._species not in self._run.species:
                return
            if value < 0 and not self._subject.model.signed:
                raise InputError(f"{self._species} cannot be {value:g}. Paint 0 or more.")
            grid = self._run.grid
            size = np.array(grid.size)
            reach = max(radius * size[:2].max(), np.linalg.norm(grid.spacing))
            ends = [(size * [*point, 0.5][: grid.dim]).tolist() for point in (start, end)]
            self._move(moves.paint, self._species, value, float(reach), *ends)
            self._failure = ""
            if not self._playing:
                self._show()

        self.between_frames(work, "pattern")

    def _move(self, function: Callable[..., Run], *arguments: Any) -> None:
        self._run, self._cut = function(self._run, *arguments), True
        self._script.move(function, *arguments)

    def _is_due(self) -> bool:
        wanted = self._fresh or (self._playing and self._sent - self._seen < _UNSEEN)
        return wanted and not self._failure

    def _schedule(self) -> None:
        if self._is_due():
            wait = self._began + _INTERVAL - monotonic()
            self._worker.submit(Task(self._frame, self._fail), "frame", max(wait, 0))

    def _frame(self, task: Task) -> None:
        if not self._is_due() or monotonic() < self._began + _INTERVAL:
            return self._schedule()
        self._began, self._in_hand = monotonic(), task
        try:
            self._start() if self._fresh else self._advance()
        finally:
            self._in_hand = None
        self._warnings = task.warnings
        self._show()
        self._schedule()

    def _fail(self, words: str) -> None:
        self._failure = words
        self._show()

    def _start(self) -> None:
        subject, model = self._subject, self._subject.model
        wavelength, rate = scales(subject)
        grid, pacing = subject.grid(wavelength), Pacing(rate, far=bool(model.initial))
        # Every frame starts a solver afresh, which costs the exponential one the most.
        solver = "chebyshev" if grid.method == "fd" and grid.dim > 1 else None
        start: dict[str, Any] = {"time": pacing.step, "seed": self._seed, "solver": solver}
        run = jt.simulate(model, grid, frames=2, **start)
        self._run, self._film = run, Film(run, run.options)
        self._script = Script(subject, grid, **start)
        self._pacing, self._solver, self._options = pacing, solver, run.options
        self._fresh = self._changed = self._cut = False
        sizes = {name: float(np.nanmax(np.abs(frames[0]))) for name, frames in run.fields.items()}
        # A signed species that starts as noise about zero has no size to judge that noise by.
        share = 10.0 if model.signed and not model.initial else 1e-3
        self._faint = {name: min(share * size, 0.1) for name, size in sizes.items()}
        self._described, most = 0.0, max(sizes.values()) or 1.0
        self._brush = {k: 2 * x if x > 0.05 * most else most / 2 for k, x in sizes.items()}
        if model.signed:
            self._brush = {k: max(x, 1.0) for k, x in self._brush.items()}

    def _advance(self) -> None:
        assert self._run is not None and self._film is not None
        model, step = self._subject.model, self._pacing.step
        if self._changed:
            self._script.change(self._subject)
            self._changed, self._cut = False, True
            if not model.initial and self._is_flat(self._run):
                self._move(moves.stir, model.signed, self._sent)
        run = moves.advance(self._run, model, step, 1, self._solver)
        self._script.advance(step)
        if self._cut:
            self._film, self._cut = Film(run, self._options), False
        else:
            self._film.add(run)
        self._run = run
        change = max(visible_change(frames, self._faint[k]) for k, frames in run.fields.items())
        self._pacing.took(monotonic() - self._began, int(run.steps), change, self._speed)
        if self._warmed is not model.function:
            self._warmed = model.function
            self._spare.submit(Task(lambda _: self._warm_up(run, model), lambda words: None))

    def _warm_up(self, run: Run, model: Model) -> None:
        """Flat ground takes a program of its own, which should not hold up a brush or a slider."""
        for name, field in run.final.items():
            run = moves.with_field(run, name, 0 * field + np.nanmean(field))
        moves.advance(run, model, self._pacing.step / 1024, 1, self._solver)

    def _is_flat(self, run: Run) -> bool:
        return all(
            np.nanmax(f) - np.nanmin(f) <= _FLAT * max(np.nanmax(np.abs(f)), self._faint[name])
            for name, f in run.final.items()
        )

    def _show(self) -> None:
        """Sends the frame, if there is one, and how the run stands."""
        state = {"playing": self._playing, "failure": self._failure, "starting": self._fresh}
        if (run := self._run) is None:
            return self._page.send("frame", **state)
        name = self._species if self._species in run.species else run.species[0]
        pixels, about = shaded(run.final[name], self._faint[name])
        if not self._playing or monotonic() > self._described + 1:
            self._described = monotonic()
            self._found = described(run, name, self._faint[name])
        self._species, self._sent = name, self._sent + 1
        self._page.send(
            "frame",
            pixels,
            **(state | about | self._found),
            number=self._sent,
            species=name,
            time=run.times[-1],
            size=run.sizes[-1],
            brush=self._brush[name],
            warnings=self._warnings,
        )


def _goes_on(before: Subject, after: Subject) -> bool:
    old, new = before.model, after.model
    if any(np.any(new.params[name] != old.params.get(name)) for name in after.shaping):
        return False
    if old.function is new.function:
        return True
    keys = ("species", "initial", "boundary", "signed")
    same = all(getattr(old, key) == getattr(new, key) for key in keys)
    return same and before.dim == after.dim and repr(old.domain) == repr(new.domain)
