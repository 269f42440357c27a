"""The time and memory of `jaxturing measure` on large pictures, and how fast it refuses bad ones.

    python benchmarks/measurement_size.py [--side 4000]

Each row is a process of its own, start-up included. The peer decodes the same file and takes the
largest mode of one NumPy transform. Exits 1 if a picture of 4000 × 4000 needs 15 s or 2 GB.
"""

import argparse
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

PEER = (
    "import sys, numpy as np; from PIL import Image; "
    "a = np.asarray(Image.open(sys.argv[1]).convert('F')); "
    "abs(np.fft.rfft2(np.nan_to_num(a - np.nanmean(a)))).argmax()"
)
PICTURES, REFUSED = ("grey.png", "colour.jpg", "gaps.tif"), ("truncated.png", "too_large.png")


def write_files(folder: Path, side: int) -> None:
    import numpy as np
    from PIL import Image

    x, y = np.ogrid[:side, :side]
    waves = sum(np.cos((x * np.cos(t) + y * np.sin(t)) / 6) for t in np.radians([10, 70, 130]))
    field = 100 + 15 * waves + 40 * x / side + np.random.default_rng(0).normal(0, 8, waves.shape)
    grey = field.clip(0, 255).astype(np.uint8)
    Image.fromarray(grey).save(folder / "grey.png", compress_level=1)
    Image.fromarray(np.dstack([grey, grey // 2, grey // 3])).save(folder / "colour.jpg")
    field[np.hypot(x - side / 3, y - side / 2) < side / 8] = np.nan
    Image.fromarray(field.astype(np.float32)).save(folder / "gaps.tif")
    (folder / "truncated.png").write_bytes((folder / "grey.png").read_bytes()[:-1000])
    Image.new("1", (10_000, 10_000)).save(folder / "too_large.png")


def cost(*arguments: str | Path) -> tuple[int, float, float]:
    """The exit code, seconds and gigabytes of a Python process."""
    start = time.perf_counter()
    quiet = subprocess.DEVNULL
    process = subprocess.Popen([sys.executable, *arguments], stdout=quiet, stderr=quiet)
    _, status, usage = os.wait4(process.pid, 0)
    gigabytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
    return os.waitstatus_to_exitcode(status), time.perf_counter() - start, gigabytes


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--side", type=int, default=4000)
    side, passed = parser.parse_args().side, True
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        # Elsewhere, because a child's peak memory starts from that of its parent.
        writer = multiprocessing.Process(target=write_files, args=(folder, side))
        writer.start()
        writer.join()
        print("file            exit  seconds    GB   peer: seconds    GB")
        for file in (*PICTURES, *REFUSED):
            code, seconds, memory = cost("-m", "jaxturing", "measure", folder / file)
            row = f"{file:16}{code:4}{seconds:9.1f}{memory:6.2f}"
            if file in PICTURES:
                row += "{1:16.1f}{2:6.2f}".format(*cost("-c", PEER, folder / file))
            print(row, flush=True)
            passed &= code == (0 if file in PICTURES else 2)
            passed &= side > 4000 or (seconds < 15 and memory < 2)
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
