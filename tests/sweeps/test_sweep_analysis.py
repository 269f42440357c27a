import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.stats import qmc

import jaxturing as jt
from jaxturing.analysis import seeding
from jaxturing.sweeps import batching


def assert_agrees_with_analyze(model, result, rank=0, every=1):
    names = result.data.attrs["varied"]
    regimes = result.labels("regime")
    for place in list(np.ndindex(regimes.shape))[::every]:
        cell = result.data.isel(dict(zip(result.data.regime.dims, place, strict=True)))
        states = jt.analyze(model.set({name: float(cell[name]) for name in names})).states
        assert cell["states"] == len(states)
        state = states[rank]
        assert regimes[place] == state.regime
        ours = [cell.wavelength, cell.growth_rate, *(cell[f"state_{s}"] for s in model.species)]
        theirs = [state.wavelength or np.nan, state.growth_rate, *state.values.values()]
        np.testing.assert_allclose(ours, theirs, rtol=1e-6)


def test_guin_agrees_with_analyze(guin, reference):
    assert set(reference.counts()) == {"stable", "turing"}
    assert_agrees_with_analyze(guin, reference)


def test_a_large_sweep_agrees_though_it_tries_few_starts(guin):
    vary = {"gamma": (0.01, 1.2), "d22": (0.5, 200, "log")}
    model = guin.set(alpha=0.1)
    result = jt.sweep(model, vary, samples=seeding._FEW + 1)
    assert {"hopf", "turing", "stable"} <= set(result.counts())
    assert len(np.unique(result["states"])) > 1
    assert_agrees_with_analyze(model, result, every=200)


def test_stucchi_agrees_across_its_fold():
    model = jt.load_model("stucchi", "table4")
    result = jt.sweep(model, {"b11": [0.0019, 0.0019099, 0.001909985, 0.00191, 0.001915]})
    assert result["states"][-1] - result["states"][0] == 2
    assert result["state_u"][2] == pytest.approx(0.07265401633, rel=1e-9)
    assert_agrees_with_analyze(model, result)


@pytest.mark.slow
def test_brigatti_agrees_with_analyze():
    model = jt.load_model("brigatti")
    result = jt.sweep(model, {"L1": [0.02, 0.05, 0.1, 0.15], "dn": [8e-6, 1e-4, 1e-2]})
    assert set(result.counts()) >= {"turing", "neutral"}
    assert result["growth_rate"][1, 0] == pytest.approx(0.133889, abs=1e-6)
    assert_agrees_with_analyze(model, result)


def test_another_state_can_be_chosen(guin, vary):
    assert_agrees_with_analyze(guin, jt.sweep(guin, vary, state=1), rank=1, every=7)
    assert jt.sweep(guin, vary, state=3).counts("status") == {"no state": 48}


def test_an_invalid_member_spoils_no_other(guin):
    result = jt.sweep(guin, {"gamma": [-1, 0.2], "d22": [0.01, 6]})
    assert result.labels("status").tolist() == [["invalid", "invalid"], ["invalid", "ok"]]
    np.testing.assert_allclose(result["wavelength"].ravel(), [np.nan] * 3 + [8.589919], rtol=1e-6)


def test_a_failed_member_spoils_no_gradient():
    def rates(y, p, space):  # its state is √(a − b), and it decays at twice that rate
        return p.a - p.b - y[0] ** 2 + space.laplacian(y[0])

    model = jt.Model(rates, "u", {"a": 5.0, "b": 0.0}, ranges={"b": "non-negative"})

    def total(a):
        result = jt.sweep(model.set(a=a), {"b": [-1, 1, 4, 9]})
        return jnp.nansum(result["growth_rate"]), result

    slope, result = jax.jit(jax.grad(total, has_aux=True))(5.0)
    assert result.labels("status").tolist() == ["invalid", "ok", "ok", "no state"]
    assert slope == pytest.approx(-1 / 2 - 1)


def test_chunks_neither_change_results_nor_recompile(guin, vary, reference):
    compiled = batching.sharded()._cache_size()
    assert jt.sweep(guin, vary, chunk=5).data.identical(reference.data)
    jt.sweep(guin.set(alpha=0.31), {"gamma": (0.1, 0.2, 3), "d22": (5, 9, 700)})
    assert batching.sharded()._cache_size() == compiled


def test_a_sample_is_the_sobol_sequence_in_any_chunks(guin):
    vary = {"gamma": (0.1, 0.3), "d22": (1, 100, "log")}
    result = jt.sweep(guin, vary, samples=32, seed=3, chunk=5)
    shares = qmc.Sobol(2, seed=3).random(32)
    np.testing.assert_allclose(result["gamma"], 0.1 + 0.2 * shares[:, 0])
    np.testing.assert_allclose(result["d22"], 100 ** shares[:, 1])


