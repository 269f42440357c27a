"""Joint fits, priors, intervals, posteriors and saved fits."""

import json
from pathlib import Path

import numpy as np
import pytest

import jaxturing as jt

GUIN, FREE = jt.load_model("guin"), ("d11", "d22")
JACOBIAN = np.array([[0.12, -0.4], [0.48, -0.2]])  # at (0.2, 0.4), whatever the diffusion
SAVED = Path(__file__).with_name("fit_v1.json")


def peak(d11, d22, d12=0.1, d21=0.1, points=200_000):
    """The fastest wavelength and its growth rate, from a scan of the 2×2 closed form."""
    squares = np.geomspace(0.02, 5, points).reshape(-1, *[1] * np.broadcast(d11, d22, d21).ndim)
    (a, b), (c, d) = JACOBIAN
    a, b, c, d = a - d11 * squares, b - d12 * squares, c - d21 * squares, d - d22 * squares
    growth = (a + d) / 2 + np.sqrt(np.maximum((a - d) ** 2 / 4 + b * c, 0))
    return 2 * np.pi / np.sqrt(squares.ravel()[growth.argmax(axis=0)]), growth.max(axis=0)


def fit(observed, free=FREE, **options):
    return jt.fit_wavelength(GUIN, observed, free, simulate=False, **options)


def test_a_prior_on_one_parameter_fixes_the_other():
    alone = fit(10.0, uncertainty=0.1)
    assert alone.intervals["d11"][1] > 10 * alone.intervals["d11"][0]
    assert alone.correlations["d11"]["d22"] < -0.99
    helped = fit(10.0, uncertainty=0.1, priors={"d22": (9.9, 10.1)})
    assert helped.intervals["d22"] == pytest.approx((9.9, 10.1), rel=2e-3)
    ends = [peak(d11, 10.0)[0] for d11 in helped.intervals["d11"]]
    assert ends == pytest.approx([10 - 0.196, 10 + 0.196], abs=0.02)


@pytest.mark.filterwarnings("default::jaxturing.errors.JaxturingWarning")
def test_conditions_fix_what_one_wavelength_cannot(cli):
    d21 = np.array([0.0, 0.5, 1.0])
    lengths = peak(0.13, 12.0, d21=d21)[0]

    def joint(lengths):
        rows = "".join(f"{a};{b};0.001\n" for a, b in zip(d21, lengths, strict=True))
        Path("seen.csv").write_text("d21;Wavelength;SD\n" + rows)
        options = ["--free", "d11,d22", "--no-simulate", "--json"]
        return cli("fit", "guin", "--conditions", "seen.csv", *options).json

    result = joint(lengths)
    assert result["parameters"] == pytest.approx({"d11": 0.13, "d22": 12}, rel=0.005)
    assert (result["unconstrained"], result["explained"]) == ([], None)
    assert joint(lengths * [1, 1.1, 1])["explained"] is False


@pytest.mark.unoptimised
def test_the_posterior_matches_one_on_a_grid():
    priors = {"d11": (0.05, 0.4), "d22": (3.0, 30.0)}
    drawn = fit(10.0, uncertainty=0.5, priors=priors, posterior=True).posterior
    assert drawn.converged
    axes = [np.linspace(-4, 0, 90), np.linspace(0.5, 4.5, 90)]
    logs = np.meshgrid(*axes, indexing="ij")
    lengths, growth = peak(*np.exp(logs), points=600)
    cost = (np.log(lengths / 10) / 0.05) ** 2
    for log, ends in zip(logs, np.log(list(priors.values())), strict=True):
        cost += ((log - ends.mean()) / (np.ptp(ends) / 3.92)) ** 2
    density = np.exp(-cost / 2) * (growth > 0)
    assert density[growth <= 0].size > 1000  # the wall is part of the problem
    for axis, name in enumerate(FREE):
        marginal = density.sum(axis=1 - axis) / density.sum()
        below = np.cumsum(marginal) - marginal / 2
        sampled = np.mean(np.log(drawn.draws[name]).reshape(-1, 1) < axes[axis], axis=0)
        assert np.abs(sampled - below).max() < 0.04
    assert len(drawn.plot().axes) >= 3
    assert set(drawn.to_arviz().posterior.data_vars) == set(FREE)


def test_a_saved_fit_is_a_model(cli, tmp_path):
    result = fit(12.0, uncertainty=0.2)
    result.save(tmp_path / "fit.json")
    again = jt.load_fit(tmp_path / "fit.json")
    assert (again.parameters, again.intervals) == (result.parameters, result.intervals)
    state = cli("analyze", "fit.json", "--json").json["states"][0]
    assert state["wavelength"] == pytest.approx(12, rel=1e-6)
    with pytest.raises(jt.InputError, match="overwrite"):
        result.save(tmp_path / "fit.json")


def test_version_1_opens():
    saved = jt.load_fit(SAVED)
    assert saved.state.wavelength == pytest.approx(12, rel=1e-6)
    assert peak(**saved.parameters)[0] == pytest.approx(12, rel=1e-3)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2}, "Upgrade"),
        ({"format": "x"}, "not a jaxturing fit"),
        ({"dim": 7}, "damaged"),
    ],
)
def test_other_files_are_refused(change, message, tmp_path):
    (tmp_path / "fit.json").write_text(json.dumps(json.loads(SAVED.read_text()) | change))
    with pytest.raises(jt.InputError, match=message):
        jt.load_fit(tmp_path / "fit.json")


@pytest.mark.parametrize(
    ("observed", "options", "message"),
    [
        (9.0, {"posterior": True}, "needs the wavelength's error"),
        (9.0, {"priors": {"alpha": (1, 2)}}, "not free"),
        (9.0, {"priors": {"d11": (2, 1)}}, "the lower first"),
        (9.0, {"match": "simulation"}, "needs one"),
        ([9.0, 10.0], {}, "need conditions"),
        ([9.0, 10.0], {"conditions": {"d11": [1, 2]}}, "both free and a known"),
        ([9.0, 10.0], {"conditions": {"d21": [0, 0.1, 0.2]}}, "3 values for 2"),
    ],
)
def test_bad_arguments_are_named(observed, options, message):
    with pytest.raises(jt.InputError, match=message):
        fit(observed, **options)


@pytest.mark.slow
def test_matching_the_simulation_recovers_the_diffusion_behind_a_picture(cli, shared_data):
    options = ["--pixel-size", 1 / 4.36, "--set", "dv=40", "--set", "du=1", "--free", "scale"]
    command = ["fit", "schnakenberg", shared_data / "schnakenberg.png", *options, "--json"]
    result = cli(*command, "--match", "simulation").json
    assert result["simulated_wavelength"] == pytest.approx(result["observed"], rel=0.02)
    assert result["parameters"]["scale"] == pytest.approx(1, abs=0.12)
    assert result["wavelength"] > 1.1 * result["observed"]
