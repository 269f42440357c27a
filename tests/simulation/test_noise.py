"""Noisy runs against closed forms, and runs that are carried on."""

import numpy as np
import pytest

import jaxturing as jt

DECAY = jt.load_model("""signed = true\n[parameters]\nrate = 1\ncubic = 0\nD = 1\n[equations]
    u = "D*laplacian(u) - rate*u - cubic*u^3"
""")
RING, NOTHING = jt.Grid(4000, 2000.0), np.zeros(4000)
STILL = DECAY.set(rate=0, D=0)


def test_every_mode_has_its_stationary_variance():
    run = jt.simulate(DECAY, RING, 105, initial=NOTHING, noise=0.1, frames=106)
    power = (np.abs(np.fft.fft(run.fields["u"][5:])) ** 2).mean(axis=0) / 4000
    right = 0.1**2 / 0.5 / (2 * (1 + 16 * np.sin(np.pi * np.arange(4000) / 4000) ** 2))
    np.testing.assert_allclose((power / right)[:2000].reshape(4, -1).mean(axis=1), 1, atol=0.02)


def test_the_step_follows_rtol():
    steps = [
        jt.simulate(DECAY.set(D=0), RING, 50, initial=NOTHING, noise=0.1, rtol=rtol).steps
        for rtol in (1e-3, 1e-5)
    ]
    assert steps[1] / steps[0] == pytest.approx(10, rel=0.25)


def test_a_start_with_no_slope_does_not_set_the_step():
    """The stationary density of du = −u³ dt + dW is exp(−u⁴/2), which has ⟨u⁴⟩ = 1/2."""
    run = jt.simulate(STILL.set(cubic=1), RING, 100, initial=NOTHING, noise=0.5**0.5)
    assert np.mean(run.fields["u"][1:] ** 4) == pytest.approx(0.5, rel=0.03)


@pytest.mark.parametrize("start", [0.5, 1.0])
def test_noisy_logistic_growth_has_the_gamma_distribution(start):
    model = jt.load_model('[equations]\nu = "u*(1 - u)"')
    run = jt.simulate(model, jt.Grid(4000), 100, initial=[start], noise=0.5, multiplicative=True)
    late = run.fields["u"][3:]
    assert late.min() > 0
    assert late.mean() == pytest.approx(0.875, rel=0.01)
    assert late.var() == pytest.approx(0.875 * 0.125, rel=0.03)


def test_a_run_is_carried_on_with_its_clock_and_fresh_noise(tmp_path):
    run = jt.simulate(STILL, RING, 1, initial=NOTHING, noise=1.0, frames=2)
    for time in range(2, 10):
        run = jt.simulate(STILL, RING, time, initial=run, noise=1.0, frames=2)
    run.save(tmp_path / "run.nc")
    last = jt.simulate(
        STILL, RING, 10, initial=jt.load_run(tmp_path / "run.nc"), noise=1.0, frames=[9.5]
    )
    assert last.times.tolist() == [9, 9.5, 10]
    np.testing.assert_array_equal(last.fields["u"][0], run.final["u"])
    assert last.final["u"].var() == pytest.approx(10 / 0.5, rel=0.07)  # 3 standard errors
    with pytest.raises(jt.InputError, match=r"has reached t = 10\. Give a later time, such as 11"):
        jt.simulate(STILL, RING, 1, initial=last)


@pytest.mark.parametrize("harvest", [1, 0.8])
def test_repeating_the_kicks_by_accident_is_pointed_out(harvest):
    options = {"noise": 1.0, "frames": 2}
    u = harvest * jt.simulate(STILL, RING, 1, initial=NOTHING, seed=41, **options).final["u"]
    with pytest.warns(jt.JaxturingWarning, match="noise repeats.*initial=run"):
        jt.simulate(STILL, RING, 1, initial=u, seed=41, **options)
    jt.simulate(STILL, RING, 1, initial=u, seed=42 + round(10 * harvest), **options)
    jt.simulate(STILL, RING, 1, initial=NOTHING, seed=41, **options)


def test_a_fainter_copy_of_a_start_is_not_taken_for_a_later_leg():
    ripple = np.random.default_rng(0).normal(size=NOTHING.shape)
    for size in (1, 0.1):  # a warning would be an error
        run = jt.simulate(DECAY, RING, 2, initial=size * ripple, noise=1e-3, seed=7, frames=2)
        assert run.final["u"].std() < size


def test_a_command_carries_a_run_on(cli, tmp_path):
    (tmp_path / "decay.toml").write_text(DECAY.text)
    jt.simulate(DECAY, RING, 2, initial=[1.0], noise=1e-9).save(tmp_path / "first.nc")
    arguments = ("--initial", "first.nc", "--time", 3, "--noise", 1e-9, "--out", "second.nc")
    report = cli("simulate", "decay.toml", *arguments, "--json").json
    assert report["final"]["u"]["mean"] == pytest.approx(np.exp(-3), rel=1e-3)
    second = jt.load_run(tmp_path / "second.nc")
    assert (second.times[0], second.times[-1], second.grid.size) == (2, 3, (2000,))
