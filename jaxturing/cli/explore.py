"""`jaxturing explore`."""

import sys
import threading
import webbrowser
from typing import Annotated

import typer

from jaxturing.cli.common import (
    BoundaryOption,
    MethodOption,
    ModelArgument,
    PresetOption,
    SetOption,
    ShapeOption,
    SizeOption,
    open_grid,
    open_model,
)


def explore(
    model: ModelArgument,
    preset: PresetOption = None,
    assignments: SetOption = None,
    shape: ShapeOption = None,
    size: SizeOption = None,
    boundary: BoundaryOption = None,
    method: MethodOption = None,
    port: Annotated[int, typer.Option(help="On 127.0.0.1; 0 picks a free one.")] = 0,
    browser: Annotated[bool, typer.Option(help="Open the page.")] = True,
) -> None:
    """Watch a model live in a browser: sliders, its analysis, and fits to a photograph."""
    from jaxturing.explorer import needing_the_extra

    with needing_the_extra():
        from jaxturing.explorer.server import Server
        from jaxturing.explorer.subject import subject_of

    chosen, grid = open_model(model, preset, assignments), None
    if shape or size or boundary or method:
        usual = None if chosen.domain.get("shape") else subject_of(chosen, None).grid().shape
        grid = open_grid(chosen, shape or usual, size, boundary, method)
    server = Server(subject_of(chosen, grid), port)
    print(server.address, flush=True)
    print("Open that address in a browser. Ctrl-C stops the explorer.", file=sys.stderr)
    if browser:  # a browser in the terminal would block
        threading.Thread(target=webbrowser.open, args=(server.address,), daemon=True).start()
    server.run()
