"""A dimensional model and its dimensionless form describe the same system."""

import jax
import numpy as np
import pytest
from pytest import approx

import jaxturing as jt
from jaxturing.space.stencil import StencilSpace

GUIN, STUCCHI = jt.load_model("guin_dimensional"), jt.load_model("stucchi_dimensional")


def test_the_presets_convert_to_the_papers_values():
    pairs = [(STUCCHI.preset(name), jt.load_model("stucchi", name)) for name in STUCCHI.presets]
    for model, expected in [(GUIN, jt.load_model("guin")), *pairs]:
        scaled = jt.nondimensionalize(model).model
        np.testing.assert_allclose(jax.tree.leaves(scaled), jax.tree.leaves(expected), 1e-14)
    assert jt.nondimensionalize(STUCCHI).groups.p12 == approx(-100 / 9)


@jax.jit
def rates(model, grid, y):
    return model(y, StencilSpace(grid))


@pytest.mark.parametrize("model", [GUIN, STUCCHI], ids=["guin", "stucchi"])
def test_rates_agree_for_any_fields_and_parameters(model):
    random = np.random.default_rng(0)
    model = model.set({name: x * random.uniform(0.5, 2) for name, x in model.params.items()})
    scaling, y = jt.nondimensionalize(model, 2.7), random.random((2, 8))
    units = np.array([*scaling.densities.values()])[:, None]
    np.testing.assert_allclose(
        rates(model, jt.Grid(8, 5 * 2.7), y * units),
        np.array(rates(scaling.model, jt.Grid(8, 5), y)) * units / scaling.time,
        rtol=1e-10,
    )


def test_an_analysis_is_restored():
    scaling = jt.nondimensionalize(GUIN, 4.0)
    state = scaling.restore(jt.analyze(scaling.model)).state
    assert state.values == approx({"u": 20, "v": 10})
    assert (state.wavelength, state.growth_rate) == approx((8.589919, 0.00994418 / 2))


@pytest.mark.slow
@pytest.mark.parametrize("model", [GUIN, STUCCHI.preset("table4")], ids=["guin", "stucchi"])
def test_restored_results_are_those_of_the_dimensional_model(model):
    scaling = jt.nondimensionalize(model, 3.0)
    restored = scaling.restore(jt.analyze(scaling.model, size=20.0)).state.to_dict()
    direct = jt.analyze(model, size=60.0).state.to_dict()
    assert jax.tree.structure(restored) == jax.tree.structure(direct)
    for ours, theirs in zip(*map(jax.tree.leaves, (restored, direct)), strict=True):
        assert ours == (theirs if isinstance(theirs, str | bool) else approx(theirs, rel=1e-6))

    time = float(scaling.time)

    def both(noise):
        grid, options = jt.Grid(64, 20.0), {"dt": 0.01 / time, "noise": noise}
        restored = scaling.restore(jt.simulate(scaling.model, grid, 5 / time, **options))
        noise = dict(zip(model.species, restored.options["noise"].tolist(), strict=True))
        initial = [field[0] for field in restored.fields.values()]
        return restored, jt.simulate(model, restored.grid, 5, initial=initial, dt=0.01, noise=noise)

    # The draws depend on the time's units, so noise agrees in strength alone.
    (restored, direct), noisy = both(1e-14), both(1e-4)
    np.testing.assert_allclose(restored.times, direct.times)
    for name in model.species:
        np.testing.assert_allclose(restored.fields[name], direct.fields[name], rtol=1e-6)
        ours, theirs = (np.diff(run.fields[name] - direct.fields[name], axis=0) for run in noisy)
        assert ours.std() == approx(theirs.std(), rel=0.15)
    assert model.name in repr(restored)


def test_the_conversion_is_differentiable():
    slope = jax.grad(lambda r: jt.nondimensionalize(GUIN.set(r=r)).model.params.d22)
    assert jax.jit(slope)(0.5) == approx(-12)


def test_bad_input_is_refused():
    with pytest.raises(jt.InputError, match="guin has no known scaling"):
        jt.nondimensionalize(jt.load_model("guin"))
    with pytest.raises(jt.InputError, match="length = -1"):
        jt.nondimensionalize(GUIN, -1)
    with pytest.raises(jt.InputError, match="k varies in space"):
        jt.nondimensionalize(GUIN.set(k=np.ones(4)))
    with pytest.raises(jt.InputError, match=r"Raise D22 above 0\.05"):
        GUIN.set(D22=0.01)
    with pytest.raises(jt.InputError, match="not the values of the scaling's model"):
        jt.nondimensionalize(GUIN).restore(jt.analyze(jt.load_model("guin", d22=7)))
    with pytest.raises(jt.InputError, match="cannot restore a float"):
        jt.nondimensionalize(GUIN).restore(8.6)
