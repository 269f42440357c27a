"""A file of each format of release 0.1.0 opens, with all that the release itself read from it.

Commit 5bd1e35 wrote everything in `files` but `model.toml`, which it only reads; the posterior of
`fit.json` was cut to four draws a chain before saving. `contents.json` was written by running this
file as a script with that commit on the path.
"""

import json
import shutil
import tempfile
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pytest
import xarray

import jaxturing as jt

FILES = Path(__file__).with_name("files")
CONTENTS = Path(__file__).with_name("contents.json")


def attributes(thing, names):
    return {name: getattr(thing, name) for name in names.split()}


def of_model(model):
    return attributes(
        model, "name source species params signed floor ranges presets equations definitions domain"
    )


def of_dataset(data):
    variables = {k: {"dims": v.dims, "values": v.values} for k, v in data.variables.items()}
    return {"variables": variables, "attributes": data.attrs}


def read_run():
    run = jt.load_run(FILES / "run.nc")
    return attributes(run, "times fields params species status ok steps options seconds") | {
        "grid": attributes(run.grid, "shape size boundary method"),
        "data": of_dataset(run.data),
        "model file": jt.load_model(FILES / "run.nc").text,
    }


def read_sweep():
    with tempfile.TemporaryDirectory() as folder:
        shutil.unpack_archive(FILES / "sweep.zip", store := Path(folder, "sweep.zarr"))
        result = jt.load_sweep(store)
        coded = "status regime threshold_kind predicted_pattern bifurcation pattern"
        labels = {name: result.labels(name) for name in coded.split()}
        return {"data": of_dataset(result.data), "labels": labels, "summary": result.to_dict()}


def read_fit():
    fit = jt.load_fit(FILES / "fit.json")
    record = {key: value for key, value in fit.to_dict().items() if key != "jaxturing"}
    model = jt.load_model(FILES / "fit.json")
    return {"record": record, "draws": fit.posterior.draws, "model": model.params}


def read_model():
    return of_model(jt.load_model(FILES / "model.toml"))


def read_individuals():
    return of_dataset(xarray.load_dataset(FILES / "individuals.nc"))


def read_claims():
    return json.loads((FILES / "claims.json").read_bytes())


READERS = [read_run, read_sweep, read_fit, read_model, read_individuals, read_claims]


def plain(value):
    def convert(item):
        return dict(item) if isinstance(item, Mapping) else np.asarray(item).tolist()

    return json.loads(json.dumps(value, default=convert))


def assert_holds(now, then, where):
    """Mappings may have gained keys."""
    if isinstance(then, dict):
        for key in then:
            assert key in now, f"{where}: {key}"
            assert_holds(now[key], then[key], f"{where}: {key}")
    elif isinstance(then, list):
        assert len(now) == len(then), where
        for pair in zip(now, then, strict=True):
            assert_holds(*pair, where)
    elif isinstance(then, float):
        assert now == pytest.approx(then, rel=1e-9, abs=1e-14, nan_ok=True), where
    else:
        assert now == then, where


@pytest.mark.parametrize("read", READERS)
def test_a_released_file_opens_whole(read):
    assert_holds(plain(read()), json.loads(CONTENTS.read_bytes())[read.__name__], read.__name__)


@pytest.mark.slow
def test_the_released_model_file_means_the_same():
    model, k = jt.load_model(FILES / "model.toml", hop=0.5), 0.7
    # The Jacobian at (0.2, 0.4), and the Gaussian kernel's transform.
    matrix = np.array([[0.12, -0.4], [0.48, -0.2]]) - k**2 * np.array([[0.1, 0.1], [0.1, 6]])
    matrix[0, 0] += 0.5 * (np.exp(-((2 * k) ** 2) / 2) - 1)
    growth = jt.dispersion(model, k, state=(0.2, 0.4)).real
    assert growth == pytest.approx(np.linalg.eigvals(matrix).real.max(), rel=1e-10)
    with pytest.raises(jt.InputError, match="d11"):
        model.set(d12=100)


if __name__ == "__main__":
    lines = (json.dumps({read.__name__: plain(read())})[1:-1] for read in READERS)
    CONTENTS.write_text("{\n" + ",\n".join(lines) + "\n}\n")
