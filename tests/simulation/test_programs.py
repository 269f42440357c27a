import jax
import numpy as np
import pytest

import jaxturing as jt
from jaxturing.simulation import driver, programs, start

RATE = 1.0


@pytest.fixture
def anew(monkeypatch, tmp_path):
    """A function that forgets what a process knows, with an empty folder for traced programs."""
    setting = programs.jax_setting
    monkeypatch.setattr(
        programs, "jax_setting", lambda name: str(tmp_path) if "_dir" in name else setting(name)
    )

    def forget():
        for program in (driver._advance, start._begin):
            program.compiled.cache_clear()

    return forget


def decaying():
    """A function that JAX has never seen."""
    return jt.Model(lambda y, p, space: -RATE * y[0], "u")


def end(model):
    run = jt.simulate(model, jt.Grid(()), 1, initial=[1.0], frames=2, solver="chebyshev", rtol=1e-5)
    return float(run.final["u"])


def test_a_stored_program_is_not_traced_again_unless_it_is_damaged(anew, monkeypatch, tmp_path):
    first = end(decaying())
    anew()
    with monkeypatch.context() as patch:
        patch.setattr(jax.export, "export", pytest.fail)
        assert end(decaying()) == first
    entries = list((tmp_path / "traced").iterdir())
    whole = [entry.read_bytes() for entry in entries]
    for entry, content in zip(entries, whole, strict=True):
        entry.write_bytes(content[:-100])
    anew()
    assert end(decaying()) == first
    assert len(entries) == 2 and all(programs._read(entry) for entry in entries)


def test_a_stored_program_follows_a_global_that_the_model_reads(anew, monkeypatch):
    old = decaying()
    assert end(old) == pytest.approx(np.exp(-1), rel=1e-4)
    monkeypatch.setitem(globals(), "RATE", 2.0)
    anew()
    end(old)  # JAX has kept the old trace, which must not be stored under the new equations
    assert end(decaying()) == pytest.approx(np.exp(-2), rel=1e-4)
