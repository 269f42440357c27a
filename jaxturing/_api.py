"""The public names. Everything that is not listed here may change between releases."""

from jaxturing.analysis.crossings import KINDS as THRESHOLD_KINDS
from jaxturing.analysis.modes import REGIMES, dispersion, fastest_mode
from jaxturing.analysis.report import analyze
from jaxturing.analysis.thresholds import threshold
from jaxturing.errors import InputError, JaxturingWarning, NoAnswerError
from jaxturing.fitting.wavelength import fit_wavelength
from jaxturing.model import Model
from jaxturing.models import load_model
from jaxturing.observation import measure
from jaxturing.parameters import Constraint
from jaxturing.simulation.simulate import simulate
from jaxturing.simulation.stepping import STATUSES as RUN_STATUSES
from jaxturing.simulation.storage import load_run
from jaxturing.space import Grid, Space, kernels

__all__ = [
    "REGIMES",
    "RUN_STATUSES",
    "THRESHOLD_KINDS",
    "Constraint",
    "Grid",
    "InputError",
    "JaxturingWarning",
    "Model",
    "NoAnswerError",
    "Space",
    "analyze",
    "dispersion",
    "fastest_mode",
    "fit_wavelength",
    "kernels",
    "load_model",
    "load_run",
    "measure",
    "simulate",
    "threshold",
]
