import numpy as np

import jaxturing as jt
from jaxturing.simulation import driver


def turns_of(monkeypatch, *arguments, **options):
    turns, advance = [], driver._advance

    def noted(*arguments, turn):
        turns.append(turn)
        return advance(*arguments, turn=turn)

    monkeypatch.setattr(driver, "_advance", noted)
    return jt.simulate(*arguments, **options), turns


def test_a_forming_pattern_needs_one_solver(monkeypatch):
    model, grid = jt.load_model("guin", "fig5a"), jt.Grid((32, 32), 32.0, "no-flux")
    run, turns = turns_of(monkeypatch, model, grid, 2000, frames=2)
    assert set(turns) == {0} and run.steps < 100


def test_a_slow_change_with_uneven_stiffness_goes_to_the_solver_with_long_steps(monkeypatch):
    def follower(y, p, space):
        u, v = y
        return p.rate * (v - u), -1e-3 * v + 0 * space.laplacian(v)

    rates = np.geomspace(1, 1000, 64)
    problem = (jt.Model(follower, ("u", "v"), {"rate": rates}), jt.Grid(64), 1000)
    run, turns = turns_of(monkeypatch, *problem, initial=[0.5, 1.0], frames=5)
    assert turns[0] == 0 and turns[-1] == 1
    assert run.steps < 10_000  # the exponential solver would take over 100,000
    np.testing.assert_allclose(run.final["u"], np.exp(-1) * rates / (rates - 1e-3), rtol=1e-3)
    again = jt.simulate(*problem, initial=[0.5, 1.0], frames=5)
    np.testing.assert_array_equal(again.fields["u"], run.fields["u"])
