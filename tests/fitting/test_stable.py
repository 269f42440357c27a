"""Fits to the wavelengths that are stable, against the Eckhaus edge near onset."""

import numpy as np
import pytest
from pytest import approx

import jaxturing as jt

pytestmark = pytest.mark.unoptimised

SH = """
signed = true
[parameters]
r = 0.01
q = 1.0
[equations]
u = "(r - q^4)*u - 2*q^2*laplacian(u) - laplacian(laplacian(u)) - u^3"
"""
MODEL = jt.load_model(SH)


def onset(length, q=1.0):
    """Near onset, stripes are stable where r is three times that at which they first grow."""
    return 3 * (q**2 - (2 * np.pi / length) ** 2) ** 2


def test_one_wavelength_gives_an_interval_and_what_lies_beyond(cli, tmp_path):
    (tmp_path / "sh.toml").write_text(SH)
    flags = ("--wavelength", 6.32, "--free", "r", "--bounds", "r=1e-4:0.02", "--set", "r=2e-4")
    record = cli(
        "fit",
        "sh.toml",
        *flags,
        "--match",
        "stable",
        "--out",
        "f.json",
        "--plot",
        "f.png",
        "--json",
    ).json
    low, high = record["intervals"]["r"]
    assert (low, high) == (approx(onset(6.32), 0.02), 0.02)
    assert low < record["parameters"]["r"] < high
    limits = record["stability"]["limits"]["r"]
    assert (limits["lower"]["edge"], limits["lower"]["then"]) == ("eckhaus", "changes wavelength")
    assert (limits["upper"]["edge"], limits["upper"]["then"]) == ("limit", None)
    assert (record["explained"], record["simulated_wavelength"]) == (True, approx(6.32, 1e-3))
    assert jt.load_fit("f.json").stability == record["stability"]


def test_conditions_narrow_the_interval_and_a_scale_is_the_band_itself():
    options = {"match": "stable", "simulate": False}
    conditions, bounds = {"q": [1.0, 1.002]}, {"r": (1e-4, 0.02)}
    fit = jt.fit_wavelength(
        MODEL, [6.32, 6.32], "r", conditions=conditions, bounds=bounds, **options
    )
    assert fit.intervals["r"][0] == approx(onset(6.32, 1.002), 0.02)
    assert fit.parameters == {"r": 0.01}
    fit = jt.fit_wavelength(MODEL, 63.0, "scale", **options)
    edges = 63 / (2 * np.pi) * np.sqrt(1 + np.array([-1, 1]) * np.sqrt(0.01 / 3))
    assert fit.intervals["scale"] == approx(tuple(edges), 1e-3)
    assert fit.intervals["scale"][0] < fit.scale < fit.intervals["scale"][1]
    with pytest.warns(jt.JaxturingWarning, match="at best 75% of the 4"):
        fit = jt.fit_wavelength(MODEL, [60, 62, 63, 66], "scale", **options)
    assert edges[0] < fit.scale < edges[1] * 60 / 63
    assert fit.plot().axes[0].get_xlabel() == "scale"


@pytest.mark.slow
def test_a_table_is_bounded_by_its_extremes_and_outliers_are_counted():
    lengths, options = np.linspace(6.25, 6.33, 40), {"match": "stable", "simulate": False}
    fit = jt.fit_wavelength(MODEL, lengths, "r", bounds={"r": (1e-4, 0.02)}, **options)
    assert (fit.stability["share"], fit.intervals["r"][0]) == (1, approx(onset(6.33), 0.02))
    with pytest.warns(jt.JaxturingWarning, match="at best 80% of the 50"):
        fit = jt.fit_wavelength(
            MODEL, [*lengths, *[9] * 10], "r", bounds={"r": (1e-4, 0.02)}, **options
        )
    assert fit.explained is False


def test_no_answer_names_the_wavelengths_that_are_stable():
    with pytest.raises(jt.NoAnswerError, match=r"wavelength 9 for r .* run from 6.1\d* to 6.4"):
        jt.fit_wavelength(MODEL, 9.0, "r", bounds={"r": (0.009, 0.01)}, match="stable")
    with pytest.raises(jt.InputError, match="no posterior"):
        jt.fit_wavelength(MODEL, 9.0, "r", match="stable", posterior=True)
