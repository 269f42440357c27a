import errno
import fcntl
import os
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

import jaxturing as jt
from jaxturing.storage.files import atomic_folder, atomic_write, check_writable
from jaxturing.storage.lock import locked

HOLDER = """
import pathlib, sys
from jaxturing.storage.lock import locked
with locked(pathlib.Path(sys.argv[1]), "sweep"):
    print(flush=True)
    input()
"""


def test_a_lock_names_its_holder_and_dies_with_it(tmp_path):
    path, pipes = tmp_path / "map.zarr", {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", HOLDER, path], **pipes) as holder:
        holder.stdout.readline()
        refusal = pytest.raises(jt.InputError, match=f"locked by a sweep \\(process {holder.pid} ")
        with refusal, locked(path, "run"):
            pass
        holder.kill()
    with locked(path, "run"):
        pass
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK])
def test_a_disk_with_neither_locks_nor_links_is_locked_all_the_same(code, tmp_path, monkeypatch):
    def refuse(*arguments, **options):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", refuse)
    monkeypatch.setattr(os, "link", refuse)
    path = tmp_path / "run.nc"
    with locked(path, "run"), pytest.raises(jt.InputError, match="by a run"), locked(path, "run"):
        pass
    assert not list(tmp_path.iterdir())


@contextmanager
def held(path, kind):
    """As HDF5 holds a file: exclusively to write it, and shared to read it."""
    with path.open("rb") as file:
        fcntl.flock(file, kind)
        yield


def test_a_run_that_is_open_elsewhere_is_locked_not_damaged(tmp_path):
    path = tmp_path / "run.nc"
    whole = (Path(__file__).parents[1] / "simulation" / "run_v1.nc").read_bytes()
    path.write_bytes(whole)
    run = jt.load_run(path)
    with held(path, fcntl.LOCK_EX):
        for use in (jt.load_run, jt.load_model, lambda path: run.save(path, overwrite=True)):
            with pytest.raises(jt.InputError, match=r"run\.nc is locked"):
                use(path)
    assert path.read_bytes() == whole
    with held(path, fcntl.LOCK_SH):
        assert check_writable(path, overwrite=True) == path
        assert jt.load_run(path).steps == run.steps


def test_a_sharing_violation_of_windows_is_called_locked(tmp_path, monkeypatch):
    def refuse(*arguments):
        error = PermissionError(errno.EACCES, "The process cannot access the file")
        error.winerror = 32
        raise error

    path = tmp_path / "fit.json"
    path.write_text("old")
    monkeypatch.setattr(Path, "replace", refuse)
    with pytest.raises(jt.InputError, match="is locked"), atomic_write(path, True) as temporary:
        temporary.write_text("new")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_a_folder_that_cannot_be_replaced_is_kept(tmp_path):
    (tmp_path / "store").mkdir()
    (tmp_path / "store" / "results").write_text("mine")
    with pytest.raises(FileNotFoundError), atomic_folder(tmp_path / "store"):
        pass  # with no new folder, the last rename fails
    assert [path.name for path in tmp_path.iterdir()] == ["store"]
    assert (tmp_path / "store" / "results").read_text() == "mine"
