"""A picture from the page: its upload, its wavelength, and fits to it."""

import re
import tempfile
from collections.abc import Callable
from pathlib import Path
from time import monotonic
from typing import TYPE_CHECKING, Any

import numpy as np

import jaxturing as jt
from jaxturing.errors import InputError, NoAnswerError
from jaxturing.explorer.messages import MAX_UPLOAD, Page, Request
from jaxturing.explorer.script import call, loading
from jaxturing.explorer.subject import Subject
from jaxturing.explorer.workers import Task, Worker
from jaxturing.expressions.tokens import printable

if TYPE_CHECKING:
    from jaxturing.fitting.result import Fit
    from jaxturing.observation import Measurement

# By the page's word for each: the public function, and its options.
METHODS: dict[str, tuple[str, dict[str, str]]] = {
    "linear": ("fit_wavelength", {}),
    "simulation": ("fit_wavelength", {"match": "simulation"}),
    "pattern": ("fit_pattern", {}),
}
_PREVIEW = 400  # pixels along a side, at most
_BETWEEN_REPORTS = 0.1  # seconds


class Photograph:
    """The upload stays in memory. Its name is only shown, and is never a path."""

    def __init__(self, page: Page) -> None:
        self._page, self._worker = page, Worker("fit")
        self._name, self._data = "", b""
        self._incoming: bytearray | None = None
        self._measured: tuple[Measurement, str] | None = None
        self._shown: list[tuple[str, bytes, dict[str, Any]]] = []
        self.fit: Fit | None = None
        self.code = ""  # that repeats the fit

    def close(self) -> None:
        self._worker.close()

    def greet(self) -> None:
        for kind, payload, entries in self._shown:
            self._page.send(kind, payload, **entries)

    def cancel(self) -> None:
        self._worker.cancel()
        self._page.send("progress", label=None)

    def upload(self, request: Request) -> None:
        """One piece. The last has the file measured."""
        size, offset = request.number("size", 0), request.number("offset", 0)
        data, self._incoming = self._incoming if offset else bytearray(), None
        if data is None:  # the rest of one that was refused
            return
        if (most := max(size, len(data) + len(request.payload))) > MAX_UPLOAD:
            raise InputError(
                f"the file has {most / 2**20:.1f} MiB, and the page takes {MAX_UPLOAD >> 20}. Crop "
                "or shrink it, or use jaxturing measure."
            )
        if offset != len(data):
            raise InputError("a piece of the file was lost. Choose it again.")
        data += request.payload
        if len(data) < size:
            self._incoming = data
            return
        name = re.split(r"[/\\]", printable(request.get("name", str)))[-1][-120:]
        self._name, self._data = name or "picture", bytes(data)
        self.measure(request)

    def measure(self, request: Request) -> None:
        if not self._name:
            return
        name, data = self._name, self._data
        unit = printable(request.get("unit", str)).strip()[:20] or None
        options: dict[str, Any] = {"pixel_size": request.optional("pixel_size"), "unit": unit}
        self._measured, self._shown, self.fit, self.code = None, [], None, ""

        def work(task: Task) -> None:
            found = _measured(name, data, options, task)
            task.check()
            self._measured = found, call("jt.measure", repr(name), **options)
            pixels, about = _preview(found)
            summary = {"text": str(found), "wavelength": found.wavelength, "kind": found.kind}
            notes = [*task.warnings, *found.observation.notes]
            self._show(
                "picture", pixels, name=name, unit=found.unit, notes=notes, **summary, **about
            )

        self._page.send("picture", name=name)
        self._start(work, f"Measuring {name}")

    def start_fit(self, request: Request, subject: Subject, done: Callable[["Fit"], None]) -> None:
        if self._measured is None:
            raise InputError("there is nothing to fit yet. Choose a picture that has a pattern.")
        (observed, reading), free = self._measured, [str(x) for x in request.get("free", list)]
        if not free:
            raise InputError("no parameter is free. Tick at least one.")
        function, options = METHODS[request.choice("method", METHODS)]
        model = subject.frozen
        start = loading(model)

        def work(task: Task) -> None:
            fit = getattr(jt, function)(model, observed, free, progress=True, **options)
            task.check()
            fitting = call(f"jt.{function}", "start", "observed", repr(free), **options)
            self.fit = fit
            self.code = f"\nstart = {start}\nobserved = {reading}\nfit = {fitting}\nprint(fit)\n"
            said = [words for words in task.warnings if not any(x in words for x in fit.objections)]
            self._shown = self._shown[:1]
            self._show(
                "fit",
                b"",
                warnings=said,
                whole=function == "fit_pattern",
                **{key: getattr(fit, key) for key in _REPORTED},
            )
            done(fit)

        self._start(work, "Preparing the fit")

    def _show(self, kind: str, payload: bytes, /, **entries: Any) -> None:
        self._shown.append((kind, payload, entries))
        self._page.send("progress", label=None)
        self._page.send(kind, payload, **entries)

    def _start(self, work: Callable[[Task], None], first: str) -> None:
        reported = 0.0

        def progress(label: str, share: float | None) -> None:
            nonlocal reported
            if not share or monotonic() > reported + _BETWEEN_REPORTS:
                reported = monotonic()
                self._page.send("progress", label=label, share=share)

        def failed(words: str) -> None:
            self._page.send("progress", label=None)
            self._page.problem("photograph")(words)

        self._worker.cancel()
        progress(first, None)
        self._worker.submit(Task(work, failed, progress))


_REPORTED = (
    *("parameters", "start", "intervals", "constrained", "unconstrained", "scale", "unit"),
    *("simulated_wavelength", "simulated_pattern", "explained", "objections"),
)


def _measured(name: str, data: bytes, options: dict[str, Any], task: Task) -> "Measurement":
    suffix = re.search(r"\.[A-Za-z0-9]{1,5}$", name)
    with tempfile.TemporaryDirectory(prefix="jaxturing-") as folder:
        path = Path(folder, f"upload{suffix[0] if suffix else ''}")
        path.write_bytes(data)
        try:
            return jt.measure(path, **options)
        except (InputError, NoAnswerError) as error:
            raise InputError(str(error).replace(str(path), name)) from None
        finally:
            task.warnings[:] = [words.replace(str(path), name) for words in task.warnings]


def _preview(found: "Measurement") -> tuple[bytes, dict[str, Any]]:
    """RGBA rows from the top, of what was read; nothing unless that is a plane."""
    field, colours = found.field, found.observation.colours
    if field is None or field.ndim != 2:
        return b"", {}
    every = slice(None, None, -(-max(field.shape) // _PREVIEW))
    shown = (field[..., None].repeat(3, -1) if colours is None else colours)[every, every]
    known = np.isfinite(field[every, every])[..., None]
    low, high = np.nanpercentile(shown, [0.5, 99.5])
    levels = np.nan_to_num(np.clip((shown - low) / (high - low or 1), 0, 1))
    image = (255 * np.concatenate([levels, known], -1)).astype(np.uint8).swapaxes(0, 1)[::-1]
    size = np.multiply(field.shape, found.spacing)
    return image.tobytes(), {"columns": image.shape[1], "size": size}
