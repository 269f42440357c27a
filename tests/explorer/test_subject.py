"""The model behind a page: its text, edits of it, its grid and its sliders."""

import numpy as np
import pytest
from PIL import Image

import jaxturing as jt
from jaxturing.explorer.model_text import text_of
from jaxturing.explorer.sliders import first_axes, slider
from jaxturing.explorer.subject import subject_of
from jaxturing.models.catalogue import BUILT_IN

FISHER = (
    '# growth\n[parameters]\nμ = "1/2" # a day\nD = 1\n[equations]\nu = "μ*u + D*laplacian(u)"\n'
)


@pytest.mark.parametrize("name", BUILT_IN)
def test_a_built_in_model_is_written_whole(name):
    model = BUILT_IN[name]
    read = jt.load_model(text_of(model))
    for key in ("name", "equations", "definitions", "ranges", "presets", "signed", "floor"):
        assert getattr(read, key) == getattr(model, key)
    assert dict(read.params) == dict(model.params)
    assert {k: np.array(x).tolist() for k, x in model.domain.items()} == {
        k: np.array(x).tolist() for k, x in read.domain.items()
    }
    y = np.linspace(0.3, 0.7, len(model.species))
    for own, theirs in zip(read.totals, model.totals, strict=True):
        assert own[1](y, model.params) == pytest.approx(theirs[1](y, model.params))
    for own, theirs in zip(read.constraints, model.constraints, strict=True):
        assert own.margin(model.params) == pytest.approx(theirs.margin(model.params))


def test_a_users_file_keeps_its_comments_and_gets_the_present_values():
    text = text_of(jt.load_model(FISHER).set(μ=0.25))
    assert "# growth" in text and "# a day" in text and "D = 1\n" in text
    assert dict(jt.load_model(text).params) == {"μ": 0.25, "D": 1}


def test_a_python_function_has_no_text_whatever_it_displays():
    model = jt.Model(lambda y, p, space: -y[0], "u", name="guin", equations={"u": "u"})
    assert text_of(model) is None


def test_an_edit_of_numbers_alone_keeps_the_compiled_model():
    subject = subject_of("schnakenberg", None)
    text = text_of(subject.model)
    numbers, terms = (
        subject.edited(text.replace(*change, 1)).model
        for change in [("a = 0.1", "a = 0.2"), ("a - u", "a - 2*u")]
    )
    assert numbers.function is subject.model.function and numbers.params.a == 0.2
    assert terms.equations["u"].startswith("a - 2*u")


def test_an_edit_keeps_a_slider_that_moved_while_it_was_typed():
    subject = subject_of("schnakenberg", None)
    base = text_of(subject.model)
    edited = subject.set({"a": 0.3, "b": 2}).edited(base.replace("b = 0.9", "b = 1.5", 1), base)
    assert (edited.model.params.a, edited.model.params.b) == (0.3, 1.5)


@pytest.fixture
def files(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    for name in ("map.png", "secret.png"):
        Image.fromarray(np.uint8(np.tri(8) * 255)).save(name)
    (tmp_path / "mine.py").write_text("open('ran', 'w')")
    (tmp_path / "mine.toml").write_text(FISHER)
    return tmp_path


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("mine.py:model", "not valid TOML"),
        ("mine.toml", "not valid TOML"),
        ("guin", "not valid TOML"),
        (FISHER.replace("D = 1", 'D = "secret.png"'), "line 4.*a file cannot be named"),
        (FISHER + '[domain]\nshape = [8, 8]\ninside = "secret.png"', "a file cannot be named"),
        (FISHER.replace("μ*u", "__import__('os')"), "cannot stand in an expression"),
        (FISHER + "[domain]\nshape = [2048, 2048]", "at most 1,048,576 cells"),
    ],
)
def test_an_edit_takes_no_path_and_no_python(text, words, files):
    with pytest.raises(jt.InputError, match=words):
        subject_of("schnakenberg", None).edited(text)
    assert not (files / "ran").exists()


def test_an_edit_keeps_the_files_that_the_model_came_with(files):
    text = FISHER.replace("D = 1", 'D = "map.png"') + '[domain]\nshape = [8, 8]\ninside = "map.png"'
    subject = subject_of(text, None)
    (files / "map.png").unlink()
    edited = subject.edited(text.replace("μ*u", "2*μ*u")).model
    assert np.array_equal(edited.params.D, subject.model.params.D)
    assert np.array_equal(edited.domain["inside"], subject.model.domain["inside"])
    with pytest.raises(jt.InputError, match="a file cannot be named"):
        subject.edited(text.replace('D = "map', 'D = "secret'))


def test_the_grid_is_the_users_or_the_models_or_ten_wavelengths():
    assert subject_of("schnakenberg", None).grid(7.0).size == (70, 70)
    assert subject_of("stucchi", None).grid(7.0).shape == (1200,)
    assert subject_of("stucchi", jt.Grid(32, 5.0)).grid(7.0).size == (5,)
    assert not subject_of("anguelov_ring", None).resizable


def test_a_model_of_position_is_analysed_in_the_middle():
    subject = subject_of(FISHER.replace("μ*u", "x*sin(t)*u"), jt.Grid(16, 10.0))
    assert subject.caveat == "Analysed at x = 5, t = 0."


@pytest.mark.parametrize(
    ("value", "valid", "expected"),
    [
        (2.0, "positive", (0.2, 20, True)),
        (-2.0, None, (-20, -0.2, True)),
        (2.0, "any", (-4, 8, False)),
        (0.0, "non-negative", (0, 1, False)),
        (0.3, (0, 2), (0, 2, False)),
        (2.0, (1, np.inf), (1, 20, True)),
    ],
)
def test_a_slider_holds_its_value_and_stays_valid(value, valid, expected):
    model = jt.Model(print, "u", {"a": value}, ranges={"a": valid} if valid else None)
    assert slider(model, "a") == pytest.approx(expected)
    near = slider(model, "a", zoom=3)
    assert expected[0] <= near.low <= value < near.high < expected[1]
    assert first_axes(model) == ["a"]
