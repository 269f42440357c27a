"""`jaxturing reproduce`: its files and refusals, and (slowly) its verdicts."""

import json
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from jaxturing.plotting.figure import new_figure
from jaxturing.reproduce.guin import _mixture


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
    stored = json.loads((Path(__file__).parents[1] / "released/files/claims.json").read_bytes())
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


@pytest.mark.parametrize(
    ("columns", "reported", "holds"),
    [
        (0, "holes and stripes", False),
        (40, "holes and stripes", True),
        (120, "holes and stripes", False),
        (40, "holes, spots and stripes", False),
    ],
)
def test_a_mixture_needs_a_real_share_of_each_part(columns, reported, holds):
    x, y = 2 * np.pi / 10 * np.mgrid[:120, :120]
    holes = -sum(np.cos(x * np.cos(turn) + y * np.sin(turn)) for turn in np.radians([0, 60, 120]))
    field = np.where(np.arange(120)[:, None] < columns, (holes + 0.75) / 2.25, np.cos(x))
    # A lone hole in a clearing, which decides nothing.
    distance = np.hypot(x - x[90, 0], y - y[0, 60])
    field = np.where(distance < 5, -np.cos(np.minimum(distance, np.pi)), field)
    assert _mixture(field, 10, reported)[1] == holds


# The verdict that each claim must get, by its place and some of its words, and what decides it.
# "Reference" is what was computed apart from this package, with exact roots, SciPy and plain NumPy.
# None marks a claim that neither the paper's text nor the reference settles.
PAPER = True, "The paper's own result, which the reference does not contradict."
STUCCHI = {
    ("Eq. 11", ""): PAPER,
    ("Eq. 13–17", ""): (False, "Table 3 has q1 = 11.1 and p11 = 17.2, so eq. 13 fails as printed."),
    ("Eq. 3–19", ""): (True, "Reference: all four tables are Turing-unstable."),
    ("Eq. 20", ""): (True, "The quadratic is exact for two diffusing species."),
    **{(f"Fig. {n}{panel}", "Peak growth"): PAPER for n in "1234" for panel in "ab"},
    ("Fig. 1b", "Curve C"): (False, "Reference: no coexistence state at c1 = 0.00205."),
    ("Fig. 4a", "Curve A"): (False, "Reference: the state at u = 0.072654 is stable."),
    ("Fig. 4b", "Curve A"): (None, "The reference refutes its twin, 4a, and does not cover it."),
    ("Fig. 5", ""): (False, "Reference: table 3 has no twin saddle."),
    ("Fig. 6", "wavelength"): (True, "Reference: 29.238296, for the paper's 29.24."),
    ("Fig. 6", "Peaks"): (True, "Reference: mode 4 decays slowest; the paper allows 3 or 4."),
    ("Fig. 6", "Prey and predator"): PAPER,
    ("Fig. 7", ""): (False, "Reference: every mode of that ring decays, the slowest at 3.3e-5."),
    ("Sec. IV", ""): (True, "Reference: table 3 is supercritical, and this ring fits its mode."),
    ("Fig. 8", "Regime"): (True, "Reference: growth 2.57e-4."),
    ("Fig. 8", "wavelength"): (False, "Reference: 9.291659, for the paper's 13.49."),
    ("Fig. 8", "Peaks"): (False, "Reference: 13, for the paper's 9."),
    ("Fig. 8", "Prey and predator"): (True, "Paper and reference: antiphase."),
    ("Fig. 9", ""): (True, "Paper and reference: collapse to u = 0."),
    ("Fig. 10", "Regime"): (True, "Reference: growth 1.26e-3."),
    ("Fig. 10", "wavelength"): (False, "Reference: 11.312551, for the paper's 18.21."),
    ("Fig. 10", "Peaks"): (False, "Reference: 10 or 11, for the paper's 9."),
    ("Fig. 10", "Prey and predator"): (True, "Paper and reference: antiphase."),
    ("Fig. 10", "Steady state"): (True, "Reference: 0.06775774, 0.001918232."),
    ("Fig. 11", "ends in"): (True, "Paper and reference: collapse to u = 0."),
    ("Fig. 11", "growing"): (
        False,
        "A stable state's trace is negative, so growing modes are real.",
    ),
}
NO_RUN = None, "The paper's text describes its figure as a whole, and there is no reference run."
NO_SHARES = None, "The reference names the parts that one random start gave, but not their shares."
GUIN = {
    ("Fig. 3", "Steady state"): (True, "Reference: 0.08194776254, 0.3684129935."),
    ("Figs. 4–6", ""): (True, "Reference: 0.2, 0.4."),
    ("Eq. 3.2", ""): (False, "Reference: J12 = −0.4, where the printed −εu is −0.2."),
    ("i–iv", ""): (True, "Reference: all 13 panels have positive growth."),
    ("Sec. 4", ""): PAPER,
    ("Fig. 3", "d22 = 6"): (False, "d11·d22 = 0.6 is below d12·d21 = 0.72: ill-posed."),
    ("Fig. 1", ""): (True, "Reference: 5.029727, for the paper's 5.03."),
    ("Fig. 2", ""): (False, "By eq. 3.4 F falls as d12 rises; the reference's onset nears d22."),
    **{(f"Fig. 3{panel}", ""): (True, "Paper and reference: spots.") for panel in "ace"},
    ("Fig. 3", "diameter"): (True, "Paper; the reference's wavelengths are 7.3, 12.3 and 13.5."),
    ("Fig. 4a", ""): NO_SHARES,
    ("Fig. 4c", ""): NO_RUN,
    ("Fig. 4e", ""): NO_RUN,
    ("Fig. 4g", ""): (True, "Paper and reference: holes."),
    ("Fig. 5a", ""): NO_SHARES,
    ("Fig. 5c", ""): NO_RUN,
    ("Fig. 5e", ""): (True, "Paper and reference: stripes."),
    ("Fig. 6a", ""): (True, "Paper and reference: holes."),
    ("Fig. 6c", ""): (True, "Paper and reference: a labyrinth."),
    ("Fig. 6e", ""): NO_SHARES,
    ("Figs. 3–6", ""): (False, "The mode of 3a is in antiphase, as the test below derives."),
}
BRIGATTI = {
    ("Eq. 4", ""): (True, "Reference: 12.523206 and 1.827590."),
    ("After eq. 4", ""): (True, "Reference: 22.422848 and 2.195349."),
    ("Eq. 2", ""): (True, "Paper and reference: no growth if L1 = L2, and growth at D = 0."),
    ("Fig. 2", ""): (True, "Paper and reference: bounded oscillation about the mean field."),
    ("After fig. 2", ""): PAPER,
    ("Fig. 3", "fastest mode"): (False, "Reference: 40.24958; the paper's 36.6 is that at onset."),
    ("Fig. 3", "no regular pattern"): (True, "Paper and reference: no instability if L1 = L2."),
    ("Fig. 3", "0.05: peaks"): (True, "Paper and reference: mode 6 wins."),
    ("Fig. 3", "as many peaks"): PAPER,
    ("Fig. 3", "preytaxis"): (False, "By eq. 1 P/N has the sign of sin(k·L2) = sin(1.2π) < 0."),
    ("After fig. 3", ""): PAPER,
    ("Fig. 4", "mean-field"): (True, "Reference: D_c = 3.99259e-4 and L_c = 0.014155."),
    ("Fig. 4", "at σ_c"): (True, "Paper and reference: σ_c = 0.028."),
    ("Fig. 4", "3.7e-4"): (None, "The paper's individuals against a reference onset 8% higher."),
    ("Fig. 4", "with no pattern"): PAPER,
    ("Fig. 4", "peaks follow"): (True, "Paper; the reference's onset gives 1.8276/2π = 0.29."),
    ("Fig. 4", "from L_c on"): (True, "Paper and reference: L_c = 0.014."),
}
ANGUELOV = {
    **{(f"Theorem {n}", ""): (True, "Proved in the paper.") for n in "1234"},
    **{(where, ""): PAPER for where in ("Fig. 1", "Fig. 2", "Fig. 3", "Figs. 4–5", "Figs. 3–5")},
    ("Abstract", ""): (False, "Reference: the ring's uniform state decays at 0.024519."),
    ("Fig. 6", ""): (True, "Paper and reference: a steady pattern with troughs near 0."),
    ("Fig. 7", ""): (True, "Paper and reference: a steady pattern, whose minimum is 0.37."),
}
ALONSO = {
    ("A.16", ""): (True, "The paper's theorem: a22 = 0."),
    ("A.11–A.16", ""): (True, "The paper's theorem: no ratio of diffusion gives an instability."),
    ("A.10", ""): (True, "Reference: 15 + 6√6."),
    ("A.5–A.10", ""): (True, "Turing's conditions are exact for two diffusing species."),
    ("Title", ""): (True, "Reference: the default dp = 40 is past the threshold of 29.7."),
}


