"""The closed conditions of Guin and Stucchi against the general analysis and the papers."""

import numpy as np
import pytest
from pytest import approx

import jaxturing as jt

GUIN, STUCCHI = jt.load_model("guin"), jt.load_model("stucchi")


def test_guins_margins_and_band():
    (case,) = jt.paper_conditions(GUIN).cases
    assert [case[label].margin for label in ("i", "ii", "iii")] == approx([0.08, 0.168, 0.692])
    assert case.values["J12"] == approx(-0.4)
    assert jt.analyze(GUIN).state.bands == [approx((case.values["k_1"], case.values["k_2"]))]
    (case,) = jt.paper_conditions(GUIN.set(d22=5.029727)).cases
    assert case["iv"].margin == approx(0, abs=1e-7)


@pytest.mark.parametrize(
    ("preset", "labels", "critical"),
    [
        ("table1", ["11"], 179.4909452),
        ("table2", ["13", "15"], 18.68795006),
        ("table3", ["13", "15"], 44.92473681),
        ("table4", ["16", "17"], 0.3632705971),
    ],
)
def test_stucchis_scenarios(preset, labels, critical):
    case, *saddles = jt.paper_conditions(STUCCHI.preset(preset)).cases
    assert [each.label for each in case.conditions] == ["5–6", "3", "4", *labels, "18", "19"]
    assert case.holds and case.found
    assert case.values["delta_c"] == approx(critical, 1e-9)
    assert not any(saddle["4"].holds for saddle in saddles)


@pytest.mark.parametrize(
    ("model", "spread"), [(GUIN, 0.3), (STUCCHI, 0.05)], ids=["guin", "stucchi"]
)
def test_conditions_agree_with_the_general_analysis_at_random(model, spread):
    random, cases = np.random.default_rng(0), []
    for preset in np.resize([name for name in model.presets if name != "fig3a"], 24):
        factors = np.exp(spread * random.uniform(-1, 1, len(model.params)))
        values = model.preset(str(preset)).params.items()
        drawn = {name: value * f for (name, value), f in zip(values, factors, strict=True)}
        cases += jt.paper_conditions(model.set(drawn)).cases
    assert all(case.agrees for case in cases)
    assert {case.holds for case in cases} == {True, False}


def test_the_command_shows_them(cli):
    (case,) = cli("analyze", "guin", "--set", "d22=4", "--json").json["conditions"]["cases"]
    assert [each["label"] for each in case["conditions"] if not each["holds"]] == ["iv"]
    assert "Turing instability: yes. The general analysis agrees." in cli("analyze", "guin").out


def test_unknown_models_and_labels_are_refused():
    with pytest.raises(jt.InputError, match="no closed conditions are known for brigatti"):
        jt.paper_conditions(jt.load_model("brigatti"))
    with pytest.raises(jt.InputError, match="unknown condition 'v'"):
        jt.paper_conditions(GUIN).cases[0]["v"]
