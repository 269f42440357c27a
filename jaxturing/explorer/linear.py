"""The dispersion curve and the phase diagram, as the page draws them."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import jax
import numpy as np

import jaxturing as jt
from jaxturing.codes import REGIMES
from jaxturing.errors import InputError, NoAnswerError
from jaxturing.explorer.messages import Page
from jaxturing.explorer.sliders import Slider
from jaxturing.explorer.subject import Subject
from jaxturing.explorer.workers import Task, Worker
from jaxturing.plotting.phases import WORD_COLOURS

_REST = 0.15  # seconds without a change, before the slower work starts
_POINTS = 160
_CELLS = 64  # along a side of the phase diagram


class Curve:
    """Searching for every state takes a while, so a moving slider follows the last one found."""

    def __init__(self, page: Page) -> None:
        self._page, self._worker = page, Worker("analysis")
        self._known: tuple[Any, list[float], np.ndarray] | None = None
        self._latest: Subject | None = None

    def update(self, subject: Subject, change: int) -> None:
        """`change` is the page's count of its changes, which the answer repeats."""
        self._latest, followed = subject, False
        with suppress(InputError, NoAnswerError):  # the full search tells why
            followed = self._follow(subject, change)

        def failed(words: str) -> None:
            if subject is self._latest:
                self._page.send("curve", change=change, failure=words)

        task = Task(lambda _: self._search(subject, change), failed)
        self._worker.submit(task, "search", _REST * followed)

    def close(self) -> None:
        self._worker.close()

    def _follow(self, subject: Subject, change: int) -> bool:
        if (known := self._known) is None or known[0] is not subject.model.function:
            return False
        model, dim, k = subject.frozen, subject.dim, known[2]
        mode = jax.device_get(jt.fastest_mode(model, dim=dim, state=known[1]))
        if mode.label in ("no state", "invalid"):
            return False
        state = np.asarray(mode.state).tolist()
        angles = {"angle": float(mode.angle), "elevation": float(mode.elevation)}
        angles = {name: x for name, x in angles.items() if np.isfinite(x)}
        if k[-1] < 1.2 * (peak := float(mode.wavenumber)) < np.inf:
            k = k * 1.6 * peak / k[-1]
        values = np.asarray(jt.dispersion(model, k, dim=dim, state=state, **angles))
        self._known = known[0], state, k
        self._send(subject, change, k, values, state, mode.label, mode.wavelength, mode.growth_rate)
        return True

    def _search(self, subject: Subject, change: int) -> None:
        analysis = jt.analyze(subject.frozen, dim=subject.dim)
        first = analysis.state
        if subject is self._latest:
            k, values = (x[:: len(x) // _POINTS] for x in first.curve)
            state = list(first.values.values())
            self._known = subject.model.function, state, k
            found = first.regime, first.wavelength, first.growth_rate
            self._send(subject, change, k, values, state, *found, len(analysis.states))

    def _send(
        self,
        subject: Subject,
        change: int,
        k: np.ndarray,
        values: np.ndarray,
        state: Sequence[float],
        regime: str,
        wavelength: Any,
        growth_rate: Any,
        states: int | None = None,
    ) -> None:
        self._page.send(
            "curve",
            change=change,
            k=k,
            growth=values.real,
            oscillates=np.abs(values.imag) > 1e-9 * np.abs(values).max(),
            state=dict(zip(subject.model.species, state, strict=True)),
            states=states,
            regime=regime,
            wavelength=wavelength,
            growth_rate=growth_rate,
            caveat=subject.caveat,
        )


class PhaseDiagram:
    def __init__(self, page: Page) -> None:
        self._page, self._worker = page, Worker("phases")
        self._asked: tuple[Any, ...] | None = None

    def update(self, subject: Subject, axes: Mapping[str, Slider], again: bool = False) -> None:
        """Moving along its own axes changes nothing."""
        model = subject.frozen
        # With every parameter in the design, other axes need no other program.
        fixed = {name: [float(x)] for name, x in model.params.items() if name not in axes}
        asked = (subject.model.function, list(axes.items()), fixed)
        if not axes or (asked == self._asked and not again):
            return
        self._asked = asked
        vary = {name: _centres(side) for name, side in axes.items()} | fixed

        def work(_: Task) -> None:
            regimes = jt.sweep(model, vary, dim=subject.dim)["regime"].reshape(_CELLS, -1)
            if asked is self._asked:
                self._page.send(
                    "phases",
                    regimes.T[::-1].astype(np.uint8).tobytes(),
                    columns=_CELLS,
                    axes=[{"name": name, **side._asdict()} for name, side in axes.items()],
                    legend=[
                        {"code": code, "word": REGIMES[code], "colour": WORD_COLOURS[REGIMES[code]]}
                        for code in np.unique(regimes)
                    ],
                )

        self._page.send("phases", pending=True)
        task = Task(work, lambda words: self._page.send("phases", failure=words))
        self._worker.submit(task, "sweep", 2 * _REST)

    def close(self) -> None:
        self._worker.close()


def _centres(side: Slider) -> list[float]:
    spaced: Any = np.geomspace if side.log else np.linspace
    return spaced(side.low, side.high, 2 * _CELLS + 1)[1::2].tolist()
