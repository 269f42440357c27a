import json
import pickle
import random
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxturing as jt
from jaxturing.models.catalogue import BUILT_IN
from jaxturing.models.document import MAX_CHARACTERS
from jaxturing.space.stencil import StencilSpace

pytestmark = pytest.mark.unoptimised

EXAMPLES = Path(__file__).parent / "examples"
PLAIN = (EXAMPLES / "schnakenberg.toml").read_text()
GREEK = """\
[parameters]
λ = -0.5  # per day
lambda = 2
gamma = "1/4"
E = 3
I = 5
pi = 7
exp = 1
items = 11
µ = 13

[equations]
ψ = "λ*ψ - lambda + gamma*E*I*pi + exp*exp(0) + items*μ"
"""


def load(tmp_path, data):
    path = tmp_path / "model.toml"
    path.write_bytes(data.encode() if isinstance(data, str) else data)
    return jt.load_model(path)


@jax.jit
def rates(model):
    """On random fields, with some zeros for a model that treats them apart."""
    draws = np.random.default_rng(0).uniform(-0.2, 2, (len(model.species), 16))
    return model(np.maximum(draws, 0), StencilSpace(jt.Grid(16, 7.0)))


@pytest.mark.parametrize("name", ["guin", "brigatti", "anguelov"])
def test_a_file_gives_the_rates_of_the_built_in_model(name):
    model, built_in = jt.load_model(EXAMPLES / f"{name}.toml"), jt.load_model(name)
    assert (model.species, model.floor) == (built_in.species, built_in.floor)
    np.testing.assert_allclose(rates(model), rates(built_in), rtol=1e-13, atol=1e-15)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["guin", "brigatti", "anguelov"])
def test_a_file_gives_the_results_of_the_built_in_model(name):
    models = jt.load_model(EXAMPLES / f"{name}.toml"), jt.load_model(name)
    ours, theirs = (jt.analyze(model) for model in models)
    assert ours.wavelength == pytest.approx(theirs.wavelength, rel=1e-10)
    grid = jt.Grid(64, 4 * theirs.wavelength)
    ours, theirs = (jt.simulate(model, grid, 30).final for model in models)
    for species, field in theirs.items():
        np.testing.assert_allclose(ours[species], field, rtol=1e-8, atol=1e-10)


@pytest.mark.parametrize("name", BUILT_IN)
def test_the_equations_shown_are_those_computed(name):
    built_in = BUILT_IN[name]
    # Distinct values, or swapping two equal parameters would go unnoticed.
    params = {key: float(x) + 0.01 * (i + 1) for i, (key, x) in enumerate(built_in.params.items())}
    tables = {"parameters": params, "definitions": built_in.definitions}
    text = "".join(
        f"[{title}]\n" + "".join(f"{key} = {value!r}\n" for key, value in table.items())
        for title, table in {**tables, "equations": built_in.equations}.items()
    )
    np.testing.assert_allclose(rates(jt.load_model(text)), rates(built_in.set(params)), rtol=1e-11)


def test_optional_tables():
    model = jt.load_model(EXAMPLES / "guin.toml", "fig6c", alpha=0.4)
    assert (model.name, model.params.d22, model.params.alpha) == ("guin", 10, 0.4)
    assert model.domain == {"shape": (200, 200), "size": 200, "boundary": "no-flux"}
    with pytest.raises(jt.InputError, match="alpha = 0 is out of range"):
        model.set(alpha=0)
    with pytest.raises(jt.InputError, match=r"d11\*d22 - d12\*d21 = -1 must be positive"):
        model.set(d12=1, d21=2)


def test_any_name_is_ordinary():
    assert jt.load_model(GREEK)([np.ones(())], None) == (-0.5 - 2 + 105 / 4 + 1 + 143,)


def test_a_parameter_keeps_its_spelling():
    micro = "\N{MICRO SIGN}"
    model = jt.load_model(GREEK)
    assert model.set({micro: 1}).params[micro] == model.set(μ=1).params[micro] == 1


def test_equal_text_shares_compiled_code_and_reaches_other_processes():
    first, second = jt.load_model(PLAIN), jt.load_model(PLAIN, D=3)
    assert jax.tree.structure(first) == jax.tree.structure(second)
    model = jt.load_model(EXAMPLES / "guin.toml")
    assert pickle.loads(pickle.dumps(model)).function == model.function


