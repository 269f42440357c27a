"""Every code block of the README and the manual runs, and every link between pages leads somewhere.

A `text` block is what the block before it prints, but for its digits. `sh` blocks install things,
and are run by `make test-install`.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
import time
import webbrowser
from operator import attrgetter
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import pytest
from websockets.sync.client import connect

import jaxturing as jt
from jaxturing.explorer import server

ROOT = Path(__file__).resolve().parents[1]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])
SLOW = {"amplitudes", "continuation", "domains", "gallery", "individuals", "inference", "papers"}
SLOW |= {"README", "simulation", "sweeps", "tutorial"}
MARKED = [pytest.param(page, marks=[pytest.mark.slow] * (page.stem in SLOW)) for page in PAGES]


def blocks(page):
    return re.findall(r"^ *```(\S*)\n(.*?)^ *```", page.read_text(encoding="utf-8"), re.M | re.S)


def commands(text):
    return text.replace("\\\n", " ").splitlines()


def check_printed(shown, printed):
    def outline(text):
        return " ".join(re.sub(r"\d[\d.]*(e[-+]\d+)?", "0", text).split())

    for line in shown.splitlines():
        assert outline(line.removesuffix("…")) in outline(printed), printed


def check_recovery(fit):
    """What the tutorial says of its result."""
    for name, truth in {"gamma": 0.195, "d11": 0.12, "d22": 10}.items():
        low, high = fit.intervals[name]
        assert truth / 2 < low < truth < high < 2 * truth


@pytest.mark.parametrize("page", MARKED, ids=lambda page: page.name)
@pytest.mark.filterwarnings("default::jaxturing.errors.JaxturingWarning")
def test_examples_run(page, cli, tmp_path, capsys, monkeypatch, request):
    shutil.copytree(ROOT / "inference", tmp_path / "inference")
    monkeypatch.setattr(webbrowser, "open", lambda address: True)
    monkeypatch.setattr(server.uvicorn.Server, "run", lambda self, sockets: None)
    if page.stem == "inference":  # the tutorial makes the same fit in full
        request.getfixturevalue("few_runs")
    names, printed = {"__name__": "example"}, ""
    for language, text in blocks(page):
        if language == "python":
            exec(compile(text, page.name, "exec"), names)
            printed = capsys.readouterr().out
        elif language == "bash":
            for line in commands(text):
                program, *words = shlex.split(line, comments=True)
                outcome = cli(*words)
                assert (program, outcome.code) == ("jaxturing", 0), f"{line}\n{outcome.err}"
                printed = outcome.out
        elif language == "toml":
            (path := tmp_path / re.match(r"# (\S+\.toml)\n", text)[1]).write_text(text, "utf-8")
            jt.load_model(path)
        elif language == "text":
            check_printed(text, printed)
        elif language == "sh":
            assert page.stem in ("README", "tutorial")
        else:
            assert re.fullmatch(r"\{\w+\}", language)  # a directive of the site
    if page.stem == "tutorial":
        check_recovery(jt.load_fit("fit.json"))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_reference_lists_every_public_name():
    page = ROOT / "docs" / "api.md"
    listed = " ".join(text for _, text in blocks(page)).split()
    assert all(attrgetter(name)(jt) for name in listed)
    named = {*listed, *re.findall(r"`(\w+)`", page.read_text(encoding="utf-8")), "kernels"}
    assert {*jt.__all__, *(f"kernels.{name}" for name in jt.kernels.__all__)} <= named


def test_the_citation_is_of_this_version():
    assert f"\nversion: {jt.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")


@pytest.fixture
def newcomer(tmp_path):
    """The environment of someone who has nothing of ours, and no browser."""
    ours = ("JAX_", "XLA_", "PYTHON", "PYTEST", "VIRTUAL_ENV", "MAKE", "OPENBLAS_NUM")
    kept = {name: value for name, value in os.environ.items() if not name.startswith(ours)}
    return kept | {"XDG_CACHE_HOME": str(tmp_path / "cache"), "BROWSER": "true"}


def shell(text, folder, environment):
    done = subprocess.run(
        ["bash", "-ec", text], cwd=folder, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def check_explorer(line, folder, environment):
    words = shlex.split(line)
    with subprocess.Popen(words, cwd=folder, env=environment, stdout=subprocess.PIPE) as child:
        try:
            address = child.stdout.readline().decode().strip()
            script = build_opener(ProxyHandler({})).open(address.replace("/?", "/explorer.js?"))
            assert b"function mount" in script.read()
            with connect(
                address.replace("/?", "/socket?").replace("http", "ws", 1), proxy=None
            ) as tab:
                tab.send(server.packed({"type": "hello"}))
                while "number" not in (message := server.unpacked(tab.recv(120))[0]):
                    assert not message.get("failure")
        finally:
            child.terminate()


@pytest.mark.install
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_tutorial_works_as_written(source, newcomer, tmp_path):
    address = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        shell(f"{sys.executable} -m pip wheel --no-deps {address}", tmp_path, newcomer)
        address = next(tmp_path.glob("*.whl")).as_uri()
    (folder := tmp_path / "empty").mkdir()
    (_, install), *steps = blocks(ROOT / "docs" / "tutorial.md")
    shell(install, folder, newcomer | {"SOURCE": address})
    newcomer["PATH"] = f"{folder / 'env' / 'bin'}{os.pathsep}{newcomer['PATH']}"
    began, printed = time.monotonic(), ""
    for language, text in steps:
        if language == "text":
            check_printed(text, printed)
        elif text.startswith("jaxturing explore"):
            check_explorer(text, folder, newcomer)
        else:
            line = text if language == "bash" else f"python -c {shlex.quote(text)}"
            printed = shell(line, folder, newcomer)
    print(f"The tutorial's steps took {time.monotonic() - began:.0f} s.")
    check_recovery(jt.load_fit(folder / "fit.json"))
    assert ("\ncommit " in shell("jaxturing --version", folder, newcomer)) == (source == "git")


@pytest.mark.install
def test_the_readmes_two_commands_work_in_a_clone(newcomer, tmp_path):
    shell(f"git clone {ROOT.as_uri()} .", tmp_path, newcomer)
    language, text = blocks(ROOT / "README.md")[0]
    printed = shell(text, tmp_path, newcomer | {"PYTEST_ADDOPTS": "tests/test_scaling.py"})
    assert language == "sh" and " passed" in printed and (tmp_path / "out" / "demo.png").exists()
