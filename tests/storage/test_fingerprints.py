import sys
import types
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxturing as jt
from jaxturing.models.catalogue import BUILT_IN
from jaxturing.space import kernels
from jaxturing.storage.equations import equations_fingerprint
from jaxturing.storage.identity import difference, identity_of
from jaxturing.storage.objects import fingerprint

RATE = 2.0


def one_species(rate, params=None, **options):
    params = params or {"a": 1.0, "b": 2.0}
    return jt.Model(lambda y, p, space: rate(y[0], p, space), ["u"], params, **options)


def of(rate, params=None):
    return equations_fingerprint(one_species(rate, params), (4, 4), 2)


def module(name, text, monkeypatch):
    made = types.ModuleType(name)
    monkeypatch.setitem(sys.modules, name, made)
    exec(compile(text, f"{name}.py", "exec"), vars(made))
    return made


def with_slope(slope):
    identity = jax.custom_jvp(lambda u: u)
    identity.defjvp(lambda primals, tangents: (primals[0], slope * tangents[0]))
    return lambda u, p, s: identity(u)


def smoothed(kernel):
    return lambda u, p, s: s.convolve(kernel(p.a), u)


def test_different_equations_have_different_fingerprints():
    table, changed = np.ones(2000), np.ones(2000)
    changed[1000] += 1e-15
    rates = [
        lambda u, p, s: s.diffusion(1 + u, u),
        lambda u, p, s: s.diffusion(u, 1 + u),
        lambda u, p, s: (1 + u) * s.laplacian(u),
        lambda u, p, s: s.divergence((1 + u) * s.gradient(u)),
        lambda u, p, s: (1 + u) * s.neighbours(u),
        lambda u, p, s: s.gradient(u)[0],
        lambda u, p, s: s.gradient(u)[1],
        lambda u, p, s: p.a * s.laplacian(u) + p.b * s.laplacian(u**2),
        lambda u, p, s: p.b * s.laplacian(u) + p.a * s.laplacian(u**2),
        lambda u, p, s: u - u.mean(),
        lambda u, p, s: u - u.max(),
        lambda u, p, s: jnp.where(u > 1e9, 0, u),
        lambda u, p, s: jnp.where(u > 2e9, 0, u),
        lambda u, p, s: u**3,
        with_slope(1.0),
        with_slope(2.0),
        *(lambda u, p, s, c=c: c * u for c in (0.1, np.nextafter(0.1, 1))),
        *(lambda u, p, s, t=t: jax.jit(lambda u: u * jnp.sum(t))(u) for t in (table, changed)),
        *(lambda u, p, s, n=n: jax.lax.fori_loop(0, n, lambda _, x: x * u, u) for n in (2, 3)),
        *(lambda u, p, s, c=c: jax.lax.cond(p.a > 0, lambda: c * u, lambda: u) for c in (2, 3)),
        *map(smoothed, (kernels.top_hat, kernels.triangle, kernels.gaussian, kernels.exponential)),
        smoothed(partial(kernels.top_hat, normalised=False)),
        smoothed(lambda radius: kernels.top_hat(2 * radius)),
        *(smoothed(partial(kernels.from_profile, lambda s, n=n: 1 - s**n)) for n in (2, 3)),
        *(smoothed(partial(kernels.Kernel, lambda x, dim, n=n: 1 / (n + x**2))) for n in (1, 2)),
    ]
    assert len(set(map(of, rates))) == len(rates)


def test_the_spelling_of_equations_does_not_count():
    def spelled_out(density, q, space):
        _unused = jnp.exp(density)
        spread = space.laplacian(density)
        return spread * q.b + jax.jit(lambda w: (1.0 - w) * w)(density) * q.a

    text = '[parameters]\na = 1\nb = 2\n[equations]\nu = "a*(u*(1 - u)) + b*laplacian(u)"'
    expected = of(lambda u, p, s: p.a * (u * (1 - u)) + p.b * s.laplacian(u))
    assert of(spelled_out, {"b": 5.0, "a": 6.0}) == expected
    assert equations_fingerprint(jt.load_model(text), (4, 4), 2) == expected


