import re

import numpy as np
import pytest

import jaxturing as jt

GUIN = jt.load_model("guin")
DIFFUSION = ("d11", "d22")


def fit(target, model=GUIN, free=DIFFUSION, **options):
    return jt.fit_wavelength(model, target, free, simulate=False, **options)


def peak_by_numpy(p):
    """The fastest wavelength and its growth, from the Jacobian at (0.2, 0.4) written by hand."""
    jacobian = np.array([[0.12, -0.4], [0.48, -0.2]])
    diffusion = np.array([[p.d11, p.d12], [p.d21, p.d22]])
    best = 1.0
    for span in (1e6, 1.02):
        k = best * np.geomspace(1 / span, span, 2001)
        growth = np.linalg.eigvals(jacobian - k[:, None, None] ** 2 * diffusion).real.max(axis=1)
        best = k[growth.argmax()]
    return 2 * np.pi / best, growth.max()


@pytest.mark.parametrize("target", [1e-3, 12.0, 1e4])
def test_a_target_of_any_size_is_hit(target):
    result = fit(target, GUIN.preset("fig6a"))
    wavelength, growth = peak_by_numpy(result.model.params)
    assert wavelength == pytest.approx(target, rel=2e-4)
    assert growth > 0
    assert result.converged
    assert result.model.params.alpha == GUIN.params.alpha


def test_a_start_that_forms_no_pattern_is_brought_inside():
    start = GUIN.set(d22=1.0)
    assert jt.analyze(start).regime == "stable"
    wavelength, growth = peak_by_numpy(fit(10.0, start).model.params)
    assert wavelength == pytest.approx(10, rel=2e-4)
    assert growth > 1e-3


def test_the_solution_is_the_one_nearest_the_start():
    result = fit(10.0)

    def distance(values):
        return np.hypot(np.log(values["d11"] / 0.1), np.log(values["d22"] / 6))

    for factor in (0.97, 1.03):
        d11 = result.parameters["d11"] * factor
        other = fit(10.0, bounds={"d11": (d11, d11 * (1 + 1e-9))})
        assert distance(other.parameters) > distance(result.parameters)
    assert len(result.unconstrained) == 1


def test_bounds_hold():
    result = fit(10.5, bounds={"d22": (5, 8.5)})
    assert result.parameters["d22"] <= 8.5
    assert peak_by_numpy(result.model.params)[0] == pytest.approx(10.5, rel=2e-4)


def test_an_unreachable_target_gets_the_reachable_range():
    with pytest.raises(jt.NoAnswerError, match="unreachable") as error:
        fit(100.0, bounds={"d11": (0.1, 0.1 + 1e-10), "d22": (6, 10)})
    ends = re.search(r"range is ([\d.]+) to ([\d.]+\d)", str(error.value)).groups()
    expected = [peak_by_numpy(GUIN.set(d22=d22).params)[0] for d22 in (6, 10)]
    assert list(map(float, ends)) == pytest.approx(expected, rel=2e-4)


def test_scale_converts_units_and_leaves_the_model_alone():
    result = fit(85.89919, free="d22,scale")
    assert result.parameters == pytest.approx({"d22": 6, "scale": 10}, rel=1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"target": -1.0}, "wavelength = -1"),
        ({"target": 9.0, "free": "d23"}, "d22"),
        ({"target": 9.0, "free": ""}, "no parameter is free"),
        ({"target": 9.0, "bounds": {"alpha": (0, 1)}}, "alpha has bounds but is not free"),
        ({"target": 9.0, "bounds": {"d11": (-2, -1)}}, "out of range"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(jt.InputError, match=message):
        fit(**options)


@pytest.mark.slow
def test_the_cima_spots(cli, shared_data):
    options = ["--pixel-size", 0.2887, "--free", "d", "--set", "d=1.5", "--json"]
    result = cli("fit", "lengyel_epstein", shared_data / "cima_spots.npy", *options).json
    assert result["observed"] / 0.2887 == pytest.approx(23.5, rel=0.05)
    assert result["wavelength"] == pytest.approx(result["observed"], rel=1e-3)
    assert result["simulated_wavelength"] == pytest.approx(result["observed"], rel=0.1)
