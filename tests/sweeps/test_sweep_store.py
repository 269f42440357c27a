import errno
import json
import os
import shutil
import signal
import time
from pathlib import Path

import jax
import numpy as np
import pytest
import xarray
import zarr

import jaxturing as jt
from jaxturing.sweeps import reporting
from jaxturing.sweeps.chunks import blocks, chunk_shape
from jaxturing.sweeps.disk import ZarrStore
from jaxturing.sweeps.job import Chunk, Job
from jaxturing.sweeps.variables import Variable


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def store(guin, vary, tmp_path):
    jt.sweep(guin, vary, out=tmp_path / "map.zarr", chunk=24)
    return tmp_path / "map.zarr"


def test_chunks_cover_every_member_once_in_order():
    random = np.random.default_rng(0)
    for _ in range(100):
        shape, most = tuple(random.integers(1, 7, random.integers(1, 4))), random.integers(1, 40)
        numbers, seen = np.arange(np.prod(shape)).reshape(shape), []
        for block in blocks(shape, chunk_shape(shape, most)):
            assert numbers[block.region].ravel().tolist() == list(range(block.start, block.stop))
            assert block.stop - block.start <= most
            seen += range(block.start, block.stop)
        assert seen == list(range(numbers.size))


def test_xarray_opens_a_store(store, reference):
    data = xarray.open_zarr(store)
    assert data.equals(reference.data)
    assert data.regime.flag_meanings.split()[1] == "turing"


def test_a_finished_sweep_is_not_repeated(guin, vary, store):
    before = contents(store)
    assert jt.sweep(guin, vary, out=store, chunk=7).to_dict()["resumed"] == 48
    assert contents(store) == before


def test_a_torn_chunk_is_computed_again(guin, vary, store, reference):
    chunk = store / "wavelength" / "c" / "1" / "0"
    chunk.write_bytes(chunk.read_bytes()[:20])
    result = jt.sweep(guin, vary, out=store)
    assert result.to_dict()["resumed"] == 24
    assert result.data.equals(reference.data)


def test_a_different_sweep_is_refused_and_the_store_left_alone(guin, vary, store):
    def faster(y, p, space):
        return tuple(2 * rate for rate in guin.function(y, p, space))

    namesake = jt.Model(faster, guin.species, guin.params, name="guin")
    before = contents(store)
    for model, changes, cause in [
        (guin.set(alpha=0.31), {}, "parameter alpha: 0.3, not 0.31"),
        (namesake, {}, "equations"),
        (guin, {"vary": vary | {"d22": (1, 40, 6)}}, "members"),
        (guin, {"threshold": "d22"}, "threshold"),
        (guin, {"function": lambda mode: mode.rate}, "function"),
        (guin, {"grid": jt.Grid(8), "time": 1}, "simulated"),
    ]:
        with pytest.raises(jt.InputError, match=f"different sweep \\({cause}"):
            jt.sweep(model, **{"vary": vary, "out": store, **changes})
    assert contents(store) == before
    jt.sweep(guin.set(alpha=0.31), vary, out=store, overwrite=True)
    assert json.loads(jt.load_sweep(store).data.parameters)["alpha"] == 0.31


