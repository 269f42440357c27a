"""Large linear systems and their leading eigenvalues, against dense LAPACK."""

import numpy as np
import pytest
from scipy import sparse

from jaxturing.numerics.differences import from_probes, modified_wavenumbers, probes
from jaxturing.numerics.krylov import Bordered, LinearMap
from jaxturing.numerics.rightmost import Search, rightmost

N = 150


def ring(seed):
    """Two diffusing species, each twice over, so that every eigenvalue is double."""
    random, shift = np.random.default_rng(seed), np.roll(np.eye(N // 2), 1, 0)
    bend = 30 * (shift + shift.T - 2 * np.eye(N // 2))
    local = [[np.diag(random.normal(x, 0.5, N // 2)) for x in row] for row in ((1, -1.5), (1, -1))]
    return np.kron(np.eye(2), np.block(local) + np.kron(np.diag([1, 3]), bend))


def linear_map(matrix, form):
    def near_inverse(shift):
        inverse = np.linalg.inv(matrix - (shift + 0.3) * np.eye(len(matrix)))
        return lambda rows: rows @ inverse.T

    def assemble():
        assert form != "free"
        return sparse.csc_array(matrix) if form == "banded" else matrix

    return LinearMap(
        len(matrix), lambda rows: rows @ matrix.T, assemble, near_inverse, form != "free"
    )


@pytest.mark.parametrize("form", ["dense", "banded", "free"])
@pytest.mark.parametrize("seed", range(3))
def test_rightmost_eigenvalues_come_with_all_their_copies(form, seed):
    matrix = ring(seed)
    search = Search(6, 0.5, lambda values: 1e-8, np.zeros((0, 2 * N)))
    values, vectors = rightmost(linear_map(matrix, form), search)
    np.testing.assert_allclose(
        values.real, np.sort(np.linalg.eigvals(matrix).real)[:-7:-1], atol=1e-6
    )
    np.testing.assert_allclose(vectors @ matrix.T, values[:, None] * vectors, atol=1e-4)


@pytest.mark.parametrize("form", ["dense", "banded", "free"])
def test_a_border_makes_a_singular_matrix_regular(form, monkeypatch):
    monkeypatch.setattr("jaxturing.numerics.krylov.MOST_DENSE", 0)
    shift = np.roll(np.eye(N), 1, 0)
    matrix, random = 1.2 * shift + 0.8 * shift.T - 2 * np.eye(N), np.random.default_rng(0)
    columns, rows, rhs = random.random((1, N)), random.random((1, N + 1)), random.random(N + 1)
    system, whole = (
        Bordered(linear_map(matrix, form), columns, rows),
        np.block([[matrix, columns.T], [rows]]),
    )
    np.testing.assert_allclose(whole @ system.solve(rhs, 1e-12), rhs, atol=1e-9)
    if form != "free":
        np.testing.assert_allclose(whole.T @ system.exactly(rhs, transposed=True), rhs, atol=1e-9)


def test_differences_are_of_twelfth_order_and_probes_recover_their_matrix():
    errors = abs(np.array([modified_wavenumbers(np.array(1.0), h) for h in (0.4, 0.2)]) - 1)
    np.testing.assert_allclose(np.log2(errors[0] / errors[1]), 12, atol=0.2)
    first, second = modified_wavenumbers(np.fft.fftfreq(45, 1 / 45), 2 * np.pi / 45)

    def apply(rows):
        return np.fft.ifft((1j * first - second**2) * np.fft.fft(rows)).real * np.arange(45)

    found = from_probes(apply(probes(45, 6))[None, :, None], 6).toarray()
    np.testing.assert_allclose(found, apply(np.eye(45)).T, atol=1e-9)
