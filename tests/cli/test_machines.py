"""Commands on machines unlike ours: other encodings, no home folder, a damaged cache."""

import io
import os
import subprocess
import sys
import tempfile
import zlib
from pathlib import Path

import pytest

from jaxturing.cli import main
from jaxturing.cli.app import app
from jaxturing.cli.common import print_table
from jaxturing.cli.encoding import tolerant_output
from jaxturing.storage import cache


def piped(encoding, monkeypatch):
    """Both streams as one strict pipe. Returns a function that reads it."""
    stream = io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)
    monkeypatch.setattr(sys, "stdout", stream)
    monkeypatch.setattr(sys, "stderr", stream)
    return lambda: stream.buffer.getvalue().decode(encoding)


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_help_tables_and_errors_reach_a_narrow_pipe(encoding, cli, monkeypatch):
    with monkeypatch.context() as patch:
        read = piped(encoding, patch)
        for command in app.registered_commands:
            assert main([command.callback.__name__, "--help"]) == 0
        assert main(["models"]) == main(["models", "stucchi"]) == 0
        assert main(["analyze", "γ"]) == main(["analyze", "--δ"]) == 2
    assert "unknown model 'gamma'" in read()
    assert "\\u" not in read()


def test_symbols_are_spelled_out(monkeypatch):
    with monkeypatch.context() as patch:
        read = piped("ascii", patch)
        with tolerant_output():
            print("−γu² ≤ 3·10⁻¹⁰ µm, Λ₁ (Gómez) 数")
            print_table([], [("δ", 1), ("delta", 2)])
        assert sys.stdout.errors == "strict"
    text, first, second = read().splitlines()
    assert text == r"-gamma u^2 <= 3*10^-10 um, Lambda1 (Gomez) \u6570"
    assert first.index("1") == second.index("2")


@pytest.fixture
def fresh_process(monkeypatch, tmp_path):
    """The environment of a command that has imported nothing yet."""
    unset = ("JAX_", "XDG_", "MPL", "MATPLOTLIB")
    kept = {name: value for name, value in os.environ.items() if not name.startswith(unset)}
    monkeypatch.setattr(os, "environ", kept)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    for name in ("jax", "matplotlib"):
        monkeypatch.delitem(sys.modules, name, raising=False)


@pytest.mark.parametrize("exists", [False, True])
def test_without_a_home_to_write_in_the_caches_move(exists, fresh_process, tmp_path, monkeypatch):
    def home():
        if exists:
            return Path(__file__)  # not even root can make a folder in a file
        raise RuntimeError("Could not determine home directory.")

    monkeypatch.setattr(Path, "home", home)
    assert main(["--version"]) == 0
    folder = tmp_path / f"jaxturing-{os.getuid()}"
    assert os.environ["JAX_COMPILATION_CACHE_DIR"] == str(folder)
    assert os.environ["MPLCONFIGDIR"] == str(folder / "matplotlib")
    folder.chmod(0o777)  # anyone could now put a program there
    assert cache.cache_folder() is None


def test_the_cache_keeps_the_latest_entries_that_fit(tmp_path):
    for age in range(5):
        entry = tmp_path / f"jit_f-{age}-cache"
        entry.write_bytes(bytes(100))
        os.utime(entry, (1000 - age, 10))
    (tmp_path / "notes.txt").write_bytes(bytes(1000))
    cache.trim(tmp_path, 250)
    left = {path.name for path in tmp_path.iterdir()}
    assert left == {"jit_f-0-cache", "jit_f-1-cache", "notes.txt"}


COMPILES_THRICE = """
import os, pathlib, zlib
import jax
import jaxturing as jt
jt.Grid
folder = pathlib.Path(jax.config.jax_compilation_cache_dir)
for kept in (9, 0, None):
    jax.clear_caches()
    assert jax.jit(lambda x: x + 1)(1) == 2
    (entry,) = folder.glob("jit__lambda*")
    zlib.decompress(entry.read_bytes())
    entry.write_bytes(entry.read_bytes()[:kept])
(folder / "jit_old-0-cache").write_bytes(bytes(10**6))
os.utime(folder / "jit_old-0-cache", (0, 0))
"""


def test_python_gets_a_cache_that_heals_and_is_capped(tmp_path):
    environment = {k: v for k, v in os.environ.items() if k != "JAX_COMPILATION_CACHE_DIR"} | {
        "XDG_CACHE_HOME": str(tmp_path),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
        "JAX_COMPILATION_CACHE_MAX_SIZE": str(10**6),
    }
    command = [sys.executable, "-c", COMPILES_THRICE]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    assert "compilation cache" not in done.stderr
    (entry,) = (tmp_path / "jaxturing").glob("jit__lambda*")
    assert zlib.decompress(entry.read_bytes())
    assert not (tmp_path / "jaxturing" / "jit_old-0-cache").exists()
