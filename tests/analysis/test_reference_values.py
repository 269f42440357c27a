"""Values computed apart from this package, with exact roots and SciPy."""

import math
from decimal import Decimal

import pytest

import jaxturing as jt

pytestmark = pytest.mark.unoptimised


def digits(text):
    """Equal to within the last digit given."""
    return pytest.approx(float(text), abs=10.0 ** Decimal(text).as_tuple().exponent, rel=0)


FIG3 = ["12.359146", "19.425338"]
GUIN = {
    "fig3a": ("7.287956", "0.00455715", FIG3),
    "fig3c": ("12.311381", "0.00449246", FIG3),
    "fig3e": ("13.470980", "0.00813308", FIG3),
    "fig4a": ("8.616886", "0.01671598", ["0.006427364", "4.326986"]),
    "fig4c": ("8.584751", "0.00868872", ["5.155754"]),
    "fig4e": ("8.575823", "0.00654923", ["5.367948"]),
    "fig4g": ("8.561315", "0.00314855", ["5.699187"]),
    "fig5a": ("8.589919", "0.00994418", ["5.029727"]),
    "fig5c": ("8.543547", "0.01714830", ["0.2222529", "4.244414"]),
    "fig5e": ("8.495574", "0.02433422", ["0.4779514", "3.322049"]),
    "fig6a": ("8.625543", "0.01036907", ["4.994438"]),
    "fig6c": ("9.756841", "0.03471151", ["4.994438"]),
    "fig6e": ("13.640830", "0.07687438", ["4.994438"]),
}
# The wavelengths of table1 and table3 are the closed form's. A numerical search of their flat peaks
# gives 20.881773 and 29.238295.
# The state (u, v), δ_c, wavelength, growth rate, and u at the twin saddle.
STUCCHI = {
    "table1": "0.2248349040 0.6314581075 179.4909452 20.881774 1.26372e-3 0.2949485140",
    "table2": "0.4419006797 0.4731548748 18.68795006 0.4984295 2.77280 0.4246935528",
    "table3": "0.01453573591 0.09910776322 44.92473681 29.238296 7.9091e-5",
    "table4": "0.07222094161 0.001445157374 0.3632705971 18.704141 1.05904e-3 0.07362076974",
    "fig8": "0.06192905306 0.002536115721 0.4742954148 9.291659 2.56845e-4 0.0856786588",
    "fig10": "0.06775774454 0.001918231779 0.3944962182 11.312551 1.26324e-3 0.07843775076",
}


def coexistence(model):
    return [state for state in jt.analyze(model).states if all(state.values.values())]


@pytest.mark.parametrize("preset", GUIN)
def test_guin(preset):
    wavelength, growth, thresholds = GUIN[preset]
    values = (
        ("0.08194776254", "0.3684129935") if "3" in preset else ("0.2000000000", "0.4000000000")
    )
    model = jt.load_model("guin", preset)
    state = jt.analyze(model).state
    assert list(state.values.values()) == [digits(value) for value in values]
    assert state.regime == "turing"
    assert (state.wavelength, state.growth_rate) == (digits(wavelength), digits(growth))
    found = jt.threshold(model, "d22").thresholds
    assert [entry.value for entry in found] == [digits(value) for value in thresholds]
    assert [entry.unstable for entry in found] == ["below", "above"][-len(thresholds) :]
    assert {entry.kind for entry in found} == {"turing"}


@pytest.mark.parametrize("preset", STUCCHI)
def test_stucchi(preset):
    u, v, critical, wavelength, growth, *twin = map(digits, STUCCHI[preset].split())
    model = jt.load_model("stucchi", preset)
    state, *others = coexistence(model)
    assert state.values == {"u": u, "v": v}
    assert (state.regime, state.wavelength, state.growth_rate) == ("turing", wavelength, growth)
    assert [(other.values["u"], other.regime) for other in others] == [
        (value, "unstable") for value in twin
    ]
    assert float(jt.threshold(model, "delta")) == critical


@pytest.mark.parametrize("preset", STUCCHI)
def test_stucchi_peaks_where_the_closed_form_does(preset):
    model = jt.load_model("stucchi", preset)
    state, p = jt.analyze(model).state, model.params
    u, v = state.values.values()
    prey, predator = p.c1 * p.r1, p.c2 * p.r1
    fu = u * ((p.b11 * (1 - 2 * u) - p.a1) / prey - p.b12 * v / predator)
    gv = v * ((p.b22 * (1 - 2 * v) - p.a2) / predator - p.b21 * u / prey)
    fv, gu = u * (1 - u) * p.b12 / predator, v * (1 - v) * p.b21 / prey
    cross = math.copysign((1 + p.delta) * math.sqrt(-fv * gu / p.delta), p.delta - 1)
    k = math.sqrt((cross - fu + gv) / (p.delta - 1))
    assert state.wavelength == pytest.approx(2 * math.pi / k, rel=1e-10)


@pytest.mark.parametrize("preset", ["table4", "fig8", "fig10"])
def test_an_activating_predator_is_in_antiphase_and_unstable_below_the_threshold(preset):
    model = jt.load_model("stucchi", preset)
    assert jt.analyze(model).state.phases == {"u": 0, "v": 180}
    assert [entry.unstable for entry in jt.threshold(model, "delta").thresholds] == ["below"]


def test_twins_under_one_percent_apart_are_both_found():
    states = coexistence(jt.load_model("stucchi", "table4", b11=0.001909985))
    assert [(state.values["u"], state.regime) for state in states] == [
        (digits("0.07265401633"), "turing"),
        (digits("0.07318238603"), "unstable"),
    ]


def test_past_the_fold_no_coexistence_is_invented():
    assert coexistence(jt.load_model("stucchi", "table1", c1=0.00205)) == []


def test_the_ring_of_table3_admits_no_growing_mode():
    model = jt.load_model("stucchi", "table3")
    (best,) = jt.analyze(model, size=120.0).state.modes
    assert (best.index, best.growth_rate) == ((4,), digits("-3.3e-5"))
    best = jt.analyze(model, size=4 * 29.238295).state.modes[0]
    assert (best.index, best.growth_rate) == ((4,), digits("7.9091e-5"))


def test_a_fold_is_told_from_a_turing_onset():
    model = jt.load_model("stucchi", "table1")
    found = {entry.kind: entry for entry in jt.threshold(model, "c1", (1e-3, 3e-3)).thresholds}
    fold = found["fold"].value
    assert found["turing"].value < fold
    assert len(coexistence(model.set(c1=fold * (1 - 1e-6)))) == 2
    assert coexistence(model.set(c1=fold * (1 + 1e-6))) == []


def test_lengyel_epstein():
    assert jt.analyze(jt.load_model("lengyel_epstein")).wavelength == digits("6.91")
