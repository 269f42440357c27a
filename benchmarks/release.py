"""An earlier commit of jaxturing, for a benchmark to run beside the present one."""

import compileall
import io
import subprocess
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


@contextmanager
def checked_out(commit: str | None) -> Iterator[Path | None]:
    """A folder for `PYTHONPATH`. Both packages get their bytecode, as installed ones have it."""
    compileall.compile_dir(ROOT / "jaxturing", quiet=1)
    if commit is None:
        yield None
        return
    archive = subprocess.check_output(["git", "archive", commit, "jaxturing"], cwd=ROOT)
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(folder, filter="data")
        compileall.compile_dir(folder, quiet=1)
        yield Path(folder)
