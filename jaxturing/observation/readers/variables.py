"""A NetCDF variable from any container, and its values by the CF conventions."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxturing.observation.readers.raster import Box

# What NetCDF leaves in cells that were never written. Bytes have no value to spare for it.
_DEFAULT_FILL = {
    "i2": -32767, "u2": 65535, "i4": -2147483647, "u4": 4294967295, "i8": -9223372036854775806,
    "u8": 18446744073709551614, "f4": 9.969209968386869e36, "f8": 9.969209968386869e36,
}  # fmt: skip


@dataclasses.dataclass(frozen=True, eq=False)
class Variable:
    """`data` has a shape and a dtype, and takes slices. `encoding` is what xarray has undone."""

    name: str
    dims: tuple[str, ...]
    data: Any
    attrs: Mapping[str, Any]
    encoding: Mapping[str, Any] | None = None  # None for a file

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.data.shape)

    @property
    def is_numeric(self) -> bool:
        return self.data.dtype.kind in "biuf"

    def text(self, key: str) -> str:
        return str(self.attrs.get(key, (self.encoding or {}).get(key, ""))).strip()

    def values(self) -> np.ndarray:
        """All of a small variable, with NaN where it is missing."""
        values = self[tuple(slice(0, n) for n in self.shape)]
        return (
            values.astype(float).filled(np.nan) if np.ma.is_masked(values) else np.asarray(values)
        )

    def __getitem__(self, box: Box) -> Any:
        values = np.asarray(self.data[box])
        if values.dtype.kind not in "iuf":
            return values
        stored = values.dtype.newbyteorder("=")
        values = values.astype(stored, copy=False)
        missing = np.zeros(values.shape, bool)
        marks = [*self._numbers("_FillValue"), *self._numbers("missing_value")]
        from_file = self.encoding is None or "source" in self.encoding
        if from_file and "_FillValue" not in self.attrs and stored.str[1:] in _DEFAULT_FILL:
            marks.append(stored.type(_DEFAULT_FILL[stored.str[1:]]))
        for mark in marks:
            with np.errstate(over="ignore"):
                missing |= values == (stored.type(mark) if stored.kind == "f" else mark)
        if stored.kind == "i" and self.text("_Unsigned").lower() == "true":
            values = values.view(stored.str.replace("i", "u"))
        scale, offset = self._packing(self.attrs)
        if (scale, offset) != (1, 0):
            values = values * np.float64(scale) + offset
        low, high = self._valid_range()
        if np.isfinite([low, high]).any():
            missing |= (values < low) | (values > high)
        return np.ma.array(values, mask=missing) if missing.any() else values

    def _numbers(self, key: str) -> np.ndarray:
        numbers = np.ravel(self.attrs.get(key, []))
        try:  # some writers give them as text
            return numbers if numbers.dtype.kind in "iuf" else numbers.astype(float)
        except ValueError:
            return np.empty(0)

    @staticmethod
    def _packing(attrs: Mapping[str, Any]) -> tuple[float, float]:
        scale, offset = attrs.get("scale_factor", 1), attrs.get("add_offset", 0)
        return float(np.ravel(scale)[0]), float(np.ravel(offset)[0])

    def _valid_range(self) -> tuple[np.float64, np.float64]:
        """In unpacked values. CF states it in packed ones, but floats beside integers are not."""
        described = {**(self.encoding or {}), **self.attrs}
        stored = np.dtype((self.encoding or {}).get("dtype", self.data.dtype))
        scale, offset = self._packing(described)
        both = self._numbers("valid_range")
        ends = (
            (both[:1], both[1:])
            if both.size == 2
            else map(self._numbers, ("valid_min", "valid_max"))
        )
        limits = [np.float64(-np.inf), np.float64(np.inf)]
        for side, end in enumerate(ends):
            if not end.size:
                continue
            if end.dtype.kind == "i" and self.text("_Unsigned").lower() == "true":
                end = end.astype(f"u{stored.itemsize}")
            if stored.kind == "f" or end.dtype.kind != "f":
                # Half a step of slack, lest unpacking round a value at the limit past it.
                limit = np.float64(
                    end.astype(stored)[0] if stored.kind == "f" else end[0] + (side - 0.5)
                )
                limits[side if scale > 0 else 1 - side] = limit * scale + offset
            else:
                limits[side] = np.float64(end[0])
        return limits[0], limits[1]


def plain_attribute(value: Any) -> Any:
    """Text as a string and one number as a scalar, however the container holds them."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.ravel()[0]
    return value.decode(errors="replace").rstrip("\0") if isinstance(value, bytes) else value
