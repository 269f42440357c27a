import gc
import json
import os
import tempfile
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

import pytest

from jaxturing.cli import main

SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


# Most of a test's time goes on compiling small problems, and these cut it by two thirds.
QUICK_COMPILING = (
    "--xla_backend_optimization_level=1",
    "--xla_llvm_disable_expensive_passes=true",
    "--xla_cpu_parallel_codegen_split_count=1",
    "--xla_backend_extra_options=xla_cpu_disable_loop_unrolling,xla_cpu_disable_slp_vectorizer",
)


def pytest_configure(config):
    """Workers and notebooks share what they compile."""
    gc.set_threshold(100_000)  # tracing makes many objects and little garbage
    # XLA aborts on a flag that it does not know.
    older = ["--xla_cpu_use_fusion_emitters=false"] * version("jaxlib").startswith("0.10.")
    os.environ.setdefault("XLA_FLAGS", " ".join([*QUICK_COMPILING, *older]))
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        cache = tempfile.TemporaryDirectory()
        config.add_cleanup(cache.cleanup)
        os.environ["JAX_COMPILATION_CACHE_DIR"] = cache.name
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.1")
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("JAX_TRACEBACK_IN_LOCATIONS_LIMIT", "0")


@pytest.fixture(autouse=True)
def _optimisation(request):
    """Unoptimised code compiles in half the time again, but runs several times slower."""
    import jax  # not before `pytest_configure` has set its environment

    plain = request.node.get_closest_marker("unoptimised") is not None
    jax.config.update("jax_disable_most_optimizations", plain)
    yield
    jax.config.update("jax_disable_most_optimizations", False)  # for fixtures of a wider scope


@dataclass
class Outcome:
    code: int
    out: str
    err: str

    @property
    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out, parse_constant=pytest.fail)


@pytest.fixture
def cli(capsys, monkeypatch, tmp_path):
    """Run a command in this process, in an empty folder: `cli("analyze", "guin", "--json")`."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / ".cache"))

    def run(*arguments):
        code = main([str(argument) for argument in arguments])
        return Outcome(code, *capsys.readouterr())

    return run


@pytest.fixture
def few_runs(monkeypatch):
    """Pattern fits and comparisons grow about a quarter of their usual number of patterns."""
    from jaxturing.fitting import compare
    from jaxturing.fitting.pattern import routes

    for dim in (1, 2):
        monkeypatch.setitem(routes.EFFORT, dim, routes.Effort(2, 112, 30_000))
        monkeypatch.setitem(compare.EFFORT, dim, routes.Effort(1, 32, 10_000))


@pytest.fixture
def shared_data():
    """The folder of other people's pattern data, which the project does not ship."""
    if not SHARED_DATA.is_dir():
        pytest.skip("../shared/data is absent: its files keep their own licences")
    return SHARED_DATA
