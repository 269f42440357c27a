"""What release 0.1.0 made public still is: it may be added to, and nothing may change.

`surface.json` was written by running this file as a script with commit 5bd1e35 on the path.
"""

import contextlib
import inspect
import io
import json
import tempfile
from pathlib import Path
from pkgutil import resolve_name

import numpy as np
import pytest
import typer

import jaxturing as jt
from jaxturing.cli import main
from jaxturing.cli.app import app

PINNED = Path(__file__).with_name("surface.json")
# What public calls return. Where these live is private: when one moves, change its path here.
CLASSES = {
    "amplitude equations": "analysis.amplitude.equations:AmplitudeEquations",
    "analysis": "analysis.report:Analysis",
    "bifurcation branch": "simulation.bifurcation:Branch",
    "bifurcation diagram": "simulation.bifurcation:BifurcationDiagram",
    "bifurcation trial": "simulation.bifurcation:Trial",
    "case": "conditions.report:Case",
    "condition": "conditions.report:Condition",
    "conditions": "conditions.report:Conditions",
    "domain mode": "analysis.domain:DomainMode",
    "equilibrium": "simulation.equilibrium:Equilibrium",
    "fit": "fitting.result:Fit",
    "individual runs": "simulation.individuals.result:IndividualRuns",
    "match": "fitting.result:Match",
    "measurement": "observation.result:Measurement",
    "mode": "analysis.modes:Mode",
    "observation": "observation.data:Observation",
    "posterior": "fitting.posterior:Posterior",
    "run": "simulation.run:Run",
    "scaling": "scaling:Scaling",
    "spectral peak": "observation.result:Peak",
    "state": "analysis.report:State",
    "sweep": "sweeps.result:Sweep",
    "threshold": "analysis.thresholds:Threshold",
    "thresholds": "analysis.thresholds:Thresholds",
}
SWEEP_CODES = "jaxturing.codes"
QUICK_COMMANDS = ["models", "models guin", "measure waves.npy"]
SLOW_COMMANDS = [
    "analyze guin --size 20",
    "threshold guin d22",
    "simulate guin --shape 16 --time 1",
    "individuals --set alpha=1e-3 --set beta=1e-3 --steps 20",
    "sweep guin --vary gamma=0.1:0.2:2 --vary d22=4:6:2",
    "fit guin --wavelength 12 --free d11,d22 --no-simulate",
    "bifurcation guin d22 --simulations 0",
]


def parameters(function):
    """Each as `name`, `name=default`, `*name` or `**name`, the positional ones apart."""
    listed = {"positional": [], "other": []}
    for p in inspect.signature(function).parameters.values():
        group = "positional" if p.kind <= p.POSITIONAL_OR_KEYWORD else "other"
        listed[group].append(str(p.replace(annotation=p.empty)))
    return listed


def members(cls):
    """Public attributes, and the parameters of those that are methods."""
    own = [base for base in cls.__mro__ if base.__module__.startswith("jaxturing")]
    names = {name for base in own for name in (*vars(base), *inspect.get_annotations(base))}
    special = {"__call__", "__float__", "__getitem__", "__iter__", "__len__"}
    return {
        name: parameters(value) if inspect.isfunction(value) else None
        for name in sorted(names - {"tree_flatten", "tree_unflatten"})
        if name in special or not name.startswith("_")
        for value in [getattr(cls, name, None)]
    }


def calls():
    public = {name: getattr(jt, name) for name in jt.__all__}
    public |= {f"kernels.{name}": getattr(jt.kernels, name) for name in jt.kernels.__all__}
    classes = {name: resolve_name(f"jaxturing.{path}") for name, path in CLASSES.items()}
    classes |= {name: value for name, value in public.items() if inspect.isclass(value)}
    found = {}
    for name, value in public.items():
        raised = inspect.isclass(value) and issubclass(value, Exception)
        found[name] = parameters(value) if callable(value) and not raised else None
    for name, cls in classes.items():
        found |= {f"{name}.{key}": value for key, value in members(cls).items()}
    return found


def codes():
    tables = {name: getattr(jt, name) for name in jt.__all__ if name.isupper()}
    tables |= {f"sweep {k}": v for k, v in resolve_name(f"{SWEEP_CODES}:SWEEP_CODES").items()}
    tables["sweep pending"] = [resolve_name(f"{SWEEP_CODES}:PENDING")]
    for name, path in CLASSES.items():
        if issubclass(cls := resolve_name(f"jaxturing.{path}"), tuple):
            tables[f"order of a {name}"] = cls._fields  # a named tuple can be unpacked
    return {name: list(table) for name, table in tables.items()}


