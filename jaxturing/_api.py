"""The public names. Everything that is not listed here may change between releases."""

from jaxturing.analysis.amplitude.equations import amplitude_equations
from jaxturing.analysis.report import analyze
from jaxturing.analysis.survey import dispersion, fastest_mode
from jaxturing.analysis.thresholds import threshold
from jaxturing.codes import PATTERNS, REGIMES, RUN_STATUSES, THRESHOLD_KINDS
from jaxturing.conditions import paper_conditions
from jaxturing.errors import InputError, JaxturingWarning, NoAnswerError
from jaxturing.explorer import explore
from jaxturing.fitting.compare import compare
from jaxturing.fitting.pattern.fit import fit_pattern
from jaxturing.fitting.storage import load_fit
from jaxturing.fitting.wavelength.fit import fit_wavelength
from jaxturing.model import Model
from jaxturing.models import load_model
from jaxturing.models.alonso import alonso_model
from jaxturing.models.anguelov import anguelov_pair_model
from jaxturing.observation import (
    field_wavelength,
    measure,
    pattern_class,
    read_observation,
    wavelength_map,
    wavelength_series,
)
from jaxturing.parameters import Constraint
from jaxturing.scaling import nondimensionalize
from jaxturing.simulation.bifurcation import bifurcation_diagram
from jaxturing.simulation.equilibrium import equilibrium
from jaxturing.simulation.individuals.simulate import simulate_individuals
from jaxturing.simulation.run import load_run
from jaxturing.simulation.simulate import simulate
from jaxturing.simulation.steady.balloon import balloon
from jaxturing.simulation.steady.branches import load_branches
from jaxturing.simulation.steady.follow import follow_branches
from jaxturing.simulation.steady.region import load_balloon
from jaxturing.space import Grid, Space, kernels
from jaxturing.sweeps.result import load_sweep
from jaxturing.sweeps.sweep import sweep

__all__ = [
    "PATTERNS",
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
    "alonso_model",
    "amplitude_equations",
    "analyze",
    "anguelov_pair_model",
    "balloon",
    "bifurcation_diagram",
    "compare",
    "dispersion",
    "equilibrium",
    "explore",
    "fastest_mode",
    "field_wavelength",
    "fit_pattern",
    "fit_wavelength",
    "follow_branches",
    "kernels",
    "load_balloon",
    "load_branches",
    "load_fit",
    "load_model",
    "load_run",
    "load_sweep",
    "measure",
    "nondimensionalize",
    "paper_conditions",
    "pattern_class",
    "read_observation",
    "simulate",
    "simulate_individuals",
    "sweep",
    "threshold",
    "wavelength_map",
    "wavelength_series",
]
