"""Every example in the README and the manual runs, and every link between pages leads somewhere."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

import jaxturing as jt

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```(python|bash|toml)\n(.*?)^```", re.MULTILINE | re.DOTALL)
SLOW = (
    "amplitudes.md",
    "continuation.md",
    "domains.md",
    "gallery.md",
    "inference.md",
    "simulation.md",
)
MARKED = [pytest.param(page, marks=[pytest.mark.slow] * (page.name in SLOW)) for page in PAGES]


@pytest.mark.parametrize("page", MARKED, ids=lambda page: page.name)
@pytest.mark.filterwarnings("default::jaxturing.errors.JaxturingWarning")
def test_examples_run(page, cli, tmp_path):
    shutil.copytree(ROOT / "inference", tmp_path / "inference")
    names = {"__name__": "example"}
    for language, text in BLOCK.findall(page.read_text(encoding="utf-8")):
        if language == "python":
            exec(compile(text, page.name, "exec"), names)
        elif language == "bash":
            for line in text.replace("\\\n", " ").splitlines():
                if line.startswith("jaxturing "):
                    outcome = cli(*shlex.split(line, comments=True)[1:])
                    assert outcome.code == 0, f"{line}\n{outcome.err}"
        elif named := re.match(r"# (\S+\.toml)\n", text):
            (tmp_path / named[1]).write_text(text, encoding="utf-8")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_reference_lists_every_public_name():
    reference = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    assert [name for name in jt.__all__ if not re.search(rf"`{name}[`(]", reference)] == []
