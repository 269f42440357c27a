"""Each operator against the closed form for a smooth field that suits the walls."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.fft

import jaxturing as jt
from jaxturing.space.basis import from_modes, to_modes
from jaxturing.space.spectral import SpectralSpace
from jaxturing.space.stencil import StencilSpace

pytestmark = pytest.mark.unoptimised

SPACES = {"fd": StencilSpace, "spectral": SpectralSpace}
WAVES = {"periodic": (np.sin, 2), "no-flux": (np.cos, 1), "fixed": (np.sin, 1)}
DOMAINS = [
    ((3.0,), ("periodic",)),
    ((3.0, 2.0), ("no-flux", "fixed")),
    ((3.0, 2.0, 2.5), ("fixed", "periodic", "no-flux")),
]


def everything(grid, c, f):
    space = SPACES[grid.method](grid)
    return {
        "laplacian": space.laplacian(f),
        "gradient": space.gradient(f),
        "divergence": space.divergence(space.gradient(f)),
        "diffusion": space.diffusion(c, f),
    }


def errors(shape, size, boundary, method):
    grid = jt.Grid(shape, size, boundary, method)
    xs = np.meshgrid(*grid.axes, indexing="ij")
    ks = [WAVES[wall][1] * np.pi / side for side, wall in zip(size, boundary, strict=True)]

    def product(turned=None):
        parts = enumerate(zip(xs, ks, boundary, strict=True))
        return np.prod(
            [WAVES[b][0](k * x + (i == turned) * np.pi / 2) for i, (x, k, b) in parts], 0
        )

    f, slope = product(), np.array([k * product(axis) for axis, k in enumerate(ks)])
    laplacian = -np.sum(np.square(ks)) * f
    c, c_slope = 2 + np.cos(ks[0] * xs[0]), -ks[0] * np.sin(ks[0] * xs[0])
    exact = {"laplacian": laplacian, "gradient": slope, "divergence": laplacian}
    exact["diffusion"] = c * laplacian + c_slope * slope[0]
    found = jax.device_get(jax.jit(everything)(grid, c, f))
    return {name: np.abs(found[name] - exact[name]).max() for name in exact}


@pytest.mark.parametrize(("size", "boundary"), DOMAINS)
def test_finite_differences_are_of_second_order(size, boundary):
    coarse, fine = (errors([n, n + 4, n][: len(size)], size, boundary, "fd") for n in (32, 64))
    for name in coarse:
        assert np.log2(coarse[name] / fine[name]) == pytest.approx(2, abs=0.2), name


@pytest.mark.parametrize(("size", "boundary"), DOMAINS)
def test_spectral_operators_are_exact(size, boundary):
    assert max(errors([12, 9, 8][: len(size)], size, boundary, "spectral").values()) < 1e-12


@pytest.mark.parametrize("method", SPACES)
def test_no_flux_operators_conserve_any_field(method):
    c, f = np.random.default_rng(0).uniform(1, 2, (2, 9, 12))
    results = jax.jit(everything)(jt.Grid((9, 12), (2, 3), ("no-flux", "periodic"), method), c, f)
    for name in ("laplacian", "divergence", "diffusion"):
        assert abs(np.sum(results[name])) < 1e-12 * np.abs(results[name]).sum()


@pytest.mark.parametrize("wall", ["no-flux", "fixed"])
def test_long_axes_transform_like_short_ones(wall):
    grid = jt.Grid(100, 1.0, wall)
    f = (np.cos if wall == "no-flux" else np.sin)(3 * np.pi * grid.axes[0])
    modes, back = jax.jit(lambda f: (m := to_modes(grid, f), from_modes(grid, m)))(f)
    assert np.flatnonzero(np.abs(modes) > 1e-10).tolist() == [3 if wall == "no-flux" else 2]
    np.testing.assert_allclose(back, f, atol=1e-13)


def test_lattice_neighbours_wrap_and_reflect():
    grid, f = jt.Grid((2, 3), boundary=("no-flux", "periodic")), jnp.arange(6.0).reshape(2, 3)
    total = jax.jit(lambda f: StencilSpace(grid).neighbours(f))(f)
    assert total.tolist() == [[6, 7, 8], [12, 13, 14]]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"shape": (0, 4)}, "shape = 0"),
        ({"shape": (10**4, 10**4)}, "too large"),
        ({"shape": (4, 4), "size": (1, 2, 3)}, "3 entries for 2 axes"),
        ({"shape": 4, "size": -1}, "size = -1"),
        ({"shape": 4, "boundary": "noflux"}, "Did you mean 'no-flux'"),
        ({"shape": 4, "values": {"u": 1}}, "fixed"),
    ],
)
def test_bad_grids_are_refused(arguments, words):
    with pytest.raises(jt.InputError, match=words):
        jt.Grid(**arguments)


@pytest.mark.parametrize("shape", [(96, 84), (81, 105), (100, 135)])
def test_cosine_modes_by_one_fft_match_scipy(shape):
    grid, f = jt.Grid(shape, boundary="no-flux"), np.random.default_rng(0).normal(size=shape)
    forward = jax.jit(to_modes)
    assert "fft" in forward.lower(grid, f).as_text()
    assert np.abs(forward(grid, f) - scipy.fft.dctn(f, norm="ortho")).max() < 1e-13
    assert np.abs(jax.jit(from_modes)(grid, f) - scipy.fft.idctn(f, norm="ortho")).max() < 1e-13
