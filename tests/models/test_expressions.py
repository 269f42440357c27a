import math
import random

import numpy as np
import pytest
from scipy import special

import jaxturing as jt
from jaxturing.expressions import latex
from jaxturing.expressions.compiler import MAX_STEPS, Compiler
from jaxturing.expressions.parser import MAX_NESTING, parse
from jaxturing.space.stencil import StencilSpace

pytestmark = pytest.mark.unoptimised

VALUES = {"u": np.array([0.3, 1.7, -0.8]), "λ": np.array([2.1, 0.4, 1.3]), "E": np.full(3, 0.6)}
IN_NUMPY = {
    **{name: getattr(np, name) for name in ("exp", "log", "log10", "sqrt", "abs", "sign")},
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "arctan", "sinh", "cosh", "tanh")},
    **{"erf": special.erf, "step": lambda x: np.heaviside(x, 0.5)},
}


def evaluate(text):
    compiler = Compiler(parameters=VALUES)
    return np.asarray(compiler.program(compiler.scalar(parse(text)))((), VALUES)[0])


def with_equation(text, more=""):
    return jt.load_model(f"[parameters]\na = 2\nL = 1\n[equations]\nu = '''{text}'''\n{more}")


def random_expression(rng, depth):
    """Text with no more brackets than chance gives it, so that precedence is tested too."""
    if depth == 0:
        return rng.choice([*VALUES, "2.0", "3.", "0.5", "1.5e-1", ".25", "4."])
    a, b, c, d = (random_expression(rng, rng.randrange(depth)) for _ in range(4))
    return rng.choice(
        [
            *(f"{a}{sign}{b}" for sign in (" + ", " - ", "*", " / ", "**", "*-")),
            *(f"-{a}", f"({a})", f"({a})**-2", f"{a} - {b} - {c}", f"{a}/{b}*{c}"),
            *(f"{rng.choice(list(IN_NUMPY))}({a})" for _ in range(3)),
            f"{rng.choice(['min', 'max'])}({a}, {b})",
            f"where({a} {rng.choice(['<', '<=', '>', '>='])} {b} + 0.123, {c}, {d})",
        ]
    )


def test_random_expressions_evaluate_as_in_numpy():
    rng, compared = random.Random(0), 0
    names = {**IN_NUMPY, **VALUES, "min": np.minimum, "max": np.maximum, "where": np.where}
    for _ in range(250):
        text = random_expression(rng, 4)
        try:
            # Python's own parser is the independent reference; the text is this test's.
            with np.errstate(all="raise"):
                expected = np.asarray(eval(text, names))
        except (ArithmeticError, TypeError, ValueError):
            continue
        if expected.dtype.kind == "c":
            continue
        spelled = text.replace("**", "^") if rng.random() < 0.5 else text
        np.testing.assert_allclose(evaluate(spelled), expected, rtol=1e-9, atol=1e-12, err_msg=text)
        compared += 1
    assert compared > 180


def test_random_text_parses_or_gets_a_clean_error():
    words = [*"uaL12.e+-*/^(),[]<>= \n'\"\\#_λ−²∇{}:;@\0", "**", "and", "1e999", "s", "0", "pi"]
    words += [
        f"{name}(" for name in ("laplacian", "grad", "div", "dot", "convolve", "where", "exp")
    ]
    words += ["gaussian(L)", "profile(", "unnormalised(", "d_dx(", "grad(u)", "min(", "u > 0"]
    sound = ["div(u*grad(a*u) - [u, 1])", "convolve(gaussian(L) - a*profile(1 - s^2, L), u)"]
    sound += ["where(u > 0 and a < 1, -u^2, dot(grad(u), [a]))", "a - u + laplacian(u)"]
    rng, accepted = random.Random(1), 0
    for _ in range(1200):
        text = rng.choice(sound) if rng.random() < 0.7 else ""
        for _ in range(rng.randint(1, 2 if text else 8)):
            place = rng.randint(0, len(text))
            text = text[:place] + rng.choice(words) + text[place + rng.choice([0, 0, 1, 3]) :]
        try:
            model = with_equation(text)
        except jt.InputError as error:
            assert "line" in str(error), text
        else:
            accepted += 1
            assert r"\text" not in model._repr_latex_(), text
    assert 30 < accepted < 1000


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2^-1*4", 2),
        ("(-2)^3", -8),
        ("1/2", 0.5),
        ("3 − 2×E² ÷ 4·1e−1", 3 - 0.018),
        ("𝐸⁻¹", 1 / 0.6),
        ("ln(pi) + max(1, 3, 2)", math.log(math.pi) + 3),
        ("where(1 > 2 and 1 > 2 or 2 > 1, 5, 6)", 5),
    ],
)
def test_notation(text, expected):
    np.testing.assert_allclose(evaluate(text), expected, rtol=1e-14)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("u.__class__", "Attributes are not available"),
        ("np.exp(u)", "Attributes are not available"),
        ("__import__(os)", "unknown function '__import__'"),
        ('__import__("os")', "quotation mark"),
        ("import os", "a sign is missing"),
        ("lambda: 1", "colon"),
        ("u[0]", "cannot be indexed"),
        ("u if a else 0", "Write where"),
        ("laplacain(u)", "Did you mean 'laplacian'"),
        ("2u", "write 2*u"),
        ("au", "write a*u"),
        ("a(1 - u)", "write a*(…)"),
        ("0,5*u", "decimals with a point"),
        ("(a - u", "never closed"),
        ("a - u)", "never opened"),
        ("a -", "the text ends"),
        ("", "the text ends"),
        ("∇²u", "Write laplacian(u)"),
        ("u*random()", "use --noise"),
        ("mean()", "mean has 0 arguments"),
        ("convolve(gaussian(x), u)", "the same everywhere"),
        ("exp(u, a)", "Write exp(u)"),
        ("grad(u)", "Take its div"),
        ("div(u)", "where a vector is needed"),
        ("convolve(u, gaussian(L))", "convolve takes it first"),
        ("convolve(gaussian(u), u)", "Use only parameters"),
        ("convolve(u*gaussian(L), u)", "cannot depend on a species"),
        ("convolve(profile(a*s, L), u)", "only numbers and s"),
        ("u*(u > 0)", "Use it in where"),
        ("where(0 < u < 1, u, 0)", "join several with 'and'"),
        ("d_dx(tanh(d_dx(u)))", "div(c*grad(u))"),
        ("div([1/d_dx(u)])", "div(c*grad(u))"),
        ("1e999", "too large"),
    ],
)
def test_errors_name_the_cause(text, message):
    with pytest.raises(jt.InputError) as caught:
        with_equation(text)
    assert message in str(caught.value)


