"""What users read: predictions, warnings, refusals and the diagram."""

import numpy as np
import pytest

import jaxturing as jt

GUIN, STATE = jt.load_model("guin"), (0.2, 0.4)


def test_analyze_predicts_the_kind(cli):
    state = cli("analyze", "guin", "--preset", "fig4g", "--amplitude", "--json").json["states"][0]
    assert (state["bifurcation"], state["pattern"]) == ("supercritical", "holes")
    assert state["amplitude"]["stable"] == ["holes"]
    assert state["amplitude"]["warnings"] == []
    assert state["amplitude"]["hexagon_amplitude"] < 0 < state["amplitude"]["distance"]
    assert "holes or stripes" in cli("analyze", "guin", "--amplitude").out


def test_far_from_onset_draws_a_warning():
    with pytest.warns(jt.JaxturingWarning, match="too far past onset.*distance is 2.7"):
        jt.amplitude_equations(GUIN.preset("fig6e"), state=STATE)
    with pytest.warns(jt.JaxturingWarning, match="harmonics are 165%"):
        jt.amplitude_equations(GUIN.preset("fig3a"), state=(0.082, 0.368))


def test_below_onset_noise_dies():
    at = jt.amplitude_equations(GUIN.set(d22=4.9), state=STATE)
    assert "noise dies away; onset brings holes" in repr(at)
    assert at.to_dict()["stripe_amplitude"] is None


def test_subcritical_onset_foretells_collapse():
    model = jt.load_model("stucchi").preset("fig8")
    at = jt.amplitude_equations(model, dim=1, state=(0.06192905, 0.002536116))
    assert "collapse" in repr(at)
    assert not any(at.stable.values())


def adjustable(y, p, space):
    """Swift–Hohenberg, with a term for each way in which the expansion can fail."""
    (u,) = y
    bent, slope = space.laplacian(u), space.gradient(u)
    sideways = space.gradient(slope[1])[1]
    linear = (p.r - 1) * u - p.two * bent - p.four * space.laplacian(bent)
    return (linear + p.wind * slope[0] + p.grain * sideways - u**3,)


ADJUSTABLE = jt.Model(
    adjustable,
    ["u"],
    {"r": 0.01, "two": 2.0, "four": 1.0, "wind": 0.0, "grain": 0.0},
    signed=True,
)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"r": 1.0}, "neutral"),
        ({"r": 1.5}, "unstable to uniform"),
        ({"wind": 0.1}, "oscillatory"),
        ({"two": -1.0}, "no peak"),
    ],
)
def test_refusals_give_their_reason(changes, reason):
    with pytest.raises(jt.NoAnswerError, match=reason):
        jt.amplitude_equations(ADJUSTABLE.set(changes), dim=2, state=[0.0])


def test_a_preferred_direction_leaves_only_the_stripes():
    assert jt.amplitude_equations(ADJUSTABLE, dim=2, state=[0.0]).pattern == "stripes"
    with pytest.warns(jt.JaxturingWarning, match="treats directions differently"):
        at = jt.amplitude_equations(ADJUSTABLE.set(grain=0.5), dim=2, state=[0.0])
    assert at.pattern is None
    assert at.cubic == pytest.approx(3)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxturing.errors.JaxturingWarning")
@pytest.mark.parametrize(
    ("name", "reason"), [("brigatti", "neutral"), ("klausmeier", "oscillatory")]
)
def test_analyze_says_where_it_does_not_apply(cli, name, reason):
    state = cli("analyze", name, "--amplitude", "--json").json["states"][0]
    assert (state["bifurcation"], state["pattern"]) == (None, None)
    assert reason in state["amplitude"]["warnings"][0]


def test_bad_input():
    with pytest.raises(jt.InputError, match="Did you mean 'd22'"):
        jt.amplitude_equations(GUIN, "d222")
    with pytest.raises(jt.InputError, match="dim = 3"):
        jt.bifurcation_diagram(GUIN, "d22", dim=3)
    with pytest.raises(jt.InputError, match="simulations = -1"):
        jt.bifurcation_diagram(GUIN, "d22", simulations=-1)
    with pytest.raises(jt.InputError, match="Did you mean 'spots'"):
        jt.fit_wavelength(GUIN, 9.0, "d22", kind="spot")
    with pytest.raises(jt.InputError, match="dim = 1"):
        jt.fit_wavelength(GUIN, 9.0, "d22", kind="holes", dim=1)


@pytest.mark.slow
def test_simulations_lie_on_the_stable_branches(cli, tmp_path):
    arguments = ["guin", "d22", "--range", 4.9, 5.5, "--simulations", 3, "--plot", "d.png"]
    diagram = cli("bifurcation", *arguments, "--json").json
    assert (tmp_path / "d.png").is_file()
    assert diagram["onset"] == pytest.approx(5.029727)
    # This near onset, stripes are unstable and turn into holes.
    assert [trial["kind"] for trial in diagram["trials"]] == ["uniform"] * 2 + ["holes"] * 4
    for trial in diagram["trials"][3::2]:
        assert trial["amplitude"] == pytest.approx(trial["predicted"], rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "parameter"), [("guin", "d22"), ("schnakenberg", "dv"), ("anguelov", "L1")]
)
@pytest.mark.filterwarnings("ignore:.*too far")
@pytest.mark.unoptimised
def test_stripe_amplitude_two_percent_past_onset(name, parameter):
    onset = jt.amplitude_equations(jt.load_model(name), parameter, dim=1)
    model = jt.load_model(name).set({parameter: onset.onset * (1 + 0.02 * np.sign(onset.slope))})
    at = jt.amplitude_equations(model, dim=1)
    grid = jt.Grid((64,), 2 * np.pi / float(at.wavenumber), method="spectral")
    field = jt.simulate(model, grid, 60 / float(at.growth_rate)).final["u"]
    assert at.stripe_amplitude == pytest.approx(abs(np.fft.rfft(field)[1]) / 32, rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["spots", "stripes", "holes"])
def test_fits_give_the_kind_asked_for(cli, kind):
    arguments = ["brusselator", "--wavelength", 12, "--free", "a,b,du,dv", "--kind", kind]
    fit = cli("fit", *arguments, "--json").json
    assert fit["kind_confirmed"]
    assert fit["simulated_pattern"] == kind
    assert fit["simulated_wavelength"] == pytest.approx(12, rel=0.05)
