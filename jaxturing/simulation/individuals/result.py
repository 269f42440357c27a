"""The result of the individual-based model, and its NetCDF form."""

import json
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxturing import __version__
from jaxturing.errors import whole_number
from jaxturing.simulation.individuals.realisation import COMPLETE, Realisation
from jaxturing.simulation.individuals.setting import SPECIES, Setting
from jaxturing.storage import formats
from jaxturing.storage.files import PathLike, atomic_write

if TYPE_CHECKING:
    import xarray
    from matplotlib.figure import Figure

BySpecies = dict[str, np.ndarray]


@dataclass(frozen=True, repr=False)
class IndividualRuns:
    """Realisations of the individual-based model. Each array's first axis is the realisation.

    - `status`: `complete`, `predators extinct`, `prey extinct` or `capped`; `end`: the last step.
    - `counts[species]`: the number alive at steps 0, 1, …; `mean_field` has the numbers expected.
    - `density[species]`: individuals for each unit of length or area, at `times`.
    - `structure[species]`: S at each of `q`, the waves a side, averaged over the last steps.
    - `q_max[species]`: the paper's q_M, where S is greatest: in a pattern, the number of peaks.
    - `contrast[species]`: that wave's strength, from near 0 (even) to 1 (sharp spikes).
    - `positions[species]`: if kept, a last array (individuals, dim) for each realisation.

    Steps that a realisation did not reach hold NaN. After an extinction the structure, `q_max` and
    `contrast` are NaN too; a capped realisation has those of the step at which it stopped.
    """

    status: tuple[str, ...]
    end: np.ndarray
    counts: BySpecies
    density: BySpecies
    structure: BySpecies
    q_max: BySpecies
    contrast: BySpecies
    positions: dict[str, list[np.ndarray]] | None
    seconds: float
    _setting: Setting

    @property
    def ok(self) -> np.ndarray:
        """Which realisations reached the last step with both species alive."""
        return np.array(self.status) == COMPLETE

    @property
    def times(self) -> np.ndarray:
        return self._setting.times

    @property
    def q(self) -> np.ndarray:
        return np.arange(1, self.structure["prey"].shape[1] + 1)

    @property
    def mean_field(self) -> dict[str, float]:
        return self._setting.mean_field

    @property
    def blur(self) -> float:
        """Only neighbours within this distance of a range's edge can be miscounted."""
        return self._setting.blur

    @property
    def data(self) -> "xarray.Dataset":
        import xarray

        setting = self._setting
        axes = ("x", "y")[: setting.dim]
        variables: dict[str, Any] = {}
        for suffix, dims, arrays in (
            ("", ("time", *axes), self.density),
            ("_count", ("step",), self.counts),
            ("_structure", ("q",), self.structure),
            ("_q_max", (), self.q_max),
            ("_contrast", (), self.contrast),
        ):
            variables |= {name + suffix: (("realisation", *dims), arrays[name]) for name in SPECIES}
        variables |= {
            "status": ("realisation", list(self.status)),
            "end": ("realisation", self.end),
        }
        coordinates = {
            "realisation": np.arange(setting.realisations),
            "time": self.times,
            **dict.fromkeys(axes, (np.arange(setting.bins) + 0.5) * setting.size / setting.bins),
            "step": np.arange(setting.steps + 1),
            "q": self.q,
        }
        options = asdict(setting)
        attributes = {
            "format": formats.INDIVIDUALS.name,
            "format_version": formats.INDIVIDUALS.version,
            "jaxturing": __version__,
            "parameters": json.dumps(options.pop("params")),
            "options": json.dumps(options),
        }
        return xarray.Dataset(variables, coordinates, attributes)

    def save(self, path: PathLike, overwrite: bool = False) -> None:
        """Write `data` as a NetCDF file, which xarray opens."""
        with atomic_write(path, overwrite) as temporary:
            self.data.to_netcdf(temporary, engine="h5netcdf")

    def plot(
        self, path: PathLike | None = None, overwrite: bool = False, realisation: int | None = None
    ) -> "Figure":
        """Numbers, densities and structure of a realisation; by default the first complete one."""
        from jaxturing.plotting.figure import finish
        from jaxturing.plotting.individuals import individuals_figure

        chosen = self.ok.argmax() if realisation is None else realisation
        index = whole_number("realisation", chosen, 0, len(self.status) - 1)
        counts, density, structure = (
            {name: values[index] for name, values in arrays.items()}
            for arrays in (self.counts, self.density, self.structure)
        )
        title = f"Realisation {index}: {self.status[index]} at step {self.end[index]}"
        figure = individuals_figure(
            title, counts, self.mean_field, self.times, density, self._setting.size, structure
        )
        return finish(figure, path, overwrite)

    def to_dict(self) -> dict[str, Any]:
        """A summary. The overall `q_max` and `contrast` are means over complete realisations."""
        setting = self._setting

        def mean(arrays: BySpecies) -> dict[str, float | None]:
            return {
                k: float(v[self.ok].mean()) if self.ok.any() else None for k, v in arrays.items()
            }

        return {
            "q_max": mean(self.q_max),
            "contrast": mean(self.contrast),
            "statuses": dict(Counter(self.status)),
            "mean_field": self.mean_field,
            "realisations": [self._describe(index) for index in range(setting.realisations)],
            "parameters": setting.params,
            "sigma": setting.sigma,
            **{key: getattr(setting, key) for key in ("dim", "size", "steps", "seed", "cells")},
            "blur": self.blur,
            "seconds": self.seconds,
        }

    def _describe(self, index: int) -> dict[str, Any]:
        end, ok = int(self.end[index]), np.isfinite(self.q_max["prey"][index])
        counts = {name: values[index, : end + 1] for name, values in self.counts.items()}
        return {
            "status": self.status[index],
            "end": end,
            "q_max": {k: int(v[index]) if ok else None for k, v in self.q_max.items()},
            "contrast": {k: float(v[index]) if ok else None for k, v in self.contrast.items()},
            "final": {name: int(values[-1]) for name, values in counts.items()},
            "mean": {name: float(values.mean()) for name, values in counts.items()},
            "largest": {name: int(values.max()) for name, values in counts.items()},
        }

    def __repr__(self) -> str:
        outcomes = ", ".join(f"{count} {status}" for status, count in Counter(self.status).items())
        order = f"; q_M = {self.q_max['prey'][self.ok].mean():.3g}" if self.ok.any() else ""
        return (
            f"IndividualRuns({self._setting.dim}D; {self._setting.steps} steps; {outcomes}{order})"
        )


def collect(setting: Setting, outcomes: Sequence[Realisation], seconds: float) -> IndividualRuns:
    def by_species(field: str, join: Any = np.stack) -> dict[str, Any]:
        return {
            name: join([getattr(outcome, field)[index] for outcome in outcomes])
            for index, name in enumerate(SPECIES)
        }

    return IndividualRuns(
        status=tuple(outcome.status for outcome in outcomes),
        end=np.array([outcome.end for outcome in outcomes]),
        counts=by_species("counts"),
        density=by_species("density"),
        structure=by_species("structure"),
        q_max=by_species("q_max"),
        contrast=by_species("contrast"),
        positions=by_species("positions", list) if outcomes[0].positions else None,
        seconds=seconds,
        _setting=setting,
    )
