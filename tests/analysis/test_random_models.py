"""A few of the random models. `random_models.py` runs as many as are asked for."""

import runpy
from pathlib import Path

import numpy as np
import pytest

import jaxturing as jt

RANDOM = runpy.run_path(str(Path(__file__).with_name("random_models.py")))
# Between them they have each number of species, each kind of transport and each kind of spectrum.
# In 98, 100 and 369 a rate below 10⁻⁸ of the fastest decides the thresholds.
QUICK, SLOW = (12, 43, 20, 98), (9, 28, 53, 51, 34, 100, 369)


@pytest.mark.parametrize("seed", [*QUICK, *(pytest.param(s, marks=pytest.mark.slow) for s in SLOW)])
def test_states_modes_and_thresholds_agree_with_numpy_and_scipy(seed):
    assert RANDOM["faults"](seed)[0] == []


@pytest.mark.parametrize(
    ("seed", "s"),
    [
        pytest.param(70, 0.337, id="ripples finer than the scan"),
        pytest.param(735, 1.4, id="beside a pair that splits"),
        pytest.param(1180, 0.5418, id="beside a lower twin", marks=pytest.mark.slow),
        pytest.param(1295, 1.3106, id="under four slow branches", marks=pytest.mark.slow),
    ],
)
def test_the_highest_peak_is_found(seed, s):
    case = RANDOM["draw"](seed)._replace(moves_state=False)
    y = case.state_near(np.full(len(case.r), 1.2))
    mode = jt.fastest_mode(RANDOM["model_of"](case).set(s=s), state=y)
    k, value = case.peak(y, s, points=3000)
    np.testing.assert_allclose([mode.wavenumber, mode.growth_rate], [k, value.real], rtol=1e-6)


def test_the_oracle_notices_a_wrong_answer():
    case = RANDOM["draw"](20)
    states = jt.analyze(RANDOM["model_of"](case._replace(r=1.01 * case.r))).states
    values = np.array([list(state.values.values()) for state in states])
    assert list(RANDOM["mode_faults"](case, states[0]))
    assert list(RANDOM["state_faults"](case, values[1:]))