def test_the_mode_of_guins_figure_3a_is_in_antiphase():
    u, v, k = 0.08194776254, 0.3684129935, 2 * np.pi / 7.287956
    eaten, met = 1.5 * u / (u + 0.52), 1.5 * 0.52 * v / (u + 0.52) ** 2
    jacobian = np.array([[1 - 2 * u - met, -eaten], [met, eaten - 0.02 - v]])
    values, vectors = np.linalg.eig(jacobian - k**2 * np.array([[0.1, 0.4], [1.8, 10]]))
    assert values.max() == pytest.approx(0.00455715, rel=1e-5)
    assert vectors[:, values.argmax()].prod() < 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("paper", "figures", "expected"),
    [
        pytest.param("stucchi", 11, STUCCHI, id="stucchi"),
        pytest.param("guin", 6, GUIN, id="guin"),
        pytest.param("brigatti", 4, BRIGATTI, id="brigatti"),
        pytest.param("anguelov", 7, ANGUELOV, id="anguelov"),
        pytest.param("alonso", 0, ALONSO, id="alonso"),
    ],
)
def test_the_verdicts(cli, paper, figures, expected):
    result = cli("reproduce", paper, "--quick", "--out", "out", "--json").json
    met, wrong = set(), []
    for claim in result["claims"]:
        (key,) = (key for key in expected if key[0] == claim["where"] and key[1] in claim["claim"])
        holds, reason = expected[key]
        met.add(key)
        if holds not in (None, claim["verdict"] == "holds"):
            wrong.append((claim, reason))
    assert not wrong
    assert met == expected.keys()
    names = {f"fig{n + 1}" for n in range(figures)} | ({"torus"} if paper == "brigatti" else set())
    assert names <= {path.stem for path in Path("out", paper).glob("*.png")}
