"""Which model explains a picture."""

import numpy as np
import pytest

import jaxturing as jt

NOISE = np.random.default_rng(0).normal(size=(64, 64))
TWO = ["schnakenberg", "brusselator"]


@pytest.mark.parametrize(
    ("models", "options", "message"),
    [
        ("guin", {}, "a list of 1 to 16 models"),
        (["guin", "guin"], {}, "two models are named guin"),
        (["guin", 3], {}, "3 is not a Model"),
        (TWO, {"free": "a"}, "names no model"),
        (TWO, {"free": {"brusselater": "a"}}, "Did you mean 'brusselator'"),
        (TWO, {"species": {"brusselator": "w"}}, "unknown species 'w'"),
    ],
)
def test_bad_input_is_named(models, options, message):
    with pytest.raises(jt.InputError, match=message):
        jt.compare(models, NOISE, **options)


def test_noise_is_explained_by_none(cli):
    np.save("noise.npy", NOISE)
    command = ["compare", *TWO, "--observed", "noise.npy"]
    result = cli(*command, "--json", "--plot", "none.png").json
    assert result["best"] is None
    assert [(e["model"], e["probability"], e["explained"]) for e in result["models"]] == [
        (name, 0, False) for name in TWO
    ]
    assert "none of these" in cli(*command).out
    assert "Write it as schnakenberg.a=1" in cli(*command, "--set", "a=1").err
    assert "unknown parameter 'q'" in cli(*command, "--set", "brusselator.q=1").err


@pytest.mark.slow
def test_spots_are_told_from_stripes_and_a_checkerboard_from_both(few_runs, tmp_path):
    spots = jt.load_model("schnakenberg", "spots")
    models = {"stripes": spots.preset("stripes"), "spots": spots}
    free = dict.fromkeys(models, ())
    run = jt.simulate(spots, jt.Grid((128, 128), 80.0), 200, frames=2)
    result = jt.compare(models, 200 - 50 * np.sqrt(run.final["u"]), free=free)
    assert result.best == "spots"
    assert result.models[0].probability > 0.8
    assert sum(entry.probability for entry in result.models) == pytest.approx(1)
    assert result.models[0].parameters == {"scale": pytest.approx(128 / 80, rel=0.06)}
    assert len(result.plot(tmp_path / "models.png").axes) == 3

    board = (np.indices((96, 96)) // 8).sum(axis=0) % 2
    result = jt.compare({"spots": spots}, board, free={"spots": ()})
    assert (result.best, result.models[0].probability) == (None, 0)
    assert "square lattice" in result.models[0].objections[0]