def test_the_built_in_models_are_told_apart_and_recognised():
    first, again = ([equations_fingerprint(m, (), 1) for m in BUILT_IN.values()] for _ in "12")
    assert first == again
    assert len(set(first)) == len({model.function for model in BUILT_IN.values()})


def test_globals_and_other_modules_are_seen(monkeypatch):
    helpers = module("helpers", "K = 1\ndef loss(u):\n    return K * u", monkeypatch)

    def rate(u, p, space):
        return RATE - helpers.loss(u)

    seen = [(of(rate), fingerprint(rate))]
    for scope, name in [(globals(), "RATE"), (vars(helpers), "K")]:
        monkeypatch.setitem(scope, name, 3.0)
        seen.append((of(rate), fingerprint(rate)))
    assert [len(set(column)) for column in zip(*seen, strict=True)] == [3, 3]


@pytest.mark.parametrize(
    "template",
    [
        "def f(run):\n    return sum(x * {} for x in run)",
        "def f(run, power={}):\n    return run**power",
        "WANTED = {{'a', 'b', {}}}\nf = lambda run: run in WANTED",
        "def g(n):\n    return g(n - {})\ndef f(run):\n    return g(run)",
        "import jax\nf = jax.jit(jax.vmap(lambda x: x + {}))",
        "import functools\n@functools.cache\ndef f(run):\n    return {}",
        "class F:\n    def __call__(self, run):\n        return {}\nf = F()",
        "class F:\n    __slots__ = '_k'\nk = F()\nk._k = {}\nf = lambda run: k",
        "import logging\nlog = logging.getLogger(__name__)\nf = lambda run: log.info({})",
        "import pandas\nT = pandas.DataFrame({{'a': [{}]}})\nf = lambda run: T.a[0]",
        "from scipy.interpolate import CubicSpline\nf = CubicSpline([0, 1], [0, {}])",
        "from argparse import Namespace\nf = Namespace(_delegate=Namespace(k={}))",
    ],
)
def test_a_function_counts_by_content_not_by_place(template, monkeypatch):
    one = fingerprint(module("here", template.format(1), monkeypatch).f)
    assert fingerprint(module("there", "\n\n" + template.format(1), monkeypatch).f) == one
    assert fingerprint(module("here", template.format(2), monkeypatch).f) != one


def test_an_import_inside_a_function_is_followed(tmp_path, monkeypatch):
    def scale(run):
        from late_constants import K

        return K

    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "late_constants.py").write_text("K = 1")
    before = fingerprint(scale)
    assert (scale(None), fingerprint(scale)) == (1, before)
    sys.modules["late_constants"].K = 2
    assert fingerprint(scale) != before
    del sys.modules["late_constants"]


def test_totals_and_maps_are_named_as_causes():
    def identity(total=lambda y, p: y[0] - p.a, b=2.0, **options):
        model = one_species(lambda u, p, s: 0 * u, {"a": 1, "b": b}, totals={"u": total}, **options)
        return identity_of(model, jt.Grid(8), 1)

    assert difference(identity(), identity(name="another")) is None
    assert difference(identity(), identity(lambda y, p: y[0] - p.b)).startswith("total in place")
    assert difference(identity(), identity(floor=True)) == "floor: False, not True"
    ramp = np.arange(8.0)
    assert difference(identity(b=ramp), identity(b=ramp[::-1])).startswith("parameter b")


def test_a_neighbour_of_a_model_file_is_not_taken_for_another(tmp_path):
    def load(folder, constant):
        folder.mkdir(exist_ok=True)
        (folder / "lake_constants.py").write_text(f"K = {constant}")
        (folder / "lake.py").write_text(
            "import jaxturing as jt\nfrom lake_constants import K\n"
            "model = jt.Model(lambda y, p, space: K - y[0], ['u'])"
        )
        return jt.load_model(folder / "lake.py").function([0], None, None)

    assert [load(tmp_path / name, k) for name, k in zip("abb", (1, 2, 3), strict=True)] == [1, 2, 3]
