"""What `balloon` returns."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import numpy as np

from jaxturing.errors import InputError, NoAnswerError, positive
from jaxturing.model import Model
from jaxturing.numerics.arrays import as_list, is_traced
from jaxturing.numerics.threads import one_blas_thread
from jaxturing.simulation.steady.bands import Edge
from jaxturing.storage import formats
from jaxturing.storage.files import PathLike

if TYPE_CHECKING:
    import xarray
    from matplotlib.figure import Figure


_OF_BALLOON = (
    "parameter",
    "range",
    "wavelengths",
    "dim",
    "kind",
    "present",
    "length",
    "stable_peaks",
    "notes",
)


class BoundaryPoint(NamedTuple):
    """On the `side` short or long of one stable `band`. Patterns travel along x at `speed`.

    `kind` is eckhaus, zigzag, period doubling, hopf, fold, transverse, modulation, branch point or
    onset; or limit, stall or neutral, where the search ended and the pattern was still stable.
    """

    value: float
    wavelength: Any
    side: str
    kind: str
    band: int
    speed: float


class Span(NamedTuple):
    """Wavelengths at one value. Those of one `band` join up from value to value."""

    value: float
    short: float
    long: float
    band: int


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Balloon:
    """Where patterns of one `kind` exist and are stable, at the `values` of a `parameter`.

    - `boundary`: the stable region's edge, as a `BoundaryPoint` for each side at each value.
    - `stable_wavelengths`: (low, high) at the parameter's `present` value, or None. If there are
      several `stable_bands`, it is the one nearest to the fastest mode.
    - `existence`, `neutral`: each `Span` in which there is a pattern, stable or not; and pairs of a
      value and a wavelength that neither grows nor decays on the uniform state.
    - `stable_peaks`: on a ring of that `length`, if one was given.
    - `data`: all of it as an `xarray.DataTree`.
    """

    name: str
    parameter: str
    range: tuple[float, float]
    wavelengths: tuple[float, float]
    dim: int
    kind: str
    present: float
    values: list[float]
    existence: list[Span]
    neutral: list[tuple[float, float]]
    length: float | None
    stable_peaks: list[int] | None
    notes: list[str]
    model: Model | None
    _points: list[BoundaryPoint]
    _now: list[BoundaryPoint]
    _edges: dict[BoundaryPoint, Edge] = field(default_factory=dict)

    def _smooth(self, point: BoundaryPoint, fixed: Sequence[str] = ()) -> Any:
        """Its wavelength, with derivatives in the parameters that are being differentiated."""
        wavelength, params = point.wavelength, self.model.params if self.model else {}
        for name, value in params.items():
            if is_traced(value) and name not in fixed:
                with one_blas_thread():
                    slope = -self._edges[point].slope(name) * point.wavelength**2 / (2 * math.pi)
                if not math.isfinite(slope):
                    raise NoAnswerError(
                        f"the {point.kind} edge at {self.parameter} = {point.value:.7g} has no "
                        f"derivative in {name}. Take it at another value."
                    )
                wavelength = wavelength + slope * _change(value)
        return wavelength

    @cached_property
    def boundary(self) -> list[BoundaryPoint]:
        return [x._replace(wavelength=self._smooth(x, [self.parameter])) for x in self._points]

    @property
    def stable_wavelengths(self) -> tuple[Any, Any] | None:
        return (self._smooth(self._now[0]), self._smooth(self._now[1])) if self._now else None

    @property
    def stable_bands(self) -> list[tuple[float, float]]:
        return sorted(span[1:3] for span in _spans(self._now))

    @property
    def stable(self) -> list[Span]:
        return _spans(self._points)

    def to_dict(self) -> dict[str, Any]:
        """What `jaxturing balloon --json` prints."""
        plain = ("parameter", "range", "wavelengths", "dim", "kind", "present", "values")
        return {
            "model": self.name,
            **{name: getattr(self, name) for name in plain},
            "stable_wavelengths": [point.wavelength for point in self._now[:2]] or None,
            "edges": [point.kind for point in self._now[:2]] or None,
            "stable_bands": self.stable_bands,
            "boundary": [point._asdict() for point in self._points],
            "existence": [span._asdict() for span in self.existence],
            **{
                name: getattr(self, name) for name in ("neutral", "length", "stable_peaks", "notes")
            },
        }

    @property
    def data(self) -> "xarray.DataTree":
        import xarray

        from jaxturing.simulation.steady.storage import root, table

        groups = {
            "boundary": table(self._points, BoundaryPoint._fields, "point"),
            "present": table(self._now, BoundaryPoint._fields, "point"),
            "existence": table(self.existence, Span._fields, "point"),
            "neutral": table(self.neutral, ("value", "wavelength"), "point"),
        }
        top = root(self, formats.BALLOON, _OF_BALLOON).assign(rows=("row", self.values))
        return xarray.DataTree.from_dict(
            {"/": top} | {k: xarray.Dataset(x) for k, x in groups.items()}
        )

    def save(self, path: PathLike, overwrite: bool = False) -> None:
        """Write a NetCDF file, which `load_balloon` and xarray open."""
        from jaxturing.simulation.steady.storage import write

        write(self.data, path, overwrite)

    def plot(
        self,
        path: PathLike | None = None,
        overwrite: bool = False,
        *,
        observed: Any = (),
        at: Any = None,
    ) -> "Figure":
        """With `observed` wavelengths in the model's unit; as points if seen `at` values."""
        from jaxturing.plotting.balloon import balloon_figure
        from jaxturing.plotting.figure import finish

        lengths = observed_lengths(observed)
        if at is not None and np.size(at) not in (1, len(lengths)):
            raise InputError(f"at has {np.size(at)} values. Give one for each wavelength.")
        return finish(balloon_figure(self, self._points, lengths, at), path, overwrite)

    def __repr__(self) -> str:
        head = f"Balloon of {self.name} ({self.kind}, {self.dim}D)."
        head += f" At {self.parameter} = {self.present:.6g}"
        bands = [
            f"{a.wavelength:.5g} ({a.kind}) to {b.wavelength:.5g} ({b.kind})"
            for a, b in zip(self._now[::2], self._now[1::2], strict=True)
        ]
        found = (
            f" the stable wavelengths are {' and '.join(bands)}."
            if bands
            else " none from {:.4g} to {:.4g} is stable.".format(*self.wavelengths)
        )
        peaks = [f"Stable numbers of peaks: {self.stable_peaks}"] * (self.length is not None)
        return "\n".join([head + found, *peaks, *self.notes])


