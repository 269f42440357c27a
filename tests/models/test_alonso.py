"""Interference can make patterns, and a prey-dependent response cannot."""

import jax.numpy as jnp
import numpy as np
import pytest
from pytest import approx

import jaxturing as jt

MODEL = jt.load_model("alonso")


def test_the_ratio_dependent_default():
    assert jt.analyze(MODEL).state.values == approx({"prey": 0.25, "predator": 0.25})
    assert float(jt.threshold(MODEL, "dp")) == approx(15 + 6 * np.sqrt(6), rel=1e-10)


def test_the_conditions_and_their_margins():
    (case,) = jt.paper_conditions(MODEL).cases
    margins = {condition.label: condition.margin for condition in case.conditions}
    expected = {"A.5–A.6": 1 / 4, "A.8": 1 / 4, "A.9": 3 / 32, "A.10": 37 / 8 - np.sqrt(15)}
    assert margins == approx(expected)
    assert case.values["d_c"] == approx(15 + 6 * np.sqrt(6))
    assert case.holds and case.found
    (case,) = jt.paper_conditions(MODEL.set(dp=29)).cases
    assert [each.label for each in case.conditions if not each.holds] == ["A.10"]
    assert case.agrees


def test_without_coexistence_the_first_condition_fails():
    (case,) = jt.paper_conditions(MODEL.set(mu=2)).cases
    assert not case["A.5–A.6"].holds
    assert case.agrees


def test_the_search_says_that_prey_dependence_has_no_threshold():
    model = MODEL.preset("prey_dependent")
    found = jt.threshold(model, "dp")
    assert found.thresholds == []
    with pytest.raises(jt.NoAnswerError, match="no threshold"):
        float(found)
    assert "a22 = 0, so no d" in repr(jt.paper_conditions(model))


@pytest.mark.slow
def test_a_fit_says_that_prey_dependence_has_no_pattern():
    with pytest.raises(jt.NoAnswerError):
        jt.fit_wavelength(MODEL.preset("prey_dependent"), 20.0, free=["dn", "dp"])


def growth(n, p):
    """θ-logistic, with an Allee effect."""
    return p.r * (1 - (n / p.K) ** p.theta) * (1 + p.allee * n)


def response(n, predator, p):
    """Holling I to IV and Ivlev, mixed; `w` brings interference in."""
    holling = n**p.order / (1 + p.h * n**p.order + p.defence * n**2 + p.w * predator)
    return p.beta * holling - p.ivlev * jnp.expm1(-n) / (1 + p.w * predator)


def test_random_prey_dependent_responses_never_give_a_turing_instability():
    names = ("r", "K", "theta", "allee", "order", "h", "defence", "beta", "ivlev", "e", "w")
    model = jt.alonso_model(growth, response, dict.fromkeys(names, 1.0))
    random, regimes = np.random.default_rng(0), set()
    for _ in range(60):
        values = dict(zip(names, 3 ** random.uniform(-1, 1, len(names)), strict=True))
        drawn = model.set(values, w=0, dp=10 ** random.uniform(-3, 6))
        # The death rate balances at this many prey, so that the two can coexist.
        p, prey = drawn.params, values["K"] * random.uniform(0.1, 0.9)
        # The most patterned state comes first.
        mode = jt.fastest_mode(drawn.set(mu=p.e * response(prey, 0, p)))
        regimes.add(jt.REGIMES[mode.regime])
    assert regimes == {"stable", "hopf", "unstable"}
    interfering = model.set(allee=0, defence=0, ivlev=0, beta=1500, h=1000, w=1000)
    assert jt.REGIMES[jt.fastest_mode(interfering).regime] == "turing"


def test_the_constructor_wants_functions():
    with pytest.raises(jt.InputError, match="g = 2 is not a function"):
        jt.alonso_model(growth, 2)