def test_equations_with_one_linearisation_do_not_share_a_store(tmp_path, monkeypatch):
    def spread(y, p, space):
        return p.r - y[0] + space.diffusion(1 + y[0], y[0])

    def scaled(y, p, space):
        return p.r - y[0] + space.laplacian(y[0]) * (1 + y[0])

    def begin(function, name="same", **changes):
        model = jt.Model(function, ["u"], {"r": 1.0}, name=name)
        settings = {"grid": jt.Grid(8), "time": 1, "out": tmp_path / "runs.zarr"} | changes
        return jt.sweep(model, {"r": [1, 2]}, **settings).to_dict()["resumed"]

    zeros = {name: Variable(np.zeros(2, np.int8)) for name in ("status", "regime")}
    monkeypatch.setattr(Job, "prepare", lambda job: None)
    monkeypatch.setattr(Job, "__call__", lambda *_: Chunk(zeros))
    assert begin(spread) == 0
    before = contents(tmp_path)
    for function, changes, cause in [
        (scaled, {}, "equations"),
        (scaled, {"name": "other"}, "model: same, not other"),
        (spread, {"grid": jt.Grid(8, 9)}, r"grid size: \(8\), not \(9\)"),
        (spread, {"initial": [0.5]}, "initial"),
        (spread, {"rtol": 1e-4}, "rtol: 0.001, not 0.0001"),
    ]:
        with pytest.raises(jt.InputError, match=f"different sweep \\({cause}"):
            begin(function, **changes)
    assert begin(spread, name="renamed") == 2
    assert contents(tmp_path) == before


def test_a_second_sweep_on_a_new_store_is_refused(guin, vary, reference, tmp_path, monkeypatch):
    path, prepare = tmp_path / "map.zarr", Job.prepare

    def meet_a_rival(job):
        assert not path.exists()
        with pytest.raises(jt.InputError, match=f"locked by a sweep \\(process {os.getpid()} "):
            jt.sweep(guin.set(alpha=0.31), vary, out=path, overwrite=True)
        prepare(job)

    monkeypatch.setattr(Job, "prepare", meet_a_rival)
    assert jt.sweep(guin, vary, out=path, chunk=24).data.equals(reference.data)
    assert list(tmp_path.iterdir()) == [path]


def test_a_disk_without_hard_links_will_do(guin, vary, reference, tmp_path, monkeypatch):
    def refuse(*arguments, **options):
        raise PermissionError(errno.EPERM, os.strerror(errno.EPERM))

    monkeypatch.setattr(os, "link", refuse)
    assert jt.sweep(guin, vary, out=tmp_path / "map.zarr", chunk=24).data.equals(reference.data)


def test_a_finished_store_in_a_read_only_folder_is_read(guin, vary, store, monkeypatch):
    monkeypatch.setattr(os, "access", lambda path, mode: mode != os.W_OK)
    monkeypatch.setattr("jaxturing.sweeps.disk.locked", None)
    assert jt.sweep(guin, vary, out=store).to_dict()["resumed"] == 48
    with pytest.raises(jt.InputError, match="not writable"):
        jt.sweep(guin.set(alpha=0.31), vary, out=store, overwrite=True, chunk=24)


# Version 1 hashed the text of a jaxpr, so it knows its stores only under the JAX that made them.
@pytest.mark.skipif(jax.__version__ != "0.10.2", reason="the stores were made with JAX 0.10.2")
def test_unfinished_stores_of_version_1_resume(guin, vary, reference, tmp_path, monkeypatch):
    shutil.unpack_archive(Path(__file__).parents[1] / "storage" / "version1.zip", tmp_path)
    monkeypatch.chdir(tmp_path)
    before = contents(tmp_path)
    with pytest.warns(jt.JaxturingWarning, match="24 results are pending"):
        jt.load_sweep("guin.zarr")
    with pytest.raises(jt.InputError, match=r"parameter alpha: 0\.3, not 0\.31"):
        jt.sweep(guin.set(alpha=0.31), vary, out="guin.zarr")

    class Accepted(Exception):
        pass

    def accept(job):
        raise Accepted

    def begin(model, out, time=2):
        ramp = np.linspace(0.1, 0.8, 8)[None]
        with monkeypatch.context() as patch:
            patch.setattr(Job, "prepare", accept)
            settings = {"grid": jt.Grid(8), "time": time, "initial": ramp, "out": out}
            jt.sweep(jt.load_model(model), {"r": [1, 2]}, **settings)

    with pytest.raises(Accepted):
        begin("crowding.toml", "file.zarr")
    with pytest.raises(Accepted), pytest.warns(jt.JaxturingWarning, match="Python model"):
        begin("logistic.py", "python.zarr")
    with pytest.raises(jt.InputError, match=r"time: 2\.0, not 3\.0"):
        begin("crowding.toml", "file.zarr", time=3)
    text = Path("crowding.toml").read_text().replace("div((1 + u)*grad(u))", "laplacian(u)*(1 + u)")
    with pytest.raises(jt.InputError, match="equation of u"):
        begin(text, "file.zarr")
    assert contents(tmp_path) == before

    result = jt.sweep(guin, vary, out="guin.zarr")
    assert result.to_dict()["resumed"] == 24
    xarray.testing.assert_allclose(result.data, reference.data, rtol=1e-7)
    assert xarray.open_zarr("guin.zarr").format_version == 2
    assert jt.sweep(guin, vary, out="guin.zarr").to_dict()["resumed"] == 48


