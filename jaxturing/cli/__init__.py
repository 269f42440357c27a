"""The `jaxturing` command. Its modules import JAX inside their commands, to keep --help quick."""

from jaxturing.cli.app import main

__all__ = ["main"]
