"""Each public function and class documents its arguments, and has an example that runs."""

import doctest
import inspect
import re

import pytest

import jaxturing as jt

# Their examples compile a simulation, a sweep or a pattern fit.
SLOW = {"simulate", "load_run", "simulate_individuals", "sweep", "load_sweep", "fit_pattern"}


def is_called_by_users(value):
    if inspect.isclass(value):
        return not (inspect.isabstract(value) or issubclass(value, Exception))
    return callable(value)


PUBLIC = {
    name: value
    for module in (jt, jt.kernels)
    for name in module.__all__
    if is_called_by_users(value := getattr(module, name))
}


@pytest.mark.parametrize("name", PUBLIC)
def test_the_docstring_has_every_section_and_argument(name):
    value = PUBLIC[name]
    _, *parts = re.split(r"^(Args|Returns|Example):\n", inspect.getdoc(value), flags=re.MULTILINE)
    sections = dict(zip(parts[::2], parts[1::2], strict=True))
    assert list(sections) == ["Args", *["Returns"] * (not inspect.isclass(value)), "Example"]
    described = re.findall(r"^    ([\w*, ]+):", sections["Args"], flags=re.MULTILINE)
    arguments = set(re.findall(r"\w+", " ".join(described)))
    if value is jt.measure:  # which refers to it for the keywords that they share
        arguments |= set(inspect.signature(jt.read_observation).parameters)
    assert arguments == set(inspect.signature(value).parameters)


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name in SLOW)) for name in PUBLIC]
)
@pytest.mark.unoptimised
def test_the_example_runs(name, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    text, report = inspect.getdoc(PUBLIC[name]), []
    test = doctest.DocTestParser().get_doctest(text, {"__name__": "example"}, name, None, None)
    assert any(example.want for example in test.examples)
    failed, _ = doctest.DocTestRunner(verbose=False).run(test, out=report.append)
    assert not failed, "".join(report)
