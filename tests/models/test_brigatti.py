"""The mean field against values computed apart from this package."""

import numpy as np
import pytest
from pytest import approx

import jaxturing as jt

MODEL = jt.load_model("brigatti")


@pytest.mark.parametrize(
    ("dim", "constant", "wavenumber"),
    [(1, 12.523206, 1.827590), pytest.param(2, 22.422848, 2.195349, marks=pytest.mark.slow)],
)
@pytest.mark.unoptimised
def test_the_general_search_finds_the_onset_constants(dim, constant, wavenumber):
    p = MODEL.params
    onset = jt.threshold(MODEL, "r", dim=dim)
    assert onset.kind == "turing"
    assert np.sqrt(float(onset) * p.m) * p.L1**2 / p.dn == approx(constant, abs=1e-6)
    assert float(onset.wavenumber) * p.L1 == approx(wavenumber, abs=1e-6)
    window = 2 * p.L2 if dim == 1 else np.pi * p.L2**2
    assert onset.state[0] == approx(p.m / (p.beta * window))


@pytest.mark.parametrize(
    ("below", "above"),
    [
        ((0.1, 3.99260e-4), (0.1, 3.99258e-4)),
        ((0.1, 0.028259**2 / 2), (0.1, 0.028257**2 / 2)),
        ((0.014154, 0.004**2 / 2), (0.014156, 0.004**2 / 2)),
    ],
)
def test_critical_diffusion_and_range(below, above):
    models = [MODEL.set(L1=reach, L2=2 * reach, dn=d, dp=d) for reach, d in (below, above)]
    assert [jt.analyze(model).regime for model in models] == ["neutral", "turing"]


def test_fastest_mode_on_the_line_and_on_the_ring():
    state = jt.analyze(MODEL, size=1.0).state
    assert state.values == approx({"prey": 40_000, "predator": 80_000})
    assert state.wavenumber == approx(40.24958, abs=1e-5)
    assert state.growth_rate == approx(0.133889, abs=1e-6)
    assert [(mode.index, mode.growth_rate) for mode in state.modes[:2]] == [
        ((6,), approx(0.128868, abs=1e-6)),
        ((7,), approx(0.125547, abs=1e-6)),
    ]


def test_round_off_never_hides_the_centre():
    for r, m, alpha, reach in 10 ** np.random.default_rng(0).uniform(-2, 1, (6, 4)):
        equal = MODEL.set(r=r, m=m, alpha=alpha, L1=reach, L2=reach)
        state = jt.analyze(equal).state
        assert (state.regime, state.growth_rate) == ("neutral", 0)
        assert jt.analyze(equal.set(L2=2 * reach, dn=0, dp=0)).regime == "turing"


@pytest.mark.parametrize(("dn", "dp"), [(0, 0), (1e-6, 4e-5), (3e-5, 0)])
def test_unequal_diffusion_and_none(dn, dp):
    k, p = np.linspace(1, 100, 200_001), MODEL.params
    windows = np.sinc(k * p.L1 / np.pi) * np.sinc(k * p.L2 / np.pi)
    root = np.sqrt((dn - dp) ** 2 * k**4 / 4 - p.r * p.m * windows + 0j)
    growth = root.real - (dn + dp) * k**2 / 2
    state = jt.analyze(MODEL.set(dn=dn, dp=dp)).state
    assert state.growth_rate == approx(growth.max(), rel=1e-8)
    assert state.wavenumber == approx(k[growth.argmax()], abs=1e-3)


@pytest.mark.slow
def test_six_peaks_form_and_the_predators_burst():
    run = jt.simulate(MODEL, jt.Grid(512, 1.0), 300, frames=601)
    spectrum = np.abs(np.fft.rfft(run.fields["prey"][run.times == 60][0]))
    assert spectrum[1:].argmax() + 1 in (6, 7)
    total = run.fields["predator"][run.times > 100].mean(axis=1)
    assert total.min() < 6e4
    assert total.max() > 1e6
