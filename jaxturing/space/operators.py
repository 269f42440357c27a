"""What the `space` argument of a model function offers."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from jaxtyping import Array, ArrayLike

from jaxturing.space.kernels import Kernel


class Space(ABC):
    """Spatial operators. A simulation passes a grid's; analysis passes their exact symbols."""

    dim: int

    @abstractmethod
    def laplacian(self, f: Array) -> Array:
        """∇²f."""

    @abstractmethod
    def gradient(self, f: Array) -> Array:
        """∇f, with the components along the first axis: `space.gradient(f)[0]` is ∂f/∂x."""

    @abstractmethod
    def divergence(self, flux: Array | Sequence[Array]) -> Array:
        """∇·flux, for a vector laid out like a gradient. Nothing crosses a no-flux wall."""

    @abstractmethod
    def diffusion(self, c: ArrayLike, f: Array) -> Array:
        """∇·(c ∇f) in conservative form: density-dependent diffusion, or taxis."""

    @abstractmethod
    def convolve(self, kernel: Kernel, f: Array) -> Array:
        """∫ kernel(x − s) f(s) ds. Walls reflect."""

    @abstractmethod
    def neighbours(self, f: Array) -> Array:
        """The sum of f over the nearest sites of a lattice whose spacing is 1."""