@pytest.mark.parametrize(
    "data",
    [
        *(
            GREEK.encode(name)
            for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
        ),
        *(GREEK.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", " \t\n\n")),
        *(GREEK.replace("-", minus) for minus in "−–"),
        GREEK.replace(" ", "\N{NO-BREAK SPACE}"),
        GREEK.replace('= "', "= “").replace('"', "”"),
        GREEK.replace("*", "·").replace("= ", "=\u200b"),
        GREEK.replace('"λ', '"""\nλ').replace('μ"', 'μ\n"""'),
        GREEK.rstrip(),
    ],
    ids=range(16),
)
def test_variants_give_the_same_model(tmp_path, data):
    model, expected = load(tmp_path, data), jt.load_model(GREEK)
    assert (model.function, dict(model.params)) == (expected.function, dict(expected.params))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("", "has no equations"),
        (("# Müller\n" + PLAIN).encode("cp1252"), "line 1: byte 0xfc is not UTF-8"),
        (b"\x89PNG\r\n", "plain text"),
        ("#" * (MAX_CHARACTERS + 1), "more than 100,000 characters"),
        ("a = " + "[" * 5000, "nested too deeply"),
        (f"```toml\n{PLAIN}```", "Remove the ``` lines"),
        (PLAIN.replace("0.9", "0,9"), "line 3: .*decimals with a point"),
        (PLAIN.replace("0.9", ".9"), "digit on each side"),
        (PLAIN.replace("0.9", "nan"), "line 3, parameters.b: nan is not valid"),
        (PLAIN.replace("0.9", "true"), "give a number"),
        (PLAIN.replace("0.9", '"1/0"'), "comes to inf"),
        (PLAIN.replace("0.9", '"2*a"'), r"under \[definitions\]"),
        (PLAIN.replace("b = ", "a = "), "line 3: .*given twice"),
        (PLAIN.replace("b = ", "u = "), r"u is also under \[equations\]"),
        (PLAIN.replace("b = ", "b-1 = "), "a name is a letter"),
        (PLAIN.replace('"', ""), "line 7: .*in quotes"),
        (PLAIN.replace("u = ", "du/dt = "), "species alone"),
        (PLAIN.replace("[parameters]", "[params]"), "line 1, .*Did you mean 'parameters'"),
        (PLAIN.replace("[parameters]", ""), r"under \[parameters\]"),
        (PLAIN + "signed = true", "above the first"),
        ("signed = 1\n" + PLAIN, "signed = true"),
        ("version = 2\n" + PLAIN, "Upgrade jaxturing"),
        ('requires = ["a"]\n' + PLAIN, "compare two values"),
        ('requires = ["u > 0"]\n' + PLAIN, "about parameters"),
        ('requires = ["b < a"]\n' + PLAIN, "a - b = -0.8 must be positive.*Change a or b"),
        (PLAIN + '[definitions]\nf = "g"\ng = "2*f"', "f → g → f"),
        (PLAIN + '[kernels]\nK = "a"', "where a kernel is needed"),
        (PLAIN + '[ranges]\nd = "positive"', "line 10, .*Did you mean 'D'"),
        (PLAIN + "[ranges]\nD = [3, 1]", "low below high"),
        (PLAIN + "[presets]\nD = 1", r"Head it \[presets.D\]"),
        (PLAIN + "[presets.wide]\nc = 1", "line 10, presets.wide.c: unknown name"),
        (PLAIN + '[totals]\nu = "laplacian(u)"', "zero at the uniform state"),
        (PLAIN + "[domain]\nsize = 3", "Add shape"),
        (PLAIN + '[domain]\nshape = [8]\nboundary = "noflux"', "Did you mean 'no-flux'"),
    ],
    ids=lambda value: str(value)[-24:],
)
def test_a_wrong_file_gets_its_cause(tmp_path, data, message):
    with pytest.raises(jt.InputError, match=message):
        load(tmp_path, data)