def test_a_folder_of_other_files_is_never_replaced(guin, vary, tmp_path):
    (tmp_path / "thesis.tex").write_text("years of work")
    with pytest.raises(jt.InputError, match="not a sweep's store"):
        jt.sweep(guin, vary, out=tmp_path, overwrite=True)
    assert (tmp_path / "thesis.tex").read_text() == "years of work"


def test_a_full_disk_loses_no_finished_chunk(guin, vary, reference, tmp_path, monkeypatch):
    path, write = tmp_path / "map.zarr", zarr.Array.__setitem__

    def write_until_full(array, region, values):
        if array.basename == "wavelength" and region[0].start >= 4:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        write(array, region, values)

    with monkeypatch.context() as patch:
        patch.setattr(zarr.Array, "__setitem__", write_until_full)
        patch.setattr("jaxturing.sweeps.local.thread_count", lambda: 1)
        with pytest.raises(jt.InputError, match=r"No space left.*chunks are kept"):
            jt.sweep(guin, vary, out=path, chunk=12)
    with pytest.warns(jt.JaxturingWarning, match="24 results are pending"):
        jt.load_sweep(path)
    result = jt.sweep(guin, vary, out=path)
    assert result.to_dict()["resumed"] == 24
    assert result.data.equals(reference.data)


def test_ctrl_c_loses_no_finished_chunk(guin, vary, reference, tmp_path, monkeypatch):
    path, write, written = tmp_path / "map.zarr", ZarrStore.write, []

    def interrupt_the_second(store, block, variables):
        if block.start == 6:
            os.kill(os.getpid(), signal.SIGINT)
            time.sleep(0.05)
        write(store, block, variables)
        written.append(block)

    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(ZarrStore, "write", interrupt_the_second)
        patch.setattr("jaxturing.sweeps.local.thread_count", lambda: 1)
        jt.sweep(guin, vary, out=path, chunk=6)
    signal.signal(signal.SIGINT, handler)
    result = jt.sweep(guin, vary, out=path)
    assert 12 <= result.to_dict()["resumed"] == 6 * len(written) < 48
    assert result.data.equals(reference.data)


def test_a_store_of_version_1_opens_and_a_later_one_is_refused(tmp_path):
    path = tmp_path / "old.zarr"
    shutil.unpack_archive(Path(__file__).with_name("version1.zip"), path)
    result = jt.load_sweep(path)
    assert result.labels().tolist() == [["stable", "turing"]]
    assert result["wavelength"][0, 1] == pytest.approx(8.589919)
    zarr.open_group(path).attrs["format_version"] = 3
    with pytest.raises(jt.InputError, match="format version 3"):
        jt.load_sweep(path)


def test_a_log_gets_the_time_left(monkeypatch, capsys):
    now = [0]
    monkeypatch.setattr(reporting, "monotonic", lambda: now[0])
    with reporting.reporting("Sweeping", 100, show=True) as report:
        for now[0], done in [(1, 1), (60, 25), (61, 26)]:
            report(done)
    assert capsys.readouterr().err == "Sweeping: 25 of 100 members, 0:03:00 left\n"
