"""`jaxturing individuals` and its stored format."""

import json
from pathlib import Path

import numpy as np
import pytest
import xarray

SMALL = ("individuals", "--set", "alpha=1e-3", "--set", "beta=1e-3", "--steps", 20)
STORED = (*SMALL, "--realisations", 2, "--frames", 2, "--bins", 16)


def test_json_file_and_picture_agree(cli):
    summary = cli(*STORED, "--out", "runs.nc", "--plot", "runs.png", "--json").json
    assert summary["statuses"] == {"complete": 2}
    assert summary["mean_field"] == pytest.approx({"prey": 2500, "predator": 5000})
    data = xarray.load_dataset("runs.nc")
    assert list(data.prey_count[:, -1]) == [run["final"]["prey"] for run in summary["realisations"]]
    assert data.prey_q_max.mean() == summary["q_max"]["prey"]
    assert np.allclose(data.predator.mean("x"), data.predator_count.sel(step=data.time))
    assert Path("runs.png").read_bytes().startswith(b"\x89PNG")

    before = Path("runs.nc").read_bytes()
    assert cli(*SMALL, "--out", "runs.nc").code == 2
    assert Path("runs.nc").read_bytes() == before


def test_a_file_of_version_1_has_the_layout_written_today(cli):
    old = xarray.load_dataset(Path(__file__).parents[2] / "released/files/individuals.nc")
    assert cli(*STORED, "--out", "new.nc").code == 0
    new = xarray.load_dataset("new.nc")
    assert (old.format, old.format_version) == (new.format, new.format_version)
    assert all(new[name].dims == values.dims for name, values in old.variables.items())
    assert json.loads(old.parameters) == json.loads(new.parameters)
    assert list(old.status) == ["complete"] * 2


def test_the_three_ways_to_give_the_step_agree(cli):
    ways = ("--sigma", 0.5), ("--set", "sigma=0.5"), ("--set", "dn=0.125", "--set", "dp=0.125")
    first, second, third = (cli(*SMALL, *way, "--json").json["realisations"] for way in ways)
    assert first == second == third != cli(*SMALL, "--json").json["realisations"]


def test_extinction_is_no_error(cli):
    outcome = cli(*SMALL, "--set", "m=1", "--prey", 1, "--predators", 1)
    assert outcome.code == 0
    assert "predators extinct" in outcome.out


def test_the_cap_is_exit_1_and_the_result_is_kept(cli):
    outcome = cli(*SMALL, "--predators", 10, "--max-population", 9000, "--out", "runs.nc")
    assert outcome.code == 1
    assert "cap of 9,000" in outcome.err
    assert xarray.load_dataset("runs.nc").status.item() == "capped"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("guin", "no individual-based form"),
        ("--dim 3", "dim = 3"),
        ("--steps 0", "steps = 0"),
        ("--size 0", "size = 0"),
        ("--seed -1", "seed = -1"),
        ("--sigma -1", "sigma = -1"),
        ("--sigma 0.1 --set dn=1", "given twice"),
        ("--set r=1.5", "r = 1.5 is a probability"),
        ("--set L1=1e-9", "L1 = 1e-09 is too short"),
        ("--set alpha=1e-12", "Raise alpha"),
        ("--set beta=100", "Lower beta"),
        ("--prey 0", "initial prey = 0"),
        ("--cells 1000", "Try 512"),
        ("--realisations 10000", "fewer realisations"),
        ("--plot runs.txt", "cannot draw"),
        ("--out a.png --plot a.png", "its own file"),
    ],
)
def test_bad_input_is_exit_2(cli, arguments, message):
    outcome = cli("individuals", *arguments.split())
    assert (outcome.code, outcome.out) == (2, "")
    assert message in outcome.err
