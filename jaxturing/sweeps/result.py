"""The result of a sweep."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from jaxturing.codes import SWEEP_CODES, sweep_words
from jaxturing.errors import InputError, unknown_name, warn
from jaxturing.storage.files import PathLike
from jaxturing.sweeps.linear import Analyser
from jaxturing.sweeps.plane import cut, turing_boundary

if TYPE_CHECKING:
    import xarray
    from matplotlib.figure import Figure

_READ_AT_ONCE = 2**24


@jax.tree_util.register_pytree_node_class
class Sweep:
    """The variables of every member.

    - `data`: an `xarray.Dataset`, read on demand if the sweep has a store.
    - `result[name]`: one variable as a plain array, which `jit` and `grad` can trace.
    - `labels(name)`, `counts(name)`: a coded variable, such as `regime`, in words.
    """

    def __init__(self, data: Any, analyser: Analyser | None = None, resumed: int = 0) -> None:
        self._data, self._analyser, self._resumed = data, analyser, resumed

    def tree_flatten(self) -> tuple[tuple[dict[str, Any]], None]:
        return ({name: self[name] for name in self._data},), None

    @classmethod
    def tree_unflatten(cls, _: None, children: Any) -> "Sweep":
        return cls(*children)

    @property
    def data(self) -> "xarray.Dataset":
        if isinstance(self._data, dict):
            raise InputError(
                'a sweep made under jit, vmap or grad has only plain arrays: result["wavelength"].'
            )
        return self._data

    def __getitem__(self, name: str) -> Any:
        if name not in self._data:
            raise unknown_name("variable", name, self._data)
        return self._data[name] if isinstance(self._data, dict) else self._data[name].values

    def _words(self, name: str) -> tuple[str, ...]:
        if name not in SWEEP_CODES or name not in self._data:
            raise unknown_name(
                "coded variable", name, [key for key in SWEEP_CODES if key in self._data]
            )
        return sweep_words(name)

    def labels(self, name: str = "regime") -> np.ndarray:
        """The word for each member's code."""
        return np.array(self._words(name))[self[name]]

    def counts(self, name: str = "regime") -> dict[str, int]:
        """How many members, or runs, have each word. Words with none are left out."""
        words, codes = self._words(name), self._data[name]
        rows = max(_READ_AT_ONCE // math.prod(codes.shape[1:]), 1)
        totals = np.zeros(len(words), int)
        for row in range(0, len(codes), rows):
            totals += np.bincount(np.ravel(codes[row : row + rows]) % len(words), None, len(words))
        return {word: int(total) for word, total in zip(words, totals, strict=True) if total}

    def boundary(self, at: Mapping[str, float] | None = None) -> list[np.ndarray]:
        """The edge of the Turing regime, as curves: arrays of (x, y) in the first two parameters.

        `at` fixes parameters at the grid value nearest to the one given. A sweep from `load_sweep`
        has no model with which to refine the points, so they lie midway between members.
        """
        return turing_boundary(cut(self.data, at), self._analyser)

    def plot(
        self,
        path: PathLike | None = None,
        overwrite: bool = False,
        *,
        colour: str | None = None,
        at: Mapping[str, float] | None = None,
    ) -> "Figure":
        """A phase diagram with wavelength contours and the boundary; for one parameter, curves.

        `colour` names a variable: by default the simulated or predicted pattern, else the regime.
        """
        from jaxturing.plotting.figure import finish
        from jaxturing.sweeps.pictures import phase_diagram

        return finish(phase_diagram(cut(self.data, at), colour, self._analyser), path, overwrite)

    def mosaic(
        self,
        path: PathLike | None = None,
        overwrite: bool = False,
        *,
        species: str | None = None,
        at: Mapping[str, float] | None = None,
    ) -> "Figure":
        """The first seed's final fields of one species, by default the first, side by side."""
        from jaxturing.plotting.figure import finish
        from jaxturing.sweeps.pictures import mosaic

        return finish(mosaic(cut(self.data, at), species), path, overwrite)

    def to_dict(self) -> dict[str, Any]:
        data = self.data
        coded = {name: self.counts(name) for name in SWEEP_CODES if name in data}
        return {
            "model": data.attrs["model"],
            "members": data["regime"].size,
            "shape": dict(data["regime"].sizes),
            "counts": coded.pop("regime"),
            **coded,
            "resumed": self._resumed,
        }

    def __repr__(self) -> str:
        if isinstance(self._data, dict):
            return f"Sweep({', '.join(self._data)})"
        sides = ", ".join(f"{name}: {n}" for name, n in self.data["status"].sizes.items())
        counts = ", ".join(f"{count:,} {word}" for word, count in self.counts().items())
        return f"Sweep({self.data.attrs['model']}; {sides}; {counts})"


def load_sweep(path: PathLike) -> Sweep:
    """Open a sweep's store. Members that an interrupted sweep did not reach are `pending`.

    Args:
        path: The Zarr store that was `sweep`'s `out`.

    Returns:
        The `Sweep`, whose variables are read on demand.

    Example:
        The Brusselator's Turing onset is at b = 6.71.

        >>> import jaxturing as jt
        >>> _ = jt.sweep(jt.load_model("brusselator"), {"b": [6.6, 6.8]}, out="sweep.zarr")
        >>> jt.load_sweep("sweep.zarr").counts("regime")
        {'stable': 1, 'turing': 1}
    """
    from jaxturing.sweeps.disk import open_store

    result = Sweep(open_store(Path(path)))
    if pending := result.counts("status").get("pending"):
        warn(f"{path} is unfinished: {pending:,} results are pending. Run the same sweep again.")
    return result
