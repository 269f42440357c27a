"""Waves of every direction. The activator's slowest axis gives an isotropic model's peak."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize

import jaxturing as jt

FIBRES = jt.load_model("""
parameters = { D = 8, slow = 0.25, turn = 0.6 }
[definitions]
along = "(1 - slow)*(cos(turn)*d_dx(u) + sin(turn)*d_dy(u))"
[equations]
u = "0.1 - u + u^2*v + div([slow*d_dx(u), slow*d_dy(u)] + along*[cos(turn), sin(turn)])"
v = "0.9 - u^2*v + D*laplacian(v)"
""")
ACROSS = np.degrees(0.6) - 90
CRITICAL = ((1 + np.sqrt(1.8)) / 0.8) ** 2  # the ratio of the diffusion coefficients


def isotropic(slow, fast):
    return jt.analyze(jt.load_model("schnakenberg", a=0.1, b=0.9, du=slow, dv=fast)).state


@pytest.mark.parametrize(("slow", "fast"), [(0.25, 8), (1e-4, 1.2e-3)], ids=["broad", "narrow"])
def test_the_fastest_wave_runs_across_the_fibres(slow, fast):
    model = FIBRES.set(slow=slow, D=fast)
    state, right = jt.analyze(model).state, isotropic(slow, fast)
    assert state.angle == pytest.approx(ACROSS, abs=1e-4)
    assert state.wavelength == pytest.approx(right.wavelength, rel=1e-7)
    assert state.growth_rate == pytest.approx(right.growth_rate, rel=1e-10)
    assert jt.dispersion(model, state.wavenumber, angle=ACROSS) == pytest.approx(right.growth_rate)


def test_a_threshold_reports_its_angle():
    (entry,) = jt.threshold(FIBRES, "D", (1, 10)).to_dict()["thresholds"]
    assert entry["value"] == pytest.approx(0.25 * CRITICAL, rel=1e-9)
    assert entry["angle"] == pytest.approx(ACROSS, abs=1e-4)


@pytest.mark.parametrize("dim", [2, 3])
def test_random_tensors_and_flows_agree_with_a_search_by_scipy(dim):
    def rates(y, p, space):
        u, v = y
        moved = []
        for s, f in enumerate(y):
            slope = space.gradient(f)
            flux = [
                sum(p[f"d{s}{i}{j}"] * slope[j] for j in range(dim) if j != i) - p[f"c{s}{i}"] * f
                for i in range(dim)
            ]
            own = (space.diffusion(p[f"d{s}{i}{i}"], f, axis=i) for i in range(dim))
            moved.append(sum(own, space.divergence(flux)))
        return 0.1 - u + u**2 * v + moved[0], 0.9 - u**2 * v + moved[1]

    random = np.random.default_rng(dim)
    for _ in range(6):
        roots = random.normal(size=(2, dim, dim))
        tensors = (roots @ roots.swapaxes(1, 2) + 0.05 * np.eye(dim)) * [[[1]], [[10]]]
        flows = random.normal(size=(2, dim)) * [[0], [random.choice([0, 3])]]
        params = {f"d{s}{i}{j}": tensors[s, i, j] for s, i, j in np.ndindex(tensors.shape)}
        params |= {f"c{s}{i}": flows[s, i] for s, i in np.ndindex(flows.shape)}

        def decay(k, tensors=tensors, flows=flows):
            moved = np.einsum("...i,sij,...j->...s", k, tensors, k) + 1j * k @ flows.T
            matrices = [[0.8, 1], [-1.8, -1]] - moved[..., None] * np.eye(2)
            return -np.linalg.eigvals(matrices).real.max(axis=-1)

        tried = random.normal(size=(4000, dim)) * 10 ** random.uniform(-1, 0.3, (4000, 1))
        best = min(optimize.minimize(decay, k).fun for k in tried[np.argsort(decay(tried))[:8]])
        mode = jt.fastest_mode(jt.Model(rates, ("u", "v"), params), state=(1, 0.9))
        assert mode.growth_rate == pytest.approx(-best, abs=1e-7)
        assert decay(np.asarray(mode.wavenumber * mode.direction)) == pytest.approx(best, abs=1e-7)


@pytest.mark.unoptimised
def test_an_oblique_wave_grows_at_its_rate_to_second_order():
    k, errors = np.array([0.5, -1.0]), []
    along = k @ [np.cos(0.6), np.sin(0.6)]
    exact = np.exp(-0.25 * k @ k - 0.75 * along**2)
    model = jt.load_model(FIBRES.text.replace("0.1 - u + u^2*v + ", "").split('\nv = "')[0])
    for cells in (16, 32):
        grid = jt.Grid((cells, cells), (4 * np.pi, 2 * np.pi))
        wave = np.cos(np.tensordot(k, np.array(grid.coordinates), 1))
        run = jt.simulate(model, grid, 1, initial=[2 + wave], frames=2, solver="exponential")
        errors.append(abs(run.final["u"] - 2 - exact * wave).max())
    assert errors[0] / errors[1] == pytest.approx(4, abs=0.2)


def test_a_finite_domain_tells_a_wave_from_its_mirror_image():
    best = jt.analyze(FIBRES, size=(30, 30)).state.modes[0]
    assert best.index[0] > 0 > best.index[1]


@pytest.mark.slow
def test_the_angle_has_derivatives():
    def peak(turn, slow):
        mode = jt.fastest_mode(FIBRES.set(turn=turn, slow=slow))
        return jnp.stack([mode.angle, mode.wavelength])

    up, down = (isotropic(0.25 + change, 8).wavelength for change in (1e-5, -1e-5))
    right = [[180 / np.pi, 0], [0, (up - down) / 2e-5]]
    np.testing.assert_allclose(jax.jacfwd(peak, (0, 1))(0.6, 0.25), right, atol=1e-5)


@pytest.mark.slow
def test_a_sweep_searches_directions_too():
    result = jt.sweep(FIBRES, {"turn": [0.3, 2.0], "D": [1, 8]})
    assert result.labels("regime").tolist() == [["stable", "turing"]] * 2
    np.testing.assert_allclose(result["wave_angle"][:, 1], np.degrees([0.3, 2.0]) - 90, atol=1e-4)
    np.testing.assert_allclose(result["wavelength"][:, 1], isotropic(0.25, 8).wavelength)
