"""Small eigenvalue problems and linear systems, against NumPy and known spectra."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxturing.numerics.eigenvalues import leading_eigenvalue, rates
from jaxturing.numerics.linear import determinant, solve

COUNT = 500


def entries(matrices):
    n = range(matrices.shape[-1])
    return [[matrices[..., i, j] for j in n] for i in n]


@jax.jit
def leading(matrices):
    return jax.lax.complex(*leading_eigenvalue(entries(matrices)))


def rightmost(values):
    return np.take_along_axis(values, values.real.argmax(-1)[:, None], -1)[:, 0]


def normal(random, dtype, *shape):
    values = random.normal(size=(COUNT, *shape))
    return values + 1j * random.normal(size=values.shape) if dtype is complex else values


def in_other_units(random, matrices):
    units = 10 ** random.uniform(-6, 6, matrices.shape[:-1])
    return matrices * units[..., None] / units[..., None, :]


SIZES = pytest.mark.parametrize(("n", "dtype"), [(3, float), (3, complex), (5, float)])


@SIZES
def test_the_leading_eigenvalue_is_numpys_in_any_units(n, dtype):
    random = np.random.default_rng(0)
    matrices = normal(random, dtype, n, n) * 10 ** random.uniform(-30, 30, (COUNT, 1, 1))
    values = np.linalg.eigvals(matrices)
    ours = leading(in_other_units(random, matrices))
    error = np.abs(ours - rightmost(values)) / np.abs(values).max(axis=1)
    assert error.max() < 1e-12


@SIZES
@pytest.mark.parametrize("gap", [0, 1e-12, 1e-8, 1e-4])
@pytest.mark.parametrize("times", [2, 3])
def test_repeated_eigenvalues_keep_every_digit(n, dtype, gap, times):
    random = np.random.default_rng(1)
    values = normal(random, dtype, n)
    values[:, :times] = values[:, :1] + gap * np.arange(times)
    basis = np.linalg.qr(normal(random, dtype, n, n))[0] * random.uniform(1, 2, (COUNT, n, 1))
    ours = leading(basis * values[:, None] @ np.linalg.inv(basis))
    np.testing.assert_allclose(ours, rightmost(values), rtol=0, atol=1e-13)


@pytest.mark.parametrize("n", [4, 6])
def test_of_nearly_equal_frequencies_the_least_damped_leads(n):
    random = np.random.default_rng(2)
    values = -random.uniform(1, 3, (COUNT, n)) + 0j
    values[:, :3] = 1j + 1e-3j * random.permuted([[-3, 0, 2]] * COUNT, axis=1)
    values[:, :3] += 1e-5 * random.normal(size=(COUNT, 3))
    basis = np.linalg.qr(normal(random, complex, n, n))[0]
    ours = leading(basis * values[:, None] @ np.linalg.inv(basis))
    np.testing.assert_allclose(ours.real, values.real.max(axis=1), rtol=0, atol=1e-13)


@pytest.mark.parametrize("n", [4, 7, 16])
def test_rings_of_like_species_at_any_wavenumber(n):
    shifts = np.append(0, np.geomspace(1e-3, 1e9, 40))
    matrices = np.roll(np.eye(n), 1, axis=0) - shifts[:, None, None] * np.eye(n)
    with np.errstate(all="ignore"):
        growth, frequency = leading_eigenvalue(entries(matrices))
    np.testing.assert_allclose(growth + 1j * frequency, 1 - shifts, rtol=1e-13, atol=1e-14)


@pytest.mark.parametrize("n", [4, 6, 10])
def test_immobile_species_keep_their_digits_in_larger_matrices(n):
    random = np.random.default_rng(7)
    jacobians, order = normal(random, float, n, n), random.permutation(n)
    fast = 10 ** random.uniform(12, 15, (COUNT, n)) * (np.arange(n) < n // 2)
    with np.errstate(all="ignore"):
        ours = leading_eigenvalue(
            entries((jacobians - fast[:, None] * np.eye(n))[:, order][:, :, order])
        )
    limit = np.linalg.eigvals(jacobians[:, n // 2 :, n // 2 :]).real.max(axis=1)
    np.testing.assert_allclose(ours[0], limit, rtol=0, atol=1e-8)


def test_sparse_matrices_of_whole_numbers_with_their_defective_eigenvalues():
    random = np.random.default_rng(2)
    for _ in range(40):
        matrices = random.integers(-2, 3, (COUNT, 3, 3)) * random.integers(2, size=(COUNT, 3, 3))
        # A triple root with one eigenvector is known to LAPACK to a third of the digits.
        theirs = np.linalg.eigvals(matrices).real.max(axis=1)
        np.testing.assert_allclose(leading(matrices.astype(float)).real, theirs, atol=3e-5)
    chains = np.tril(normal(random, float, 3, 3), -1) + normal(random, float, 1, 1) * np.eye(3)
    np.testing.assert_allclose(leading(chains), chains[:, 0, 0], rtol=1e-14)


@pytest.mark.parametrize("mobile", [1, 2])
def test_slow_rates_keep_their_digits_beside_fast_diffusion(mobile):
    random = np.random.default_rng(3)
    jacobians = normal(random, float, 3, 3)
    fast = 10 ** random.uniform(12, 18, (COUNT, 3)) * (np.arange(3) < mobile)
    order = random.permutation(3)
    ours = leading((jacobians - fast[:, None] * np.eye(3))[:, order][:, :, order])
    limit = np.linalg.eigvals(jacobians[:, mobile:, mobile:]).real.max(axis=1)
    np.testing.assert_allclose(ours.real, limit, rtol=0, atol=1e-9)


@SIZES
def test_a_matrix_that_is_not_finite_has_no_eigenvalue(n, dtype):
    matrices = np.tile(np.eye(n, dtype=dtype), (COUNT, 1, 1))
    places = np.arange(COUNT)
    matrices[places, places % n, places // n % n] = np.where(places % 2, np.nan, np.inf)
    assert np.isnan(leading(matrices).real).all()


def moving_spectra(n):
    """Matrices, their rates of change, and NumPy's eigenvalues at a time t."""
    matrices, changes = np.random.default_rng(4).normal(size=(2, 20, n, n))
    return matrices, changes, lambda t: np.linalg.eigvals(matrices + t * changes)


