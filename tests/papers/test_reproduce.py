"""`jaxturing reproduce`: its files and refusals, and (slowly) its verdicts."""

import json
from pathlib import Path

import pytest
from PIL import Image

from jaxturing.plotting.figure import new_figure


@pytest.fixture
def short_paper(monkeypatch):
    """Alonso's reproduction replaced by two claims and a figure."""

    def reproduce(report):
        report.step("working")
        report.note("A note.")
        report.number("Fig. 1", "Onset", 5.03, 5.0297, 0.005, "unused")
        report.number("Eq. 2", "|x|", 1, float("inf"), 0.5, "A misprint.")
        report.figure("fig1", new_figure(2, 1), "A caption.")

    monkeypatch.setattr("jaxturing.reproduce.alonso.reproduce", reproduce)


def test_the_folder_matches_the_stored_format(cli, short_paper):
    printed = cli("reproduce", "alonso", "--out", "new/out", "--quick", "--json").json
    written = json.loads(Path("new/out/alonso/claims.json").read_text(encoding="utf-8"))
    stored = json.loads((Path(__file__).parent / "claims_v1.json").read_text(encoding="utf-8"))
    assert written | {"jaxturing": stored["jaxturing"]} == stored
    assert printed.items() <= written.items()
    assert Image.open(Path("new/out", printed["figures"][0])).size == (220, 110)
    page = Path("new/out/alonso/report.md").read_text(encoding="utf-8")
    assert r"| Eq. 2 | \|x\| | 1 | inf | does not hold | A misprint. |" in page
    assert "Quick run" in page


def test_nothing_is_replaced_unasked(cli, short_paper):
    first = cli("reproduce", "alonso", "--out", "out")
    assert (first.code, first.err) == (0, "alonso: working\n")
    assert "A misprint." in first.out and "Quick run" not in first.out
    again = cli("reproduce", "--out", "out")
    assert again.code == 2 and "--overwrite" in again.err
    assert [path.name for path in Path("out").iterdir()] == ["alonso"]
    assert cli("reproduce", "alonso", "--out", "out", "--overwrite").code == 0


def test_bad_input_is_refused(cli):
    Path("taken").touch()
    for words, message in {("gwin", "out"): "'guin'?", ("guin", "taken"): "is a file"}.items():
        outcome = cli("reproduce", words[0], "--out", words[1])
        assert outcome.code == 2 and message in outcome.err
    assert not Path("out").exists()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("paper", "figures", "failing"),
    [
        (
            "stucchi",
            11,
            "Eq. 13–17, Fig. 1b, Fig. 4a, Fig. 4b, Fig. 5, Fig. 7, Fig. 8, Fig. 8, "
            "Fig. 10, Fig. 10, Fig. 11",
        ),
        ("guin", 6, "Eq. 3.2, Fig. 3, Fig. 2, Fig. 4e, Fig. 6e, Figs. 3–6"),
        ("anguelov", 7, "Abstract"),
        ("alonso", 0, ""),
    ],
)
def test_the_verdicts(cli, paper, figures, failing):
    result = cli("reproduce", paper, "--quick", "--out", "out", "--json").json
    assert ", ".join(c["where"] for c in result["claims"] if c["verdict"] != "holds") == failing
    assert all(Path(f"out/{paper}/fig{n + 1}.png").exists() for n in range(figures))
