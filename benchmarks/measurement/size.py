"""The time and memory of `jaxturing measure` on large pictures, and how fast it refuses bad ones.

    python benchmarks/measurement/size.py [--map-side 20000]

Each row is a process of its own, start-up included, and a picture's is the median of three. The
peer decodes the same file and takes the largest mode of one NumPy transform. Exits 1 if a picture
of 12 megapixels needs 5 s or 1 GB, if a map needs 2 GB or is 1% off, or if ten times the area takes
twelve times as long. The larger map needs 1 GB of disk; `--map-side 0` leaves the maps out.
"""

import argparse
import json
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

PEER = (
    "import sys, numpy as np; from PIL import Image; "
    "a = np.asarray(Image.open(sys.argv[1]).convert('F')); "
    "abs(np.fft.rfft2(np.nan_to_num(a - np.nanmean(a)))).argmax()"
)
PICTURES = ("grey.png", "colour.jpg", "fine.jpg", "flank.jpg", "gaps.tif")
REFUSED = ("truncated.png", "too_large.png")
SHAPE, MAP_WAVELENGTH, PIXEL = (3000, 4000), 14, 2.0


def write_pictures(folder: Path) -> None:
    import numpy as np
    from PIL import Image
    from scenes import patterned_flank

    rng = np.random.default_rng(0)
    y, x = np.ogrid[: SHAPE[0], : SHAPE[1]]

    def spots(scale: float) -> np.ndarray:
        turns = np.radians([10, 70, 130])
        waves = sum(np.cos((x * np.cos(t) + y * np.sin(t)) / scale) for t in turns)
        return 100 + 15 * waves + 40 * x / x.size

    def save(name: str, values: np.ndarray, tint: Any = 1, **options: Any) -> None:
        values = np.multiply.outer(values, tint)
        pixels = (values + rng.normal(0, 8, values.shape)).clip(0, 255).astype(np.uint8)
        Image.fromarray(pixels).save(folder / name, **options)

    save("grey.png", field := spots(6), compress_level=1)
    save("colour.jpg", field, (1, 0.8, 0.5), quality=90)
    save("fine.jpg", spots(1), (1, 0.8, 0.5), quality=90)
    flank = Image.fromarray(patterned_flank(rng).picture).resize(SHAPE[::-1])
    save("flank.jpg", np.asarray(flank), (1, 0.8, 0.5), quality=90)
    field[np.hypot(x - x.size / 3, y - y.size / 2) < y.size / 8] = np.nan
    Image.fromarray(field.astype(np.float32)).save(folder / "gaps.tif")
    (folder / "truncated.png").write_bytes((folder / "grey.png").read_bytes()[:-1000])
    Image.new("1", (10_000, 10_000)).save(folder / "too_large.png")


def write_raster(path: Path, side: int) -> None:
    """Noisy rings about one corner, so that the bands turn."""
    import numpy as np
    import rasterio

    place = {"crs": "EPSG:32633", "transform": rasterio.Affine(PIXEL, 0, 48e4, 0, -PIXEL, 15e5)}
    layout = {"width": side, "height": side, "count": 1, "dtype": "int16", "tiled": True}
    rng = np.random.default_rng(0)
    with rasterio.open(path, "w", "GTiff", **place, **layout) as raster:
        for top in range(0, side, 512):
            y, x = np.ogrid[top : min(top + 512, side), :side]
            values = 1000 * np.cos(2 * np.pi * np.hypot(x, y) / MAP_WAVELENGTH)
            values += rng.normal(0, 500, values.shape)
            raster.write(values.astype(np.int16), 1, window=((top, top + len(y)), (0, side)))


def elsewhere(write: Callable[..., None], *arguments: Any) -> None:
    """In another process, because a child's peak memory starts from that of its parent."""
    writer = multiprocessing.Process(target=write, args=arguments)
    writer.start()
    writer.join()


def cost(*arguments: str | Path, out: Any = subprocess.DEVNULL) -> tuple[float, float, int]:
    """The seconds, gigabytes and exit code of a Python process."""
    start = time.perf_counter()
    process = subprocess.Popen([sys.executable, *arguments], stdout=out, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    gigabytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
    return time.perf_counter() - start, gigabytes, os.waitstatus_to_exitcode(status)


def pictures(folder: Path) -> bool:
    elsewhere(write_pictures, folder)
    passed = True
    print("file            exit  seconds    GB   peer: seconds    GB")
    for file in (*PICTURES, *REFUSED):
        runs = sorted(cost("-m", "jaxturing", "measure", folder / file) for _ in range(3))
        seconds, memory, code = runs[1]
        row = f"{file:16}{code:4}{seconds:9.1f}{memory:6.2f}"
        if file in PICTURES:
            row += "{:16.1f}{:6.2f}".format(*cost("-c", PEER, folder / file))
        print(row, flush=True)
        passed &= code == (0 if file in PICTURES else 2) and seconds < 5 and memory < 1
    return passed


def maps(folder: Path, largest: int) -> bool:
    passed, times = True, []
    print("\nmap of side  seconds    GB  patterned  5% and 95% of wavelengths, over the truth")
    for side in (round(largest / 10**0.5), largest):
        elsewhere(write_raster, folder / "raster.tif", side)
        command = ("measure", folder / "raster.tif", "--map", folder / f"{side}.tif", "--json")
        with (folder / "result.json").open("w") as out:
            seconds, memory, _ = cost("-m", "jaxturing", *command, out=out)
        found = json.loads((folder / "result.json").read_text())["map"]
        low, high = (end / MAP_WAVELENGTH / PIXEL for end in found["range"])
        row = f"{side:11}{seconds:9.1f}{memory:6.2f}{found['patterned']:11.1%}"
        print(f"{row}  {low:.4f} {high:.4f}", flush=True)
        passed &= memory < 2 and 0.99 < low < high < 1.01
        times.append(seconds)
    print(f"ten times the area takes {times[1] / times[0]:.1f} times as long")
    return passed and times[1] < 12 * times[0]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--map-side", type=int, default=20_000)
    side = parser.parse_args().map_side
    with tempfile.TemporaryDirectory() as name:
        passed = [pictures(Path(name)), not side or maps(Path(name), side)]
    return 0 if all(passed) else 1


if __name__ == "__main__":
    sys.exit(main())
