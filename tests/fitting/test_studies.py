import re
import runpy
from pathlib import Path

import numpy as np
import pytest

import jaxturing as jt

STUDIES = Path(__file__).resolve().parents[2] / "inference"
pytestmark = pytest.mark.slow


def run(name, monkeypatch, *arguments):
    monkeypatch.setattr("sys.argv", [name, *map(str, arguments)])
    return runpy.run_path(str(STUDIES / name), run_name="__main__")


def test_the_critical_diffusion_study(monkeypatch, tmp_path):
    names = run("critical_diffusion.py", monkeypatch, tmp_path / "figure.png")
    assert float(names["value"]) == pytest.approx(44.92473681, abs=1e-8)
    # gamma only rescales length, so it cannot move a ratio of diffusion coefficients.
    assert names["shares"]["gamma"] == pytest.approx(0, abs=1e-9)
    assert (tmp_path / "figure.png").exists()


def test_the_whole_picture_study(monkeypatch, few_runs):
    names = run("whole_picture.py", monkeypatch)
    camera = names["fit"].camera
    assert names["fit"].explained
    # The sample is darker as u to the power 0.6, and so middle grey at 31% of u's range.
    assert camera.sign == -1
    assert 1 - camera.levels[len(camera.levels) // 2] == pytest.approx(0.5 ** (1 / 0.6), abs=0.08)
    for name, truth in {"gamma": 0.195, "d11": 0.12, "d22": 10}.items():
        (low, high), (wide_low, wide_high) = (
            names[fit].intervals[name] for fit in ("fit", "by_wavelength")
        )
        assert low < truth < high
        assert np.log(high / low) < np.log(wide_high / wide_low) / 4


def test_the_target_wavelength_study(monkeypatch, capsys):
    names = run("target_wavelength.py", monkeypatch)
    assert names["fit"].simulated_wavelength == pytest.approx(60, rel=0.1)
    assert re.search(r"reachable range is [\d.]+ to", capsys.readouterr().out)


def test_the_stable_wavelengths_study(monkeypatch):
    names = run("stable_wavelengths.py", monkeypatch)
    fit, lengths = names["fit"], names["observed"] / names["METRES"]
    assert (fit.explained, fit.stability["share"]) == (True, 1)
    # At the least rainfall, the shortest of them is on the balloon's edge.
    low = fit.intervals["a"][0]
    edge = jt.balloon(fit.model.set(a=low), "a", (low, 1.001 * low), rows=2, wavelengths=(9, 30))
    assert edge.stable_wavelengths[0] == pytest.approx(lengths.min(), rel=1e-3)
