"""The figure that every picture is drawn on, and how it is saved."""

import io
from pathlib import Path

from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from jaxturing.errors import InputError
from jaxturing.storage.files import PathLike, atomic_write, check_writable

# The Okabe–Ito colours, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, RED = "#0072B2", "#E69F00", "#009E73", "#D55E00"
PURPLE, SKY, GREY = "#CC79A7", "#56B4E9", "#777777"
COLOURS = (BLUE, ORANGE, GREEN, RED, PURPLE, SKY, GREY, "black")


class Picture(Figure):
    """A Matplotlib figure that shows itself in a notebook without pyplot's global state."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png")
        return buffer.getvalue()


def new_figure(width: float, height: float) -> Figure:
    return Picture(figsize=(width, height), dpi=110, layout="constrained")


def check_picture_path(path: PathLike, overwrite: bool = False) -> Path:
    if Path(path).suffix.lower().lstrip(".") not in FigureCanvasBase.get_supported_filetypes():
        raise InputError(f"cannot draw to {path}. End its name in .png, .pdf or .svg.")
    return check_writable(path, overwrite)


def finish(figure: Figure, path: PathLike | None, overwrite: bool = False) -> Figure:
    """The end of every `.plot(path=None, overwrite=False)`: save if asked, return the figure."""
    if path is not None:
        with atomic_write(check_picture_path(path, overwrite), overwrite) as temporary:
            figure.savefig(temporary)
    return figure
