"""Help, completion and the version."""

import re
import shlex
import sys
from importlib.metadata import version

import pytest
import typer

import jaxturing as jt
from jaxturing.cli import completion
from jaxturing.cli.app import _repeat_axis_flags, app
from jaxturing.cli.help import EXAMPLES
from jaxturing.models.catalogue import BUILT_IN

COMMANDS = typer.main.get_command(app).commands


@pytest.mark.parametrize("name", COMMANDS)
def test_help_has_every_flag_an_example_and_no_python_type(name, cli):
    printed = cli(name, "--help").out
    flags = [flag for p in COMMANDS[name].params for flag in p.opts if flag.startswith("--")]
    assert [flag for flag in flags if flag not in printed] == []
    assert not re.search(r"<\w+[>\[]|\b(BOOLEAN|INTEGER|TEXT|None)\b", printed)
    assert re.search(rf"Examples:\n  jaxturing {name}\b", printed)


@pytest.mark.parametrize("line", [line for name in COMMANDS for line in EXAMPLES[name]])
def test_an_example_is_a_whole_command(line):
    name, *words = _repeat_axis_flags(shlex.split(line))
    given = COMMANDS[name].make_context(name, words).params
    if (model := given.get("model")) and not model.endswith(".toml"):
        assert jt.load_model(model, given.get("preset")).name == model


@pytest.mark.parametrize(
    ("typed", "offered"),
    [
        ("an", ["analyze"]),
        ("fit --pa", ["--pattern"]),
        ("explore gr", ["gray_scott", "grass.toml"]),
        ("analyze klausmeier --preset f", ["flat"]),
        ("threshold schnakenberg d", ["du", "dv"]),
        ("simulate grass.toml --set r", ["rain"]),
        ("simulate mine.py:model --set r", []),
    ],
)
def test_the_shell_completes(typed, offered, cli, monkeypatch, tmp_path):
    (tmp_path / "grass.toml").write_text('[parameters]\nrain = 1\n[equations]\nn = "rain - n"')
    (tmp_path / "mine.py").write_text("open('ran', 'w')")
    monkeypatch.setenv("_JAXTURING_COMPLETE", "complete_bash")
    monkeypatch.setenv("COMP_WORDS", f"jaxturing {typed}")
    monkeypatch.setenv("COMP_CWORD", str(len(typed.split())))
    assert cli().out.split() == offered
    assert not (tmp_path / "ran").exists()


def test_completion_knows_every_built_in_model():
    assert tuple(BUILT_IN) == completion.BUILT_IN_NAMES


def test_the_version_has_what_a_bug_report_needs(cli, monkeypatch):
    monkeypatch.setenv("JAX_PLATFORMS", "cpu")
    lines = cli("--version").out.splitlines()
    assert lines[0] == f"jaxturing {jt.__version__}"
    wanted = {f"{name} {version(name)}" for name in ("jax", "jaxlib", "diffrax", "numpy", "pillow")}
    assert wanted | {"JAX_PLATFORMS=cpu"} <= set(lines)
    assert any(line.startswith("Python {}.{}".format(*sys.version_info)) for line in lines)
