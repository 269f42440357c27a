"""Grids, kernels, and the operators that a model function calls."""

from jaxturing.space import kernels
from jaxturing.space.grid import Grid
from jaxturing.space.operators import Space

__all__ = ["Grid", "Space", "kernels"]
