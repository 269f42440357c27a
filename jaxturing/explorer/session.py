"""One page's state, and what each of its messages does."""

import re
import tempfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from matplotlib import colormaps

from jaxturing.errors import InputError
from jaxturing.explorer.linear import Curve, PhaseDiagram
from jaxturing.explorer.messages import MAX_UPLOAD, Page, Request
from jaxturing.explorer.model_text import ORIGIN, numbers_of, text_of
from jaxturing.explorer.photograph import Photograph
from jaxturing.explorer.player import Player
from jaxturing.explorer.sliders import first_axes, slider, sliders
from jaxturing.explorer.subject import Subject
from jaxturing.explorer.workers import Task, Worker

if TYPE_CHECKING:
    from jaxturing.fitting.result import Fit

_MOST_ZOOM = (-2, 8)
_TEXT_AFTER = 0.2  # seconds of rest, before the editor gets a slider's value


class Session:
    """`receive` returns at once. Requests are then met in order, and slow work is handed on."""

    def __init__(self, subject: Subject, deliver: Callable[[dict[str, Any], bytes], None]) -> None:
        self.subject, self._page, self._worker = subject, Page(deliver), Worker("requests")
        self.player, self.photograph = Player(subject, self._page), Photograph(self._page)
        self._curve, self._phases = Curve(self._page), PhaseDiagram(self._page)
        self._zoom = self._change = 0
        self._sliders, self._axes = (
            sliders(subject.model),
            first_axes(subject.model, subject.shaping),
        )
        self._usual = numbers_of(subject.model)  # what a preset leaves unsaid
        # What each message does, and the panel that shows its errors.
        self._handlers: dict[str, tuple[Callable[[Request], None], str]] = {
            "hello": (self._greet, "page"),
            "set": (self._set, "parameters"),
            "preset": (self._preset, "parameters"),
            "edit": (self._edit, "equations"),
            "view": (self._view, "pattern"),
            "restart": (self._restart, "pattern"),
            "paint": (self._paint, "pattern"),
            "axes": (self._choose_axes, "phases"),
            "zoom": (self._rescale, "phases"),
            "upload": (self.photograph.upload, "photograph"),
            "measure": (self.photograph.measure, "photograph"),
            "fit": (self._fit, "photograph"),
            "cancel": (lambda _: self.photograph.cancel(), "photograph"),
            "export": (self._export, "page"),
        }

    def receive(self, entries: Any, payload: bytes = b"") -> None:
        request = Request(entries, payload)
        try:
            if request.get("type", str) == "seen":
                return self.player.seen(int(request.number("number")))
            handle, panel = self._handlers[request.choice("type", self._handlers)]
        except InputError as error:
            return self._page.problem("page")(str(error))
        self._worker.submit(Task(lambda _: handle(request), self._page.problem(panel)))

    def close(self) -> None:
        for part in (self._worker, self.player, self.photograph, self._curve, self._phases):
            part.close()

    def _greet(self, _: Request) -> None:
        self._change = 0
        self._describe()
        self.player.greet()
        self.photograph.greet()
        self._analyse(again=True)

    def _describe(self) -> None:
        model = self.subject.model
        self._page.send(
            "model",
            colormaps["viridis"](range(256), bytes=True).tobytes(),
            name=model.name,
            source=model.source,
            species=model.species,
            presets=list(model.presets),
            text=text_of(model),
            resizable=self.subject.resizable,
            side=self.subject.side,
            most_upload=MAX_UPLOAD,
        )
        self._send_values()

    def _send_values(self) -> None:
        self._page.send(
            "values",
            change=self._change,
            values=numbers_of(self.subject.model),
            sliders={name: side._asdict() for name, side in self._sliders.items()},
            axes=self._axes,
        )

    def _analyse(self, again: bool = False) -> None:
        self._curve.update(self.subject, self._change)
        self._phases.update(self.subject, {k: self._sliders[k] for k in self._axes}, again)

    def _adopt(self, subject: Subject, restart: bool = False) -> None:
        """A slider's range stays for as long as it holds the value."""
        model, before = subject.model, self.subject.model
        self.subject, values = subject, numbers_of(model)
        kept = {
            name: side
            for name, side in self._sliders.items()
            if name in values and side.low <= values[name] <= side.high
            if model.ranges[name] == before.ranges[name]
        }
        self._sliders = {k: kept.get(k) or slider(model, k, self._zoom) for k in values}
        if not set(self._axes) <= values.keys() or len(self._axes) < 2:
            self._axes = first_axes(model, subject.shaping)
        self._send_values()
        self._analyse()
        (self.player.restart if restart else self.player.change)(subject)
        task = Task(lambda _: self._send_text(), self._page.problem("equations"))
        self._worker.submit(task, "text", _TEXT_AFTER)

    def _send_text(self) -> None:
        self._page.send("text", text=text_of(self.subject.model))

    def _set(self, request: Request) -> None:
        self._change = int(request.number("change"))
        try:
            subject = self.subject.set(request.numbers("values"))
        except InputError:
            self._send_values()
            raise
        self._adopt(subject)

    def _preset(self, request: Request) -> None:
        presets = self.subject.model.presets
        subject = self.subject.set(self._usual | presets[request.choice("name", presets)])
        self._sliders = {}
        self._adopt(subject, restart=True)

    def _edit(self, request: Request) -> None:
        try:
            subject = self.subject.edited(
                request.get("text", str), request.get("base", str | None) or ""
            )
        except InputError as error:
            place = re.match(rf"{ORIGIN}, line (\d+)[,:] ", str(error))
            words, line = (
                (str(error)[place.end() :], int(place[1])) if place else (str(error), None)
            )
            return self._page.send("problem", panel="equations", text=words, line=line)
        self._usual = numbers_of(subject.model)
        self._adopt(subject)
        self._describe()

    def _view(self, request: Request) -> None:
        species = request.choice("species", self.subject.model.species)
        speed = 2.0 ** round(request.number("speed", -8, 8))
        self.player.view(request.get("playing", bool), species, speed)

    def _restart(self, request: Request) -> None:
        subject = replace(self.subject, side=request.optional("side"))
        subject.grid()  # refuses a bad size
        self._adopt(subject, restart=True)

    def _paint(self, request: Request) -> None:
        ends = [[request.number(axis + end, 0, 1) for axis in "xy"] for end in "01"]
        self.player.paint(request.number("value"), request.number("radius", 0, 1), *ends)

    def _choose_axes(self, request: Request) -> None:
        x, y = (request.choice(axis, self._sliders) for axis in "xy")
        self._axes = [x, y] if x != y else self._axes[::-1]
        self._send_values()
        self._analyse()

    def _rescale(self, request: Request) -> None:
        zoom = self._zoom + round(request.number("by", -1, 1))
        self._zoom = min(max(zoom, _MOST_ZOOM[0]), _MOST_ZOOM[1])
        self._sliders = sliders(self.subject.model, self._zoom)
        self._send_values()
        self._analyse()

    def _fit(self, request: Request) -> None:
        fitted = self.subject.model.function

        def adopt(fit: "Fit") -> None:
            if self.subject.model.function is not fitted:
                raise InputError("the equations changed during the fit, so the sliders stay.")
            values = {k: float(f"{x:.6g}") for k, x in fit.parameters.items() if k in self._sliders}
            self._adopt(self.subject.set(values), restart=True)

        def done(fit: "Fit") -> None:
            self._worker.submit(Task(lambda _: adopt(fit), self._page.problem("photograph")))

        self.photograph.start_fit(request, self.subject, done)

    def _export(self, request: Request) -> None:
        what = request.choice("what", ("model", "run", "script", "fit"))
        stem = re.sub(r"[^\w-]+", "_", self.subject.model.name).strip("_-")[:60] or "model"

        def send(ending: str, content: bytes) -> None:
            self._page.send("file", content, name=stem + ending)

        if what == "model":
            if (text := text_of(self.subject.model)) is None:
                raise InputError("this model is a Python function. Export the run or the script.")
            send(".toml", text.encode())
        elif what == "fit":
            if self.photograph.fit is None:
                raise InputError("there is no fit yet. Fit a picture first.")
            send("_fit.json", _saved(self.photograph.fit, "fit.json"))
        elif what == "run":
            self.player.between_frames(
                lambda: send(".nc", _saved(self.player.need_run(), "run.nc")), "page"
            )
        else:
            self.player.between_frames(
                lambda: send("_repeat.py", self.player.script(self.photograph.code).encode()),
                "page",
            )


def _saved(result: Any, name: str) -> bytes:
    with tempfile.TemporaryDirectory(prefix="jaxturing-") as folder:
        result.save(path := Path(folder, name))
        return path.read_bytes()
