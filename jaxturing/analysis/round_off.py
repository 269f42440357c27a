"""How small a growth rate or a frequency must be for round-off to explain it."""

from functools import reduce
from typing import NamedTuple

from jaxturing.numerics.arrays import Array, epsilon, largest, namespace
from jaxturing.numerics.linear import Matrix

# In units of the precision. The state's round-off reaches the quietest species' rate, with a wide
# margin. In a stiff model the arithmetic on the fastest rate leaves more.
_OF_QUIETEST, _OF_FASTEST = 2e4, 32
_OF_SCAN = 200  # of the fastest rate: a scan's eigenvalues are not polished
_SPLITTING = 1e3  # times more: the frequency that round-off gives a double eigenvalue
_LEAST_BEND = 1e-6  # of the uniform growth rate: a peak that bends more is no round-off


class RoundOff(NamedTuple):
    """From a state's `fastest` rate, and that of the species that takes least part in it."""

    fastest: Array
    quietest: Array

    @property
    def rate(self) -> Array:
        """A rate that cannot be told from zero."""
        return largest([self._of_state, self.of_wave(self.fastest)])

    @property
    def frequency(self) -> Array:
        """A mode that turns more slowly is stationary."""
        return largest([_SPLITTING * self._of_state, self.scan, self.rate])

    @property
    def scan(self) -> Array:
        """The most that a growth rate in a scan is likely to be out."""
        return min(_OF_SCAN * epsilon(), 1e-7) * self.fastest

    def bend(self, uniform_growth: Array) -> Array:
        """The least that makes a peak. A slow mode's whole curve can lie within `scan`."""
        least = self.scan * self.quietest / self.fastest
        return namespace(least).clip(_LEAST_BEND * abs(uniform_growth), least, self.scan)

    @staticmethod
    def of_wave(frequency: Array) -> Array:
        """In the growth rate of a mode with this frequency, which for short waves is huge."""
        return _OF_FASTEST * epsilon() * abs(frequency)

    @property
    def _of_state(self) -> Array:
        return min(_OF_QUIETEST * epsilon(), 1e-5) * self.quietest


def quietest_rate(jacobian: Matrix, fastest: Array) -> Array:
    """The least of the species' own rates. An entry times its mirror image is a squared rate."""
    xp, n = namespace(fastest), range(len(jacobian))
    squares = [largest(abs(jacobian[i][j] * jacobian[j][i]) for j in n) for i in n]
    return xp.sqrt(reduce(xp.minimum, squares, fastest * fastest))
