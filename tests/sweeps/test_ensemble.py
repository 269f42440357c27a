"""Runs for statistics: quick and rough, but with the right growth and the right steady states."""

import numpy as np
import pytest
from scipy.linalg import expm

import jaxturing as jt
from jaxturing.sweeps.ensemble import Ensemble, Members, Scheme

CELLS, SIDE = 64, 30.0
MODEL = jt.load_model("schnakenberg", a=0.1, b=0.9, du=1.0, dv=40.0)


@pytest.mark.slow
def test_each_member_grows_at_its_own_rate_and_settles():
    diffusion, grown = np.array([20.0, 30.0, 40.0]), {}
    members = Members(
        {"dv": diffusion},
        np.outer([1.0, 0.9], np.ones(3)),
        np.full(3, SIDE),
        np.outer([6.0, 8.0, 400.0], np.ones(3)),
        np.arange(3, dtype=np.int32),
    )
    scheme = Scheme((CELLS,), "spectral", "exponential", 2000, 0)
    Ensemble(MODEL, scheme).grow(members, grown.__setitem__)
    k = 2 * np.pi * np.arange(CELLS // 2 + 1) / SIDE
    for number, dv in enumerate(diffusion):
        early, late, last = np.fft.rfft(grown[number].frames.astype(float))
        matrix = np.array([[0.8, 1.0], [-1.8, -1.0]]) - k[2] ** 2 * np.diag([1.0, dv])
        gain = np.linalg.eigvals(expm(2 * matrix)).real.max()
        assert abs(late[2] / early[2]) == pytest.approx(gain, rel=0.02)
        # The two equations add up to one that gives v from u. Then that of u must balance.
        v = np.fft.irfft(np.append(0, -(1 + k[1:] ** 2) * last[1:] / (dv * k[1:] ** 2)))
        u, curvature = np.fft.irfft(last), np.fft.irfft(-(k**2) * last)
        v += (0.9 - np.mean(u**2 * v)) / np.mean(u**2)
        assert np.ptp(u) > 1
        assert np.abs(0.1 - u + u**2 * v + curvature).max() < 0.02
