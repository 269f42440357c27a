"""A pattern's spectrum, wavelength and kind, and whether there is one. It knows no model.

Runs, sweeps, fits and measurements share `spectrum`, `wavelength` and `classify`. For noisy data,
`measuring` adds a `trend`, a tapered `periodogram`, its `background`, and tests of its `peaks`.
In a photograph, `search` applies those to several `views`: its hues, its `regions`, and what its
`blemishes` leave. Regions and maps both come from `local` spectra.
"""

import importlib
from typing import TYPE_CHECKING, Any

_MODULES = {
    "Measurement": "result",
    "Observation": "data",
    "field_wavelength": "wavelength",
    "has_pattern": "wavelength",
    "measure": "measuring",
    "pattern_class": "classify",
    "read_observation": "measuring",
    "wavelength_map": "measuring",
    "wavelength_series": "measuring",
}

if TYPE_CHECKING:
    from jaxturing.observation.classify import pattern_class as pattern_class
    from jaxturing.observation.data import Observation as Observation
    from jaxturing.observation.measuring import measure as measure
    from jaxturing.observation.measuring import read_observation as read_observation
    from jaxturing.observation.measuring import wavelength_map as wavelength_map
    from jaxturing.observation.measuring import wavelength_series as wavelength_series
    from jaxturing.observation.result import Measurement as Measurement
    from jaxturing.observation.wavelength import field_wavelength as field_wavelength
    from jaxturing.observation.wavelength import has_pattern as has_pattern
else:
    # Imported on first use: the readers are slow to import, and a simulation needs none of them.
    def __getattr__(name: str) -> Any:
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)
