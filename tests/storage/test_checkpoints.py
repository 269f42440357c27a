import shutil
from pathlib import Path

import diffrax
import jax
import numpy as np
import pytest

import jaxturing as jt
from jaxturing.simulation import version1
from jaxturing.simulation.checkpoint import DiskCheckpoint, Position, Request

LINE, RAMP, TIMES = jt.Grid(8), np.linspace(0.1, 0.8, 8)[None], np.arange(3.0)
OPTIONS = {"seed": 0, "rtol": 1e-3, "perturbation": 0.01}


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def spread(y, p, space):
    return p.r * y[0] * (1 - y[0]) + space.diffusion(1 + y[0], y[0])


def scaled(y, p, space):
    return p.r * y[0] * (1 - y[0]) + (1 + y[0]) * space.laplacian(y[0])


def logistic(function=spread, r=1.0):
    return jt.Model(function, ["u"], {"r": r}, name="logistic")


REQUEST = Request(logistic(), LINE, np.ones(1), RAMP, TIMES, OPTIONS, None, False)


def start_of(request):
    dtype = request.times.dtype
    return Position(0.0, np.asarray(request.fields, dtype), np.array([0.5, 1, 7], dtype), 0, 0)


def resume(path, request):
    with DiskCheckpoint(Path(path), request) as checkpoint:
        return checkpoint.resume(start_of(request))


@pytest.fixture
def begun(tmp_path):
    with DiskCheckpoint(tmp_path / "run.nc", REQUEST) as checkpoint:
        checkpoint.add(checkpoint.resume(start_of(REQUEST))._replace(time=1.0), RAMP)
    return tmp_path / "run.nc"


def test_a_different_run_is_refused_with_its_cause(begun):
    before = contents(begun.parent)
    for change, cause in [
        ({"model": logistic(scaled)}, "equations"),
        ({"model": logistic(r=1.5)}, "parameter r: 1, not 1.5"),
        ({"grid": jt.Grid(8, boundary="no-flux")}, "grid boundary"),
        ({"fields": RAMP + 1e-9}, "its initial fields differ"),
        ({"times": 2 * TIMES}, "time: 2, not 4"),
        ({"times": TIMES + 1}, "first time: 0, not 1"),
        ({"times": np.array([0, 1.5, 2])}, "times of the frames"),
        ({"times": TIMES.astype("float32")}, "dtype: float64, not float32"),
        ({"options": OPTIONS | {"seed": 1}}, "seed: 0, not 1"),
        ({"options": OPTIONS | {"dt": 0.1}}, "dt: None, not 0.1"),
        ({"solver": diffrax.Tsit5()}, "solver"),
        ({"until_steady": True}, "until_steady"),
    ]:
        with pytest.raises(jt.InputError, match=f"different run \\({cause}"):
            resume(begun, REQUEST._replace(**change))
    assert contents(begun.parent) == before
    assert resume(begun, REQUEST._replace(fields=np.nextafter(RAMP, 1))).time == 1


def test_a_second_run_is_refused_while_the_first_lasts(begun):
    with DiskCheckpoint(begun, REQUEST), pytest.raises(jt.InputError, match="locked by a run"):
        resume(begun, REQUEST)
    assert resume(begun, REQUEST).time == 1


@pytest.mark.parametrize("name", ["checkpoint.npz", "frame000001.npy"])
def test_damage_is_not_called_a_different_run(begun, name):
    file = begun.with_name("run.nc.partial") / name
    file.write_bytes(file.read_bytes()[:-9])
    with pytest.raises(jt.InputError, match="is damaged"):
        resume(begun, REQUEST)


def test_a_later_version_is_refused(begun):
    np.savez(begun.with_name("run.nc.partial") / "checkpoint.npz", version=3)
    with pytest.raises(jt.InputError, match=r"format version 3.*Upgrade"):
        resume(begun, REQUEST)


@pytest.fixture
def version_1(tmp_path, monkeypatch):
    """The runs of write_version1.py, each stopped at t = 1, and the libraries that made them."""
    shutil.unpack_archive(Path(__file__).with_name("version1.zip"), tmp_path)
    monkeypatch.chdir(tmp_path)
    versions = {"jax": "0.10.2", "diffrax": "0.7.2", "equinox": "0.13.8", "numpy": "2.4.6"}
    monkeypatch.setattr(version1, "version", versions.get)


def test_checkpoints_of_version_1_know_their_runs(version_1, tmp_path):
    file = REQUEST._replace(model=jt.load_model("crowding.toml"))
    noise = {"seed": 5, "noise": np.array([0.01]), "multiplicative": False}
    state = np.array([1.0, 0.75])  # a + b, and b / (a + b)²
    key = jax.random.split(jax.random.key(3))[0]
    draws = np.asarray(jax.random.uniform(key, (2, 4, 3), minval=-1, maxval=1))
    walled = REQUEST._replace(
        model=jt.load_model("schnakenberg", a=0.25, b=0.75),
        grid=jt.Grid((4, 3), (8, 6), ("fixed", "no-flux"), values={"u": 0.5}),
        uniform=state * (1 + 5e-16),
        fields=state[:, None, None] * (1 + 0.01 * draws),
    )
    requests = {
        "single.nc": file._replace(times=TIMES.astype("float32")),
        "noisy.nc": file._replace(options=OPTIONS | noise),
        "fixed_step.nc": file._replace(options=OPTIONS | {"dt": 0.01}, solver="tsit5"),
        "walled.nc": walled,
    }
    before = contents(tmp_path)
    for name, request in requests.items():
        position = resume(name, request)
        assert (position.time, position.pace[2]) == (1, 7)
        with pytest.raises(jt.InputError, match="different run"):
            resume(name, request._replace(options=request.options | {"rtol": 1e-4}))
    for change, cause in [
        ({"model": walled.model.set(dv=11)}, "its model, parameters"),
        ({"uniform": state * 1.001}, "its model, parameters"),
        ({"solver": "exponential"}, "its model, parameters"),
        ({"fields": walled.fields[:, ::-1]}, "its initial fields differ"),
        ({"times": 2 * TIMES}, "the times of its frames"),
    ]:
        with pytest.raises(jt.InputError, match=f"different run \\({cause}"):
            resume("walled.nc", walled._replace(**change))
    assert contents(tmp_path) == before


def test_a_run_of_version_1_is_finished(version_1):
    kept, model = np.load("python.nc.partial/frame000001.npy"), jt.load_model("logistic.py")
    with pytest.warns(jt.JaxturingWarning, match="does not record a Python model's code"):
        run = jt.simulate(model, LINE, 2, initial=[0.1], frames=3, out="python.nc")
    np.testing.assert_array_equal(run.fields["u"][1], kept[0])
    np.testing.assert_allclose(run.final["u"], 1 / (1 + 9 * np.exp(-2)), rtol=5e-3)
    assert not Path("python.nc.partial").exists()