@pytest.mark.parametrize("n", [3, 4])
@pytest.mark.unoptimised
def test_two_derivatives_of_the_leading_eigenvalue(n):
    def slopes(t):
        return jax.grad(lambda t: leading(matrices + t[:, None, None] * changes).real.sum())(t)

    (matrices, changes, spectra), h = moving_spectra(n), 1e-4
    # Species that are alike stay so: a multiple eigenvalue that moves as one.
    matrices[0], matrices[1], changes[:3] = np.eye(n), np.eye(n) - 1, 0.3 * np.eye(n)
    matrices[2] = np.eye(n) + np.eye(n, k=-1)
    slope, curvature = jax.jit(lambda t: jax.jvp(slopes, (t,), (t + 1,)))(np.zeros(20))
    before, now, after = (spectra(t).real.max(axis=1)[3:] for t in (-h, 0, h))
    np.testing.assert_allclose(slope[:3], 0.3, rtol=1e-9)
    np.testing.assert_allclose(slope[3:], (after - before) / (2 * h), rtol=1e-5)
    np.testing.assert_allclose(curvature[3:], (after - 2 * now + before) / h**2, 1e-3, 1e-5)


@pytest.mark.unoptimised
def test_the_slowest_and_fastest_rate_and_their_derivatives():
    def ours(matrix, change):
        return jax.jvp(lambda m: jnp.stack(rates(entries(m))), (matrix,), (change,))

    (matrices, changes, spectra), h = moving_spectra(3), 1e-6
    value, slope = jax.jit(jax.vmap(ours))(matrices, changes)
    before, now, after = (np.sort(abs(spectra(t)))[:, [0, -1]] for t in (-h, 0, h))
    np.testing.assert_allclose(value, now, rtol=1e-11)
    np.testing.assert_allclose(slope, (after - before) / (2 * h), rtol=1e-5)


@pytest.mark.parametrize(("n", "dtype"), [(3, complex), (16, float)])
@pytest.mark.unoptimised
def test_linear_systems_with_zeros_on_the_diagonal(n, dtype):
    random = np.random.default_rng(5)
    matrices, rhs = normal(random, dtype, n, n) * (1 - np.eye(n)), normal(random, dtype, n)
    matrices[0, :, 1] = 0
    ours = jax.jit(jax.vmap(solve))(matrices, rhs)
    assert not np.isfinite(ours[0]).all()
    theirs = np.linalg.solve(matrices[1:], rhs[1:, :, None])[..., 0]
    np.testing.assert_allclose(ours[1:], theirs, rtol=1e-7)


@pytest.mark.unoptimised
def test_the_determinant_has_a_gradient_where_it_vanishes():
    matrices = np.random.default_rng(6).normal(size=(3, 4, 4))
    matrices[0, :, 0], matrices[1, 2] = 0, matrices[1, 1]
    value, gradient = jax.jit(jax.vmap(jax.value_and_grad(determinant)))(matrices)
    np.testing.assert_allclose(value, np.linalg.det(matrices), atol=1e-13)
    for i, j in np.ndindex(4, 4):
        minors = np.linalg.det(np.delete(np.delete(matrices, i, axis=1), j, axis=2))
        np.testing.assert_allclose(gradient[:, i, j], (-1) ** (i + j) * minors, atol=1e-13)
