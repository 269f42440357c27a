"""What the `space` argument of a model function offers."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from types import MappingProxyType

from jaxtyping import Array, ArrayLike

from jaxturing.errors import InputError
from jaxturing.space.kernels import Kernel

# What a function may ask `space` for, besides operators.
CIRCUMSTANCES = ("x", "y", "z", "t", "volume")


def needs_values(names: Sequence[str], owner: str = "the model") -> InputError:
    """The error for analysing a model that asks for these circumstances."""
    words = [{"volume": "the domain's volume"}.get(name, name) for name in names]
    flags = " ".join(f"--at {name}=…" for name in names)
    return InputError(
        f"{owner} depends on {' and '.join(words)}, so it has no uniform state of its own. Freeze "
        f"it with {flags}, or in Python with model.at({', '.join(f'{n}=…' for n in names)})."
    )


class Space(ABC):
    """Spatial operators. A simulation passes a grid's; analysis passes their exact symbols.

    `x`, `y` and `z` are each cell's position, `t` is the time, and `volume` is the domain's length,
    area or volume. On a growing domain, positions are those at the start.
    """

    dim: int
    known: Mapping[str, Array] = MappingProxyType({})  # a placed model's circumstances

    def _circumstance(self, name: str) -> Array:
        return self.known[name] if name in self.known else self._unknown(name)

    def _unknown(self, name: str) -> Array:
        raise needs_values([name])

    @property
    def x(self) -> Array:
        return self._circumstance("x")

    @property
    def y(self) -> Array:
        return self._circumstance("y")

    @property
    def z(self) -> Array:
        return self._circumstance("z")

    @property
    def t(self) -> Array:
        return self._circumstance("t")

    @property
    def volume(self) -> Array:
        return self._circumstance("volume")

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
    def diffusion(self, c: ArrayLike, f: Array, axis: int | None = None) -> Array:
        """∇·(c ∇f) in conservative form: density-dependent diffusion, or taxis.

        With an `axis`, only its part: ∂/∂x (c ∂f/∂x) for 0.
        """

    @abstractmethod
    def convolve(self, kernel: Kernel, f: Array) -> Array:
        """∫ kernel(x − s) f(s) ds. Walls reflect."""

    @abstractmethod
    def neighbours(self, f: Array) -> Array:
        """The sum of f over the nearest sites of a lattice whose spacing is 1."""

    def mean(self, f: Array) -> Array:
        """The mean of f over the domain."""
        raise NotImplementedError

    def integral(self, f: Array) -> Array:
        """∫ f over the domain."""
        return self.volume * self.mean(f)
