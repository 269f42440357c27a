"""The oracle against closed forms, and the judge against known faults."""

import judge
import numpy as np
import oracle
import pytest
from published import GALLERY
from scipy.optimize import minimize_scalar
from stencil import Stencil, exponential, gaussian, top_hat, triangle


def late_front(name):
    """The distance that a front covers in the last quarter of a run, and that quarter's length."""
    case = GALLERY[name]
    frames = oracle.solve(case)[case.front]
    before, after = (judge.front(case.space, frames[i], frames[-1].max() / 2) for i in (-6, -1))
    return after - before, case.time / 4


@pytest.mark.parametrize(
    ("name", "growth"),  # of a leading edge exp(−kx)
    [
        ("fisher", lambda k: 1 + 16 * np.sinh(k / 4) ** 2),
        ("mollison", lambda k: 1 / (1 - k**2) if k < 1 else 1e9 * k),
        ("wandering_infectives", lambda k: np.exp(k**2 / 2)),
    ],
)
def test_pulled_fronts_have_the_linear_speed_less_bramsons_delay(name, growth):
    slowest = minimize_scalar(lambda k: growth(k) / k, bounds=(0.1, 1.5))
    distance, time = late_front(name)
    delay = 1.5 / slowest.x * np.log(4 / 3)
    assert distance == pytest.approx(slowest.fun * time - delay, rel=0.01)


def test_a_bistable_front_has_huxleys_speed():
    distance, time = late_front("allee")
    assert distance / time == pytest.approx((1 - 2 * 0.2) / np.sqrt(2), rel=0.01)


@pytest.mark.parametrize(
    ("kernel", "dim", "variance"),
    [
        (top_hat, 1, 1 / 3),
        (top_hat, 2, 1 / 4),
        (triangle, 1, 1 / 6),
        (gaussian, 1, 1),
        (exponential, 1, 2),
    ],
)
def test_kernels_have_their_variance(kernel, dim, variance):
    space = Stencil(81, 81 / 8 if dim == 2 else 81 / 2, "periodic", dim)
    length = 1 if dim == 2 else 1.6 if kernel is exponential else 5
    offset = [x - space.size / 2 for x in space.coordinates]
    spread = space.convolve(kernel, length, 1.0 * (sum(np.abs(offset)) < space.h / 2))
    assert (spread * offset[0] ** 2).sum() == pytest.approx(variance * length**2, rel=0.01)


def test_a_blow_up_is_timed_and_fast_growth_is_not_one():
    def case(rates):
        return oracle.Case(rates, "", Stencil(4, 4), 50, np.full((1, 4), 0.1))

    with pytest.raises(oracle.BlowUpError) as caught:
        oracle.solve(case(lambda s, u: [u**2]))
    assert caught.value.time == pytest.approx(10, rel=1e-4)
    assert oracle.solve(case(lambda s, u: [u]))[0, -1] == pytest.approx(0.1 * np.exp(50), rel=1e-4)
    # A burst that looks like a blow-up until its enemy overtakes it: u = 10⁶ √v − v.
    start = np.repeat([[1.0], [1e-12]], 4, axis=1)
    burst = oracle.Case(lambda s, u, v: [u * (u - v), 2 * u * v], "", Stencil(4, 4), 2, start)
    u, v = oracle.solve(burst, atol=1e-30)[:, -1]
    assert np.abs(u).max() < 1 and v == pytest.approx(1e12, rel=1e-3)


def test_the_judge_sees_each_kind_of_fault():
    case = GALLERY["plague"]
    truth = oracle.solve(case)

    def faults(frames):
        return set(judge.faults(judge.measure(case, frames, truth)))

    dipped = truth.copy()
    dipped[1, 5, -1] = -1e-3
    assert faults(truth) == set()
    assert faults(truth * np.array([1, 1.03, 1])[:, None, None]) == {"error"}
    assert faults(np.roll(truth, 4, axis=-1)) == {"error", "front"}
    assert faults(dipped) == {"negative"}
    assert faults(truth * np.nan) == {"error", "front", "negative"}


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name, case in GALLERY.items() if case.chaotic])
def test_chaotic_runs_diverge_yet_agree_in_wavelength_and_range(name):
    case = GALLERY[name]
    rough, fine = oracle.solve(case, rtol=1e-5), oracle.solve(case)
    assert judge.error(rough, fine) > 10 * judge.LIMITS["error"]
    assert not judge.faults(judge.measure(case, rough, fine))