@pytest.mark.parametrize(
    "table",
    [
        {"gamma": [0.2, 0.2], "d22": [6, 40]},
        [{"gamma": 0.2}, {"d22": 40}],
        "name,gamma,d22\nfirst,0.2,6\nsecond,0.2,40\n",
        "\ufeffgamma;d22\r\n0,2;6\r\n0,2;40\r\n",
    ],
)
def test_a_table_lists_the_members(guin, table, tmp_path):
    if isinstance(table, str):
        (tmp_path / "sets.csv").write_bytes(table.encode())
        table = tmp_path / "sets.csv"
    result = jt.sweep(guin.set(d12=0, d21=0), table=table)
    np.testing.assert_allclose(result["wavelength"], [8.625543, 13.640830], rtol=1e-6)


def test_a_function_of_the_mode_is_swept(guin, vary, reference):
    def outputs(mode, model):
        return {"scaled": mode.growth_rate * model.params.d22, "both": mode.state}

    data = jt.sweep(guin, vary, function=outputs).data
    np.testing.assert_allclose(data.scaled, data.growth_rate * data.d22)
    np.testing.assert_array_equal(data.both[..., 1], reference["state_v"])


def test_a_plain_python_function_may_fail_for_some_members(guin, vary, reference):
    def picky(mode):
        if mode.growth_rate < 0:
            raise ValueError("no growth")
        return float(mode.wavelength)

    with pytest.warns(jt.JaxturingWarning, match="ValueError: no growth"):
        result = jt.sweep(guin, vary, function=picky, chunk=6)
    grows = reference["growth_rate"] > 0
    np.testing.assert_array_equal(result.labels("status") == "function failed", ~grows)
    np.testing.assert_array_equal(result["value"], np.where(grows, reference["wavelength"], np.nan))


@pytest.mark.slow
def test_thresholds_match_the_reference(guin):
    result = jt.sweep(guin, {"gamma": [0.2, -1], "d22": [4.5, 9]}, threshold="d22")
    np.testing.assert_allclose(result["threshold"], [[5.029727] * 2, [np.nan] * 2], rtol=1e-6)
    assert result.counts("threshold_kind") == {"turing": 2, "none": 2}


def test_the_kind_of_pattern_is_predicted(guin):
    result = jt.sweep(guin, {"gamma": [0.2], "d22": [4, 5.1]}, amplitude=True)
    assert result.labels("predicted_pattern").tolist() == [["none", "holes"]]
    assert result.labels("bifurcation").tolist() == [["none", "supercritical"]]
    legend = [text.get_text() for text in result.plot().legends[0].get_texts()]
    assert legend == ["stable", "holes"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "nothing to sweep"),
        ({"vary": {"d2": [1]}}, "Did you mean 'd22'"),
        ({"vary": {"d22": (1, 2)}}, r"\(low, high, count\)"),
        ({"vary": {"d22": (1, 2, 0)}}, "count = 0"),
        ({"vary": {"d22": (0, 2, 3, "log")}}, "one side of 0"),
        ({"vary": {"d22": [1, np.nan]}}, "value 2 is nan"),
        ({"vary": {"d22": (1, 2, 10**6), "gamma": (0, 1, 10**6)}}, "past the limit"),
        ({"vary": {"d22": (1, 2, 10**5), "gamma": (0, 1, 10**4)}}, "Write them to a store"),
        ({"vary": {"d22": [-1], "gamma": [0.2]}}, "no member .* d22 = -1"),
        ({"vary": {"d22": [6]}, "time": 10}, "Add --simulate"),
        ({"vary": {"d22": [6]}, "treshold": "d22"}, "Did you mean 'threshold'"),
        ({"vary": {"d22": [6]}, "grid": jt.Grid(8)}, "Give --time"),
        ({"vary": {"d22": [6]}, "grid": jt.Grid(8), "time": 1, "rtol": 2}, "rtol = 2"),
        ({"vary": {"d22": [6]}, "table": {"d22": [6]}}, "lists every member"),
        ({"table": {"d22": [6], "gamma": [1, 2]}}, "lengths"),
        ({"table": "absent.csv"}, "absent.csv"),
        ({"vary": {"d22": [6], "gamma": [0.2]}, "function": lambda mode: "text"}, "real numbers"),
    ],
)
def test_bad_input_is_refused(guin, arguments, message):
    with pytest.raises(jt.InputError, match=message):
        jt.sweep(guin, **arguments)
