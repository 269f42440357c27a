"""The explorer in a notebook, where the kernel's own channel carries its messages."""

from typing import TYPE_CHECKING, Any

import anywidget

from jaxturing.explorer.assets import bundle, static
from jaxturing.explorer.session import Session
from jaxturing.explorer.subject import Subject
from jaxturing.model import Model

if TYPE_CHECKING:
    from jaxturing.fitting.result import Fit
    from jaxturing.simulation.run import Run


class Explorer(anywidget.AnyWidget):
    """What `explore` returns."""

    _esm = bundle("notebook")
    _css = static("explorer.css")

    def __init__(self, subject: Subject) -> None:
        self._session = Session(subject, lambda entries, payload: self.send(entries, [payload]))
        super().__init__()
        self.on_msg(self._receive)

    def _receive(self, _: Any, entries: Any, buffers: list[Any]) -> None:
        self._session.receive(entries, bytes(buffers[0]) if buffers else b"")

    @property
    def model(self) -> Model:
        """With the sliders' values, and any edit."""
        return self._session.subject.model

    @property
    def run(self) -> "Run | None":
        """The frames since the last change; None before the first."""
        return self._session.player.run

    @property
    def fit(self) -> "Fit | None":
        return self._session.photograph.fit

    def close(self) -> None:
        self._session.close()
        super().close()

    def __repr__(self) -> str:
        return f"Explorer({self.model!r})"
