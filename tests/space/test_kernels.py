"""The kernels' transforms against SciPy, and convolution against sums over cells."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, ndimage, special

import jaxturing as jt
from jaxturing.space.bessel import jinc
from jaxturing.space.spectral import SpectralSpace
from jaxturing.space.stencil import StencilSpace


def dome(s):
    return 1.5 - s**2


def own(radius, normalised=True):
    return jt.kernels.from_profile(dome, radius, normalised)


# Each kernel, its height at s ranges from the centre, and how many ranges it reaches.
KERNELS = {
    "top_hat": (jt.kernels.top_hat, lambda s: 1.0, 1),
    "triangle": (jt.kernels.triangle, lambda s: 1 - s, 1),
    "gaussian": (jt.kernels.gaussian, lambda s: np.exp(-(s**2) / 2), 10),
    "exponential": (jt.kernels.exponential, lambda s: np.exp(-s), 40),
    "own": (own, dome, 1),
}
SHELLS = {
    1: lambda r, k: 2 * np.cos(k * r),
    2: lambda r, k: 2 * np.pi * r * special.j0(k * r),
    3: lambda r, k: 4 * np.pi * r**2 * np.sinc(k * r / np.pi),
}
K = np.array([0, 1e-7, 0.3, 1.42, 1.44, 5, 35, 36])


def by_quadrature(name, dim, radius):
    _, height, reach = KERNELS[name]

    def integrand(r):
        return height(r / radius) * SHELLS[dim](r, K)

    return integrate.quad_vec(integrand, 0, reach * radius, epsabs=1e-13, epsrel=1e-13)[0]


@pytest.mark.parametrize("dim", [1, 2, pytest.param(3, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", KERNELS)
def test_transforms_and_their_slopes_in_the_range(name, dim):
    def symbols(radius):
        return [KERNELS[name][0](radius, flag).symbol(K, dim) for flag in (False, True)]

    (raw, normalised), (slope, _) = jax.jit(lambda r: jax.jvp(symbols, (r,), (1.0,)))(0.7)
    exact, above, below = (by_quadrature(name, dim, 0.7 + step) for step in (0, 1e-5, -1e-5))
    np.testing.assert_allclose(raw, exact, atol=1e-11)
    np.testing.assert_allclose(normalised, exact / exact[0], atol=1e-11)
    np.testing.assert_allclose(slope, (above - below) / 2e-5, rtol=1e-6, atol=1e-7)


def test_the_discs_transform_and_two_derivatives_at_all_arguments():
    x = np.concatenate([np.linspace(1e-3, 60, 3001), [25 - 1e-12, 25], np.geomspace(60, 1e8, 50)])
    x = np.concatenate([[0, 1e-150], x, -x])
    both = jax.vmap(lambda x: (jinc(x), jax.grad(jinc)(x), jax.grad(jax.grad(jinc))(x)))
    value, slope, bend = map(np.asarray, jax.jit(both)(x))
    np.testing.assert_allclose(
        [value[:2], slope[:2], bend[:2]], [[1, 1], [0, 0], [-0.25] * 2], 1e-14, 1e-15
    )
    x, j = x[2:], [special.jv(order, x[2:]) for order in range(4)]
    envelope = 1e-13 * (1 + np.abs(x)) ** -1.5
    assert np.all(np.abs(value[2:] - 2 * j[1] / x) < envelope)
    assert np.all(np.abs(slope[2:] + 2 * j[2] / x) < envelope)
    assert np.all(np.abs(bend[2:] - 2 * (j[3] / x - j[2] / x**2)) < envelope)


def test_quadrature_is_exact_up_to_its_stated_limit():
    x = np.linspace(1, 249.9, 500)
    cone = jax.jit(lambda x: jt.kernels.from_profile(lambda s: 1 - s, 1.0).symbol(x, 1))(x)
    np.testing.assert_allclose(cone, np.sinc(x / 2 / np.pi) ** 2, atol=1e-12)


@eqx.filter_jit
def convolve(grid, kernel, f):
    return (StencilSpace if grid.method == "fd" else SpectralSpace)(grid).convolve(kernel, f)


# A stencil gathers the kernel into cells, where SciPy samples it.
@pytest.mark.parametrize(("method", "tolerance"), [("spectral", 1e-12), ("fd", 2e-5)])
def test_walls_reflect_and_rings_wrap(method, tolerance):
    f = np.random.default_rng(0).random((24, 20))
    grid = jt.Grid(f.shape, (12.0, 10.0), ("no-flux", "periodic"), method)
    direct = ndimage.gaussian_filter(f, 3, mode=("reflect", "wrap"), truncate=9)
    np.testing.assert_allclose(convolve(grid, jt.kernels.gaussian(1.5), f), direct, atol=tolerance)


@pytest.mark.parametrize("radius", [0.013, 0.2371, 1.7])
def test_a_range_need_not_fit_the_cells_or_the_domain(radius):
    grid = jt.Grid(16, 1.0, method="spectral")
    x, k = grid.axes[0], 6 * np.pi
    counted = convolve(grid, jt.kernels.top_hat(jnp.array(radius), False), 2 + np.cos(k * x))
    exact = 4 * radius + (np.sin(k * (x + radius)) - np.sin(k * (x - radius))) / k
    np.testing.assert_allclose(counted, exact, atol=1e-13)


@pytest.mark.parametrize("radius", [-1.0, float("nan"), "wide"])
def test_a_bad_range_is_refused(radius):
    with pytest.raises(jt.InputError, match="range"):
        jt.kernels.top_hat(radius)


def test_a_profile_must_be_a_function():
    with pytest.raises(jt.InputError, match="not a function"):
        jt.kernels.from_profile([1, 0.5, 0], 1.0)
