"""The same results on one device, on four, and on a cluster, whatever is killed on the way."""

import os
import signal
import socket
import subprocess
import sys

import pytest
import xarray

import jaxturing as jt
from jaxturing.sweeps import cluster

WIDE = {"gamma": (0.05, 0.4, 150), "d22": (1, 40, 120, "log")}  # a tile for every device
NOISY = {"vary": {"gamma": [0.1, 0.2], "d22": [2, 9, 12]}, "time": 99, "seeds": 3, "noise": 1e-4}
ON_FOUR_DEVICES = """
import os, signal, jax, zarr, jaxturing as jt
assert jax.local_device_count() == 4
guin, out = jt.load_model("guin"), "four.zarr"
"""
WHOLE_THEN_KILLED = f"""
jt.sweep(guin, {WIDE}, out=out)
write = zarr.Array.__setitem__
def die_within_a_chunk(array, region, values):
    if array.basename == "wavelength" and region[0].start >= 100:
        os.kill(os.getpid(), signal.SIGKILL)
    write(array, region, values)
zarr.Array.__setitem__ = die_within_a_chunk
import jaxturing.sweeps.local
jaxturing.sweeps.local.thread_count = lambda: 1
jt.sweep(guin, {WIDE}, out="killed.zarr", chunk=6000)
"""


def on_four_devices(script, folder):
    environment = os.environ | {"JAX_PLATFORMS": "cpu", "JAX_NUM_CPU_DEVICES": "4"}
    command = [sys.executable, "-c", ON_FOUR_DEVICES + script]
    return subprocess.run(command, cwd=folder, env=environment, check=False).returncode


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("four")
    assert on_four_devices(WHOLE_THEN_KILLED, folder) == -signal.SIGKILL
    return folder


@pytest.fixture(scope="module")
def wide(guin):
    return jt.sweep(guin, WIDE).data


@pytest.fixture(scope="module")
def workers():
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        scheduler_port=0,
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    ) as local:
        yield local


def test_four_devices_give_the_same(folder, wide):
    xarray.testing.assert_equal(jt.load_sweep(folder / "four.zarr").data, wide)


def test_a_killed_sweep_resumes(guin, folder, wide):
    result = jt.sweep(guin, WIDE, out=folder / "killed.zarr")
    assert result.to_dict()["resumed"] == 12_000
    xarray.testing.assert_equal(result.data, wide)


def test_a_cluster_gives_the_same(cli, workers, reference):
    ranges = ["--vary", "gamma=0.05:0.4:8", "--vary", "d22=1:40:6:log"]
    address = workers.scheduler_address
    outcome = cli("sweep", "guin", *ranges, "--scheduler", address, "--chunk", 6, "--out", "m.zarr")
    assert outcome.code == 0, outcome.err
    xarray.testing.assert_equal(jt.load_sweep("m.zarr").data, reference.data)


def test_a_model_takes_its_neighbouring_modules_along(workers, tmp_path):
    (tmp_path / "kinds").mkdir()
    (tmp_path / "kinds" / "decay.py").write_text("def loss(u):\n    return 2 * u\n")
    (tmp_path / "supply.py").write_text("from kinds.decay import loss\nGAIN = 3\n")
    (tmp_path / "late.py").write_text("EXTRA = 1\n")
    (tmp_path / "pond.py").write_text(
        "import jaxturing as jt, supply\n"
        "def pond(y, p, space):\n"
        "    from late import EXTRA\n"
        "    return supply.GAIN * p.a + EXTRA - supply.loss(y[0])\n"
        "model = jt.Model(pond, ['u'], {'a': 1.0})\n"
    )
    model = jt.load_model(tmp_path / "pond.py")
    result = jt.sweep(model, {"a": [1, 3]}, scheduler=workers)
    assert result["state_u"] == pytest.approx([2, 5])


@pytest.mark.slow
def test_simulations_are_the_same_everywhere(guin, workers, tmp_path):
    script = f"jt.sweep(guin, grid=jt.Grid(32), fields=True, out=out, **{NOISY})"
    assert on_four_devices(script, tmp_path) == 0
    four = jt.load_sweep(tmp_path / "four.zarr").data
    for scheduler in (None, workers):
        result = jt.sweep(guin, grid=jt.Grid(32), fields=True, scheduler=scheduler, **NOISY)
        xarray.testing.assert_allclose(result.data, four, rtol=1e-9)


def test_a_worker_may_die_midway(guin, vary, workers, reference, tmp_path):
    marker, caller = tmp_path / "died", os.getpid()

    def die_once(mode, model):
        if float(model.params.gamma) == 0.25 and not marker.exists() and os.getpid() != caller:
            marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return os.getpid() != caller

    with workers.get_client() as client:
        data = jt.sweep(guin, vary, function=die_once, scheduler=client, chunk=6).data
        assert client.status == "running"
    assert marker.exists()
    assert (data.value == 1).all()
    xarray.testing.assert_equal(data.drop_vars("value"), reference.data)


def test_an_absent_scheduler_is_reported(guin, vary, monkeypatch, tmp_path):
    pytest.importorskip("distributed")
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.3)
    with socket.socket() as deaf:  # bound, so the port is ours, but not listening
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(jt.InputError, match=f"cannot reach a Dask scheduler at {address}"):
            jt.sweep(guin, vary, scheduler=address, out=tmp_path / "map.zarr")
    assert not list(tmp_path.iterdir())
