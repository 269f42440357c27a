"""Fits as versioned JSON."""

import dataclasses
import json
import math
from pathlib import Path
from typing import Any

import numpy as np

from jaxturing import __version__
from jaxturing.analysis.modes import mode_near
from jaxturing.analysis.report import describe
from jaxturing.analysis.system import system_of
from jaxturing.errors import InputError
from jaxturing.fitting.posterior import Posterior
from jaxturing.fitting.result import Fit, Match
from jaxturing.model import Model, as_model
from jaxturing.models.stored import model_of_fit, read_fit
from jaxturing.storage import formats
from jaxturing.storage.files import PathLike, atomic_write, check_writable

_OWN_FORM = ("model", "state", "match", "posterior", "measurement", "run")
_PLAIN = tuple(entry.name for entry in dataclasses.fields(Fit) if entry.name not in _OWN_FORM)


def as_record(fit: Fit) -> dict[str, Any]:
    model = fit.model
    values = {name: float(value) for name, value in model.params.items()}
    return {
        "format": formats.FIT.name,
        "version": formats.FIT.version,
        "jaxturing": __version__,
        "model": model.name,
        **{name: getattr(fit, name) for name in _PLAIN},
        "state": fit.state.to_dict(),
        "match": fit.match and fit.match.to_dict(),
        "posterior": fit.posterior and fit.posterior.to_dict(),
        "definition": {"text": model.text, "equations": model.equations, "parameters": values},
    }


def check_fit_path(path: PathLike, overwrite: bool = False) -> Path:
    if Path(path).suffix.lower() != ".json":
        raise InputError(f"cannot save a fit to {path}. End its name in .json.")
    return check_writable(path, overwrite)


def write_fit(fit: Fit, path: PathLike, overwrite: bool = False) -> None:
    record = as_record(fit)
    if fit.posterior is not None:
        record["posterior"]["draws"] = {k: v.tolist() for k, v in fit.posterior.draws.items()}
    # Strict JSON has no infinities, so they pass through a reader that makes them null.
    strict = json.loads(json.dumps(record), parse_constant=lambda _: None)
    with atomic_write(check_fit_path(path, overwrite), overwrite) as temporary:
        temporary.write_text(json.dumps(strict, indent=1) + "\n", encoding="utf-8")


def load_fit(path: PathLike, model: Model | None = None) -> Fit:
    """A saved fit, without its observation and its run.

    The file does not hold the code of a model written in Python: pass that as `model`.
    """
    path = Path(path)
    record = read_fit(path)
    try:
        if model is None:
            model = model_of_fit(path, record)
        else:
            model = as_model(model).set(record["definition"]["parameters"])
        plain = {name: record[name] for name in _PLAIN}
        for name in ("intervals", "priors"):
            plain[name] = {k: (float(low), float(high)) for k, (low, high) in plain[name].items()}
        plain["parameters"] = {name: float(value) for name, value in plain["parameters"].items()}
        values = np.array([record["state"]["values"][name] for name in model.species], float)
        if plain["dim"] not in (1, 2, 3):
            raise ValueError(f"dim = {plain['dim']!r}")
        match, posterior = record["match"] and Match(**record["match"]), _posterior(record)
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
