import csv
import json
import subprocess
import sys

import numpy as np
import pytest
from PIL import Image

from jaxturing import measure


@pytest.fixture
def files(cli, waves, rng):
    np.save("bands.npy", waves(12.3))
    np.save("=fine.npy", waves(6))
    np.save("noise.npy", rng.normal(size=(64, 64)))


def test_json_and_text(cli, files):
    result = cli("measure", "bands.npy", "--pixel-size", 2, "--unit", "mm", "--json").json
    assert result["candidates"] == [result["wavelength"]] == pytest.approx([24.6], rel=1e-3)
    assert 0 < result["uncertainty"] < 0.1
    assert (result["unit"], result["kind"]) == ("mm", "stripes")
    assert "120.0° from x" in cli("measure", "bands.npy").out


def test_a_missing_file_is_bad_input(cli, files):
    outcome = cli("measure", "lost.png", "--json")
    assert (outcome.code, outcome.out) == (2, "")
    assert "does not exist" in outcome.err


@pytest.mark.parametrize("file", ["noise.npy", "flat.npy", "points.csv"])
def test_no_pattern_still_gives_the_plot_and_the_json(cli, files, rng, tmp_path, file):
    np.save("flat.npy", np.ones((40, 40)))
    rows = [f"{'ab'[n % 2]},{x},{y}" for n, (x, y) in enumerate(rng.uniform(size=(160, 2)))]
    (tmp_path / "points.csv").write_text("\n".join(["leaf,x,y", *rows]))
    outcome = cli("measure", file, "--json", "--plot", "why.png")
    record = json.loads(outcome.out)
    assert outcome.code == 1
    assert (record["source"], record["wavelength"], record["candidates"]) == (file, None, [])
    assert "no pattern" in record["error"]
    assert record["error"] in outcome.err
    with Image.open("why.png") as picture:
        assert np.asarray(picture).std() > 20


def test_many_files_make_one_table_though_one_fails(cli, files, tmp_path):
    outcome = cli("measure", "bands.npy", "noise.npy", "=fine.npy", "--out", "all.csv", "--json")
    assert outcome.code == 1
    assert len(json.loads(outcome.out)["results"]) == 3
    bands, noise, fine = csv.DictReader((tmp_path / "all.csv").read_text().splitlines())
    assert float(bands["wavelength"]) == pytest.approx(12.3, rel=1e-3)
    assert (noise["wavelength"], "no pattern" in noise["error"]) == ("", True)
    assert fine["source"] == "'=fine.npy"


def test_nothing_is_overwritten_unasked(cli, files, tmp_path):
    table = tmp_path / "list.csv"
    table.write_text("wavelength\n3\n4\n")
    assert "already exists" in cli("measure", "bands.npy", "--out", table).err
    assert "files to measure" in cli("measure", table, "--out", table, "--overwrite").err
    Image.new("L", (96, 80), 255).save("mask.png")
    masked = ("--mask", "mask.png", "--plot", "mask.png", "--overwrite")
    assert "files to measure" in cli("measure", "bands.npy", *masked).err
    assert table.read_text() == "wavelength\n3\n4\n"


def test_the_command_draws(cli, files):
    assert cli("measure", "bands.npy", "--plot", "bands.png").code == 0
    with Image.open("bands.png") as picture:
        assert np.asarray(picture).std() > 20


def test_the_bar_is_one_wavelength_on_axes_of_pixels(waves):
    result = measure(waves(8, shape=(40, 400)), pixel_size=10, unit="m")
    picture = result.plot().axes[0]
    assert (picture.get_xlabel(), picture.get_xlim()) == ("x (px)", (0, 40))
    assert picture.get_ylim() == (0, 400)
    (close_up,) = picture.child_axes
    assert np.ptp(close_up.lines[0].get_xdata()) == pytest.approx(result.wavelength / 10)


def test_the_plot_has_the_axes_that_crop_takes(waves):
    values = waves(9, shape=(120, 100))
    photograph = np.uint8(128 + 100 * np.dstack([values.T] * 3))
    for source, rows in ((values, (20, 90)), (photograph, (90, 20))):
        picture = measure(source, crop="10:110,20:90", pixel_size=3).plot().axes[0]
        assert (picture.get_xlim(), picture.get_ylim()) == ((10, 110), rows)
    position = 500 + np.arange(400) / 2
    transect = measure(np.c_[position, np.sin(position)], crop="550:650", pixel_size=3)
    assert transect.plot().axes[0].get_xlim() == pytest.approx((550, 650))


def test_every_layout_can_be_drawn(rng):
    column, row = np.mgrid[:12, :12].reshape(2, -1)
    points = np.c_[column + row % 2 / 2, 0.866 * row] + 0.05 * rng.normal(size=(144, 2))
    sources = {"transect": np.sin(np.arange(200)), "points": points, "list": np.arange(5.0, 30)}
    for layout, source in sources.items():
        result = measure(source, layout=layout)
        assert result.plot().axes[1].get_title("left") == f"wavelength {result}"


def test_the_wavelength_is_shown_to_the_digits_of_its_uncertainty():
    assert str(measure([9.0, 10.0, 12.0], layout="list", statistic="mean")) == "10.33 ± 0.88 units"


def test_measuring_does_not_wait_for_jax(files):
    script = (
        "import sys; from jaxturing.cli import main; "
        "sys.exit(main(['measure', 'bands.npy']) or 'jax' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True).returncode == 0
