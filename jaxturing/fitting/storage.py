"""`load_fit`: reading the JSON that `Fit.save` writes."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from jaxturing.analysis.modes import mode_near
from jaxturing.analysis.report import describe
from jaxturing.analysis.system import system_of
from jaxturing.errors import InputError
from jaxturing.fitting.camera import Camera
from jaxturing.fitting.posterior import Posterior
from jaxturing.fitting.result import PLAIN_FIELDS, Fit, Match
from jaxturing.model import Model, as_model
from jaxturing.models.stored import model_of_fit, read_fit
from jaxturing.storage.files import PathLike

_ADDED = (
    "basis",
    "pictured_pattern",
    "stability",
)  # keys that older files lack, as they do `camera`


def load_fit(path: PathLike, model: Model | None = None) -> Fit:
    """Read a fit that `Fit.save` or `jaxturing fit --out` wrote.

    The file is versioned JSON. Nothing is fitted again: only the state's linear analysis is
    repeated, at the saved parameters.

    Args:
        path: The JSON file.
        model: The fitted model, if it was written in Python, since the file holds no code. Its
            parameters are replaced by the saved ones.

    Returns:
        The `Fit`, without its observation (`measurement`) and its `run`.

    Example:
        >>> import jaxturing as jt
        >>> fit = jt.fit_wavelength(jt.load_model("guin"), 10.0, "d22", simulate=False)
        >>> fit.save("fit.json")
        >>> saved = jt.load_fit("fit.json")
        >>> saved.observed, saved.parameters == fit.parameters
        (10.0, True)
    """
    path = Path(path)
    record = read_fit(path)
    try:
        if model is None:
            model = model_of_fit(path, record)
        else:
            model = as_model(model).set(record["definition"]["parameters"])
        plain = {
            name: record[name] for name in PLAIN_FIELDS if name in record or name not in _ADDED
        }
        for name in ("intervals", "priors"):
            plain[name] = {k: (float(low), float(high)) for k, (low, high) in plain[name].items()}
        plain["parameters"] = {name: float(value) for name, value in plain["parameters"].items()}
        values = np.array([record["state"]["values"][name] for name in model.species], float)
        if plain["dim"] not in (1, 2, 3):
            raise ValueError(f"dim = {plain['dim']!r}")
        match, posterior = record["match"] and Match(**record["match"]), _posterior(record)
        plain["camera"] = record.get("camera") and Camera(**record["camera"])
    except InputError:
        raise
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"{path} is damaged ({type(error).__name__}: {error}). Give a file that fit wrote."
        ) from error
    system = system_of(model, plain["dim"])
    state = describe(system, mode_near(system, values))
    return Fit(model=model, state=state, match=match, posterior=posterior, **plain)


def _posterior(record: dict[str, Any]) -> Posterior | None:
    stored = record["posterior"]
    if stored is None or "draws" not in stored:
        return None
    return Posterior(
        {name: np.array(draws, float) for name, draws in stored["draws"].items()},
        {name: math.inf if value is None else value for name, value in stored["r_hat"].items()},
        stored["effective_draws"],
        stored["acceptance"],
    )
