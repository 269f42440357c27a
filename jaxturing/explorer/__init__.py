"""A live view of a model, in a browser or a notebook. It calls the public API, and draws.

`session` routes a page's messages, which `server` and `widget` carry. `static` is the page.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from jaxturing.errors import InputError

if TYPE_CHECKING:
    from jaxturing.explorer.widget import Explorer
    from jaxturing.model import Model
    from jaxturing.space import Grid

_EXTRA = ("anywidget", "starlette", "tomlkit", "traitlets", "uvicorn", "websockets")


@contextmanager
def needing_the_extra() -> Iterator[None]:
    try:
        yield
    except ModuleNotFoundError as error:
        if (missing := str(error.name).partition(".")[0]) not in _EXTRA:
            raise
        raise InputError(
            f"the explorer needs {missing}. Install jaxturing with its extra `explore`: in a "
            "checkout, pip install '.[explore]'."
        ) from None


def explore(model: "Model | str", grid: "Grid | None" = None) -> "Explorer":
    """Show a model live in a notebook, with sliders, its analysis, and fits to a photograph.

    It is the page of `jaxturing explore`, and needs the extra `explore`. Nothing runs until it is
    shown, and it waits while another cell runs.

    Args:
        model: A model, or anything that `load_model` takes.
        grid: By default the model's own domain, or else 128×128 cells that hold about ten
            wavelengths.

    Returns:
        A widget. Its `model` has the sliders' values and any edit, `run` has the frames since the
        last change, and `fit` is the last fit. `close()` ends it.

    Example:
        >>> import jaxturing as jt
        >>> explorer = jt.explore(jt.load_model("schnakenberg", dv=12))
        >>> explorer.model
        Model(schnakenberg; species u, v; a=0.1, b=0.9, du=1, dv=12)
        >>> explorer.close()
    """
    with needing_the_extra():
        from jaxturing.explorer.subject import subject_of
        from jaxturing.explorer.widget import Explorer

    return Explorer(subject_of(model, grid))