def test_a_damaged_file_loads_or_gets_a_clean_error():
    text = 'name = "g"\n' + (EXAMPLES / "guin.toml").read_text() + '[totals]\nu = "u - 1"\n'
    values = ["[]", "{}", "[[1]]", "[{a = 1}]", "true", '""', "1979-05-27", "inf", "-1", "9" * 400]
    values += ['"u"', "[1, 2]", '["a", "b"]', "{a = 1}", "0x" + "f" * 5000, "[1979-05-27, 1]"]
    rng, accepted = random.Random(2), 0
    for _ in range(1000):
        lines = text.split("\n")
        index = rng.randrange(len(lines))
        line, cut = lines[index], rng.randint(0, len(lines[index]))
        lines[index] = rng.choice(
            [
                f"{line.partition('=')[0].strip('[]')} = {rng.choice(values)}",
                line[:cut] + rng.choice("\"'[]{}=.#\\\n“λ−\0") + line[cut + 1 :],
                rng.choice(lines),
                f"[{line}]",
            ]
        )
        try:
            hash(jax.tree.structure(jt.load_model("\n".join(lines))))
            accepted += 1
        except jt.InputError as error:
            assert "the model's text" in str(error) or str(error).startswith(("g: ", "model: "))
    assert 50 < accepted < 700


def test_python_files(cli, tmp_path):
    (tmp_path / "rates_nearby.py").write_text("RATE = 2.0\n")
    source = (
        "import jaxturing as jt\nfrom rates_nearby import RATE\nprint('loading')\n"
        "def decay(y, p, space):\n    return -p.k * y[0]\n"
        "model = jt.Model(decay, 'u', {'k': RATE})\n"
    )
    (tmp_path / "mine.py").write_text(source)
    assert cli("models", "mine.py:model", "--json").json["parameters"] == {"k": 2.0}
    assert jt.load_model("mine.py").name == "decay"
    for old, new, name, message in [
        ("", "", "mine.py:modle", "Did you mean 'model'"),
        ("", "", "mine.py:decay", "decay is not a Model"),
        ("", "", "other.py:model", "does not exist"),
        ("model =", "one = two =", "mine.py", "has the models one, two"),
        ("y[0]", "z", "mine.py:model", "line 5: NameError"),
        ("p.k", "p.kk", "mine.py:model", "line 5: unknown parameter 'kk'"),
        ("def ", "deff ", "mine.py:model", "line 4: SyntaxError"),
    ]:
        (tmp_path / "mine.py").write_text(source.replace(old, new))
        outcome = cli("models", name)
        assert (outcome.code, message in outcome.err) == (2, True), outcome.err


def test_a_stored_run_gives_its_model_back(cli, tmp_path):
    path = tmp_path / "decay.toml"
    path.write_text('[parameters]\nκ = 1\n[equations]\nu = "κ*(1 - u)"\n', encoding="utf-8")
    original = jt.load_model(path)
    assert cli("simulate", path, "--set", "κ=3", "--time", 1, "--out", "run.nc").code == 0
    path.unlink()
    model = jt.load_model("run.nc")
    assert (model.name, model.function, model.params["κ"]) == ("decay", original.function, 3)


@pytest.mark.parametrize(
    ("equations", "code"), [(BUILT_IN["schnakenberg"].equations, 0), ({}, 2)], ids=["same", "other"]
)
def test_a_stored_name_is_built_in_only_if_its_equations_are(cli, equations, code):
    definition = {"text": "", "equations": equations, "parameters": {"a": 0.2}}
    record = {"format": "jaxturing fit", "version": 1, "model": "schnakenberg"}
    Path("fit.json").write_text(json.dumps({**record, "definition": definition}))
    outcome = cli("models", "fit.json")
    assert outcome.code == code
    assert "Python model" in outcome.err if code else "0.2" in outcome.out


@pytest.mark.parametrize("name", ["absent.toml", "absent.nc", "absent.json", "..", "gwin"])
def test_a_missing_model_is_named(cli, name):
    outcome = cli("models", name)
    assert (outcome.code, name in outcome.err) == (2, True)


def test_models_show_as_equations(cli):
    shown = cli("models", EXAMPLES / "guin.toml").out
    assert "du/dt = u*(1 - u) - predation +" in shown
    assert "where predation = epsilon*u*v/(u + alpha)" in shown
    assert r"\frac{\partial v}{\partial t} &= b - {u}^{2}" in jt.load_model(PLAIN)._repr_latex_()
    assert jt.Model(lambda y, p, space: y, "u")._repr_latex_() is None
