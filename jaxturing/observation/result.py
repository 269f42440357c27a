"""A measured wavelength, with the evidence for it."""

import dataclasses
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxturing.errors import NoAnswerError
from jaxturing.observation.data import Observation
from jaxturing.observation.resampling import box_around
from jaxturing.storage.files import PathLike

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_FINEST_SHOWN = 1e-4  # of the wavelength: no pixel size is known better
_MOST_DECIMALS = 8  # beyond these, an exponent reads better


@dataclasses.dataclass(frozen=True)
class Peak:
    """One scale of an observation.

    Attributes:
        sigmas: its height above the spectrum's background, in standard deviations.
        significant: False for a scale that is listed only because it holds much variance.
        variance: the share of the detrended variance that it holds.
        harmonic: whether it lies at an overtone of the main wavelength.
    """

    wavelength: float
    uncertainty: float
    sigmas: float
    significant: bool
    variance: float
    harmonic: bool = False


@dataclasses.dataclass(frozen=True, eq=False)
class Curves:
    """A spectrum for drawing."""

    wavelength: np.ndarray
    power: np.ndarray
    background: np.ndarray


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Measurement:
    """What `measure` returns. Lengths are in `unit`.

    Attributes:
        wavelength: the Fourier wavelength: from crest to crest, or from row to row of spots.
        uncertainty: one standard deviation. It leaves out any error in the pixel size.
        peaks: every scale found, the main one first.
        kind: spots, holes, stripes, labyrinth or mixed; None unless the data are a 2D field.
        spot_spacing: between neighbouring spots, holes or points, if packed as hexagons.
        orientation: of bands that have one, in degrees from the x axis towards the y axis.
        periods: how many wavelengths the observation spans.
        summary: for a list, its count, mean, median and standard deviation.
        groups: the measurement of each group of a table's rows, by label.
        region: where in `field` it was measured, as booleans; None if in all of it.
    """

    observation: Observation
    wavelength: float
    uncertainty: float
    peaks: tuple[Peak, ...] = ()
    kind: str | None = None
    spot_spacing: float | None = None
    orientation: float | None = None
    periods: float | None = None
    summary: Mapping[str, float] | None = None
    groups: Mapping[str, "Measurement"] = dataclasses.field(default_factory=dict)
    _curves: Curves | None = None
    region: np.ndarray | None = None

    @property
    def unit(self) -> str:
        return self.observation.unit

    @property
    def candidates(self) -> tuple[float, ...]:
        """The wavelength of every scale found, the main one first."""
        return tuple(peak.wavelength for peak in self.peaks) or (self.wavelength,)

    @property
    def field(self) -> np.ndarray | None:
        """The field as read and cropped, NaN where masked; None for points and lists."""
        return self.observation.field

    @property
    def spacing(self) -> tuple[float, ...]:
        """The distance between the points of `field`, one number an axis."""
        return self.observation.spacing

    def to_dict(self) -> dict[str, Any]:
        """What `jaxturing measure --json` prints."""
        return {
            "source": self.observation.source,
            "layout": self.observation.layout,
            "wavelength": self.wavelength,
            "uncertainty": self.uncertainty,
            "unit": self.unit,
            "candidates": list(self.candidates),
            "peaks": [dataclasses.asdict(peak) for peak in self.peaks],
            "kind": self.kind,
            "spot_spacing": self.spot_spacing,
            "orientation": self.orientation,
            "periods": self.periods,
            "pixel_size": list(self.spacing),
            "region": self._region_summary(),
            "summary": self.summary and dict(self.summary),
            "groups": {label: group.to_dict() for label, group in self.groups.items()},
            "notes": list(self.observation.notes),
        }

    def _region_summary(self) -> dict[str, Any] | None:
        if self.region is None or self.field is None:
            return None
        placement, (x, y) = self.observation.placement, box_around(self.region)
        height = self.region.shape[1]
        rows = (height - y.stop, height - y.start) if placement.from_top else (y.start, y.stop)
        ends = np.array([(x.start, x.stop), rows]) + np.c_[placement.start[:2]]
        return {
            "share": float(self.region.sum() / np.isfinite(self.field).sum()),
            "crop": ",".join(f"{start:.0f}:{end:.0f}" for start, end in ends),
        }

    def plot(self, path: PathLike | None = None, overwrite: bool = False) -> "Figure":
        """The observation with a bar one wavelength long, beside its spectrum."""
        from jaxturing.plotting.figure import finish, new_figure

        figure = new_figure(10.5, 4.4)
        self.draw(*figure.subplots(1, 2))
        return finish(figure, path, overwrite)

    def draw(self, picture_axes: "Axes", spectrum_axes: "Axes") -> None:
        """Draw the two panels of `plot` on axes of your own."""
        from jaxturing.plotting.measurement import draw_measurement

        draw_measurement(self, picture_axes, spectrum_axes)

    def __str__(self) -> str:
        """The wavelength to the second digit of its uncertainty, and six digits at most."""
        error = max(self.uncertainty, _FINEST_SHOWN * self.wavelength)
        decimals = 1 - math.floor(math.log10(error))
        shown = (
            f"{self.wavelength:.{decimals}f}"
            if 0 <= decimals <= _MOST_DECIMALS
            else f"{self.wavelength:.5g}"
        )
        return f"{shown} ± {float(f'{self.uncertainty:.2g}'):g} {self.unit}"

    def __repr__(self) -> str:
        return f"Measurement({self}, {self.kind})" if self.kind else f"Measurement({self})"


class NoPatternError(NoAnswerError):
    """`measure` found no pattern. `plot` and `to_dict` show what it looked at."""

    def __init__(
        self, message: str, observation: Observation, curves: Curves | None = None
    ) -> None:
        super().__init__(message)
        self._seen = Measurement(observation, math.nan, math.nan, _curves=curves)

    def about(self, source: str, message: str) -> "NoPatternError":
        """The same evidence, standing for several groups or frames."""
        seen = dataclasses.replace(self._seen.observation, source=source)
        return NoPatternError(message, seen, self._seen._curves)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (str(self), self._seen.observation, self._seen._curves)

    def to_dict(self) -> dict[str, Any]:
        """The keys of a measurement, with no values, and the `error`."""
        empty: dict[str, Any] = {
            "wavelength": None,
            "uncertainty": None,
            "candidates": [],
            "error": str(self),
        }
        return self._seen.to_dict() | empty

    def plot(self, path: PathLike | None = None, overwrite: bool = False) -> "Figure":
        """The observation beside its spectrum."""
        return self._seen.plot(path, overwrite)