def observed_lengths(observed: Any) -> np.ndarray:
    """Of numbers or measurements. One of a list gives every wavelength in it."""

    def own(item: Any) -> Any:
        listed = getattr(getattr(item, "observation", item), "wavelengths", None)
        return getattr(item, "wavelength", item) if listed is None else listed

    try:
        lengths = np.hstack(
            [[], *(np.ravel(own(item)).astype(float) for item in as_list(observed))]
        )
    except (TypeError, ValueError):
        raise InputError(f"observed = {observed!r} is not valid. Give wavelengths.") from None
    for length in lengths[~(lengths > 0) | np.isinf(lengths)][:1]:
        positive("wavelength", float(length))
    return lengths


@jax.custom_jvp
def _change(value: Any) -> Any:
    return 0 * value


@_change.defjvp
def _change_jvp(primals: tuple, tangents: tuple) -> tuple:
    if is_traced(primals):
        raise InputError("a balloon's edges have first derivatives only. Difference those.")
    return 0 * primals[0], tangents[0]


def _spans(points: list[BoundaryPoint]) -> list[Span]:
    pairs = zip(points[::2], points[1::2], strict=True)
    return [Span(a.value, a.wavelength, b.wavelength, a.band) for a, b in pairs]


def load_balloon(path: PathLike) -> Balloon:
    """Open the balloon that `Balloon.save` or `jaxturing balloon --out` wrote.

    Args:
        path: The NetCDF file.

    Returns:
        The `Balloon`.

    Example:
        >>> import jaxturing as jt
        >>> jt.balloon(jt.load_model("guin"), "d22", (5.5, 6), rows=2).save("balloon.nc")
        >>> [round(length, 1) for length in jt.load_balloon("balloon.nc").stable_wavelengths]
        [7.6, 9.9]
    """
    from jaxturing.simulation.steady.storage import decoded, model_in, read, rows

    def build(path: Path, tree: Any) -> Balloon:
        return Balloon(
            **decoded(tree.attrs, _OF_BALLOON),
            name=tree.attrs["model"],
            values=tree["rows"].values.tolist(),
            existence=[Span(*row) for row in rows(tree["existence"], Span._fields)],
            neutral=rows(tree["neutral"], ("value", "wavelength")),
            model=model_in(path, tree),
            _points=[BoundaryPoint(*row) for row in rows(tree["boundary"], BoundaryPoint._fields)],
            _now=[BoundaryPoint(*row) for row in rows(tree["present"], BoundaryPoint._fields)],
        )

    return read(path, formats.BALLOON, build)
