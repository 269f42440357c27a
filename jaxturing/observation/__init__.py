"""Reading observed patterns and measuring their wavelength. This package knows no model."""

from jaxturing.observation.classify import pattern_class
from jaxturing.observation.data import Observation
from jaxturing.observation.differentiable import field_wavelength
from jaxturing.observation.measuring import measure, read_observation
from jaxturing.observation.result import Measurement

__all__ = [
    "Measurement",
    "Observation",
    "field_wavelength",
    "measure",
    "pattern_class",
    "read_observation",
]