def flags():
    root, found = typer.main.get_command(app), {}
    for name, command in {"jaxturing": root, **root.commands}.items():
        arguments = [p for p in command.params if p.param_type_name == "argument"]
        for p in command.params:
            spellings = [arguments.index(p)] if p in arguments else p.opts + p.secondary_opts
            takes = "nothing" if getattr(p, "is_flag", False) else f"{p.nargs} value(s)"
            usage = f"{takes}{', repeated' * p.multiple}{', required' * p.required}"
            found |= {f"{name} {word}": f"{usage}; default {p.default}" for word in spellings}
    return found


def key_paths(value, path=""):
    if isinstance(value, dict):
        return {found for key in value for found in key_paths(value[key], f"{path}.{key}")} | {path}
    if isinstance(value, list):
        return {found for item in value for found in key_paths(item, f"{path}[]")} | {path}
    return {path}


def json_keys(command):
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        np.save("waves.npy", np.sin(np.arange(64) / 1.3) * np.ones((64, 1)))
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            assert main([*command.split(), "--json"]) == 0
    return sorted(key_paths(json.loads(printed.getvalue())) - {""})


@pytest.fixture(scope="module")
def pinned():
    return json.loads(PINNED.read_bytes())


def accepts(new, old):
    """Whether every call that fitted the `old` parameters means the same with the `new`."""
    if old is None or new is None:
        return old is None
    count = len(old["positional"])
    before, now = old["positional"] + old["other"], new["positional"] + new["other"]
    required = [p for p in before if "=" not in p]
    # A parameter that was required may gain a default.
    now = [name if (name := p.partition("=")[0]) in required else p for p in now]
    return (
        now[: len(new["positional"])][:count] == old["positional"]
        and set(before) <= set(now)
        and all("=" in p or p.startswith("*") for p in set(now) - set(before))
    )


def test_names_attributes_and_signatures(pinned):
    now = calls()
    assert not pinned["calls"].keys() - now.keys()
    assert not {k: (old, now[k]) for k, old in pinned["calls"].items() if not accepts(now[k], old)}


@pytest.mark.parametrize(
    ("new", "allowed"),
    [
        (lambda a, b=1, d=3, *, c=2, e=4: 0, True),
        (lambda a=0, b=1, c=2: 0, True),
        (lambda a, d=3, b=1, *, c=2: 0, False),
        (lambda a, *, b=1, c=2: 0, False),
        (lambda a, b=2, *, c=2: 0, False),
        (lambda a, b=1, *, c=2, d: 0, False),
        (lambda a, b=1: 0, False),
    ],
)
def test_only_additions_to_a_signature_pass(new, allowed):
    assert accepts(parameters(new), parameters(lambda a, b=1, *, c=2: 0)) == allowed


def test_codes_are_only_appended_to(pinned):
    now = codes()
    assert {name: now[name][: len(old)] for name, old in pinned["codes"].items()} == pinned["codes"]


def test_flags(pinned):
    now = flags()
    assert {flag: now.get(flag) for flag in pinned["flags"]} == pinned["flags"]
    commands = {flag.split()[0] for flag in pinned["flags"]}
    added = [flag for flag in now.keys() - pinned["flags"] if flag.split()[0] in commands]
    assert not [flag for flag in added if "required" in now[flag]]


@pytest.mark.parametrize(
    "command",
    [*QUICK_COMMANDS, *(pytest.param(line, marks=pytest.mark.slow) for line in SLOW_COMMANDS)],
)
def test_json_keys(pinned, command):
    assert not set(pinned["keys"][command]) - set(json_keys(command))


if __name__ == "__main__":
    keys = {command: json_keys(command) for command in QUICK_COMMANDS + SLOW_COMMANDS}
    surface = {"calls": calls(), "codes": codes(), "flags": flags(), "keys": keys}
    sections = (
        f'"{name}": {{\n' + ",\n".join(json.dumps({k: v})[1:-1] for k, v in section.items()) + "\n}"
        for name, section in surface.items()
    )
    PINNED.write_text("{\n" + ",\n".join(sections) + "\n}\n")