def test_an_error_points_at_the_place():
    with pytest.raises(jt.InputError) as caught:
        with_equation("a - uu2*L")
    first, quoted, pointer = str(caught.value).split("\n")
    assert first.startswith(
        "the model's text, line 5, equations.u: unknown name 'uu2'. Did you mean"
    )
    assert (quoted, pointer) == ("    a - uu2*L", "        ^^^")


@pytest.mark.parametrize(("left", "right"), [("(", ")"), ("exp(", ")"), ("-", ""), ("u^", "")])
def test_nesting_is_limited(left, right):
    assert with_equation(left * MAX_NESTING + "u" + right * MAX_NESTING)._repr_latex_()
    for depth in (MAX_NESTING + 1, 10_000):
        with pytest.raises(jt.InputError, match=f"more than {MAX_NESTING} deep"):
            with_equation(left * depth + "u" + right * depth)


def test_size_is_limited_and_definitions_do_not_multiply_it():
    with pytest.raises(jt.InputError, match="operations"):
        with_equation("+".join(["u"] * (MAX_STEPS + 2)))
    doublings = "\n".join(f'f{i + 1} = "f{i} + f{i}"' for i in reversed(range(1500)))
    model = with_equation("div(f1500)", f'[definitions]\nf0 = "grad(u)"\n{doublings}')
    assert len(model.function.steps) < 1510


def test_operators_match_calculus():
    grid = jt.Grid((128, 128), 2 * np.pi)
    x, y = map(np.asarray, grid.coordinates)
    u, u_x, u_y = np.sin(x) + np.cos(y), np.cos(x), -np.sin(y)
    cases = {
        "div(u*grad(u)/a + grad(u))": (u_x**2 + u_y**2 - u**2) / 2 - u,
        "div(u*[a, 3, 7])": 2 * u_x + 3 * u_y,
        "dot(grad(u) + [1], a*grad(u) - [0, 1])": 2 * (u_x**2 + u_y**2 + u_x) - u_y,
        "d_dx(u) - d_dy(u) + d_dz(u)": u_x - u_y,
        "laplacian(laplacian(u))": u,
        "convolve(a*gaussian(L) - exponential(L), u)": (2 * np.exp(-0.5) - 2**-1.5) * u,
        "convolve(unnormalised(top_hat(L)), u)": 2 * np.pi * special.j1(1) * u,
        "convolve(profile(1 - s^2, L), u)": 8 * special.jv(2, 1) * u,
    }
    for text, expected in cases.items():
        (rate,) = with_equation(text)([u], StencilSpace(grid))
        np.testing.assert_allclose(rate, expected, atol=6e-3, err_msg=text)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a - (b - c)", r"a - \left(b - c\right)"),
        ("alpha*u/(1 + u)", r"\frac{\alpha \, u}{1 + u}"),
        ("a/b/c*2", r"\frac{a}{b} \, \frac{1}{c} \cdot 2"),
        ("(-u)^2 - -u^2", r"{\left(-u\right)}^{2} - \left(-{u}^{2}\right)"),
        ("d12*laplacian(u + v)", r"d_{12} \, \nabla^2 \left(u + v\right)"),
        ("laplacian(u)*k_on", r"\left(\nabla^2 u\right) \, k_{\mathrm{on}}"),
        ("div(u*grad(v))", r"\nabla \cdot \left(u \, \nabla v\right)"),
        ("1e-05", r"1 \times 10^{-5}"),
        ("prey within $L", r"\text{prey within  L}"),
    ],
)
def test_latex(text, expected):
    assert latex.expression(text) == expected
