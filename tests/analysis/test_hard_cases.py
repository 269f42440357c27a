"""States and thresholds that a search can lose or misname, against closed forms and NumPy."""

import jax
import numpy as np
import pytest
from pytest import approx
from scipy import optimize

import jaxturing as jt

pytestmark = pytest.mark.unoptimised


def load(equations, signed=False, more="", **params):
    lines = [f"signed = {str(signed).lower()}", "[parameters]"]
    lines += [f"{name} = {value}" for name, value in params.items()]
    lines += ["[equations]", *(f'{name} = "{rate}"' for name, rate in equations.items()), more]
    return jt.load_model("\n".join(lines))


def listed(result):
    return [(entry.value, entry.kind, entry.unstable) for entry in result.thresholds]


def near(*thresholds, rel=1e-9):
    return [(approx(value, rel=rel, abs=1e-11), *words) for value, *words in thresholds]


def leading(matrix):
    return max(np.linalg.eigvals(matrix), key=lambda value: value.real)


def peak(matrix_at, low, high):
    found = optimize.minimize_scalar(
        lambda k: -leading(matrix_at(k)).real, bounds=(low, high), options={"xatol": 1e-10}
    )
    return found.x, leading(matrix_at(found.x))


# Rietkerk and others, Self-organization of vegetation in arid ecosystems.
UPTAKE, INFILTRATION = "0.05*W/(W + 5)*P", "0.2*O*(P + 1)/(P + 5)"
VEGETATION = {
    "P": f"10*{UPTAKE} - 0.25*P + 0.1*laplacian(P)",
    "W": f"{INFILTRATION} - {UPTAKE} - 0.2*W + 0.1*laplacian(W)",
    "O": f"R - {INFILTRATION} + 100*laplacian(O)",
}


@pytest.mark.parametrize("rain", [0.75, 0.9])
def test_a_state_with_an_absent_species_is_followed(rain):
    result = jt.threshold(load(VEGETATION, R=rain), "R", (0.5, 1.5))
    assert listed(result) == near((1, "transcritical", "above"))
    assert result.thresholds[0].state == approx({"P": 0, "W": 5, "O": 25}, abs=0, rel=1e-9)
    assert result.searched == approx((0.5, 1.5))


def test_an_onset_just_beside_another_threshold_is_found():
    def growth(rain):
        P = 40 * (rain - 1)
        soak, pull = 0.2 * (P + 1) / (P + 5), 0.8 / (P + 5) ** 2
        O = rain / soak  # noqa: E741
        jacobian = [[0, P / 40, 0], [pull * O - 0.025, -P / 400 - 0.2, soak], [-pull * O, 0, -soak]]
        return peak(lambda k: jacobian - k**2 * np.diag([0.1, 0.1, 100]), 2e-3, 0.5)[1].real

    onsets = [optimize.brentq(growth, *ends, xtol=1e-13) for ends in [(1.00001, 1.1), (1.1, 2)]]
    assert listed(jt.threshold(load(VEGETATION, R=1.1), "R", (0.5, 1.5))) == near(
        (1, "transcritical", "below"),
        (onsets[0], "turing", "above"),
        (onsets[1], "turing", "below"),
    )


@pytest.mark.parametrize("width", [1e-2, 1e-4])
def test_two_close_thresholds_do_not_cancel(width):
    rate = "(w^2 - (p - 3)^2)*u - u - 2*laplacian(u) - laplacian(laplacian(u)) - u^3"
    result = jt.threshold(load({"u": rate}, True, p=1, w=width), "p")
    assert listed(result) == near(
        (3 - width, "turing", "above"), (3 + width, "turing", "below"), rel=1e-8
    )


def test_an_onset_at_or_across_zero_is_found_unasked():
    model = load(
        {"u": "(r - c - 1)*u - 2*laplacian(u) - laplacian(laplacian(u)) - u^3"}, True, r=0.2, c=0
    )
    for onset in (0, -0.3):
        result = jt.threshold(model.set(c=onset), "r")
        assert (result.kind, float(result)) == ("turing", approx(onset, abs=1e-11))
        assert result.wavenumber == approx(1)


def test_a_search_goes_round_folds():
    model, turn = load({"u": "p + u - u^3"}, True, p=-1), 2 / 27**0.5
    result = jt.threshold(model, "p", (-2, 2))
    assert listed(result) == near((-turn, "fold", "below"), (turn, "fold", "above"))
    assert [entry.state["u"] for entry in result.thresholds] == approx([3**-0.5, -(3**-0.5)])
    assert float(result) == approx(turn)  # the one on this side of the other
    assert (result.searched, result.notes) == (approx((-2, 2)), [])


def test_a_closed_branch_has_each_fold_once():
    result = jt.threshold(load({"u": "1 - (u - 2)^2 - (p - 3)^2"}, p=3.2), "p")
    assert listed(result) == near((2, "fold", "below"), (4, "fold", "above"))
    assert result.searched == approx((2, 4))


def test_a_search_goes_round_the_corners_of_clipped_kinetics():
    result = jt.threshold(load({"u": "p - u + min(max(3*u, -1), 1)"}, True, p=-1), "p", (-2, 2))
    assert listed(result) == near((-2 / 3, "fold", "below"), (2 / 3, "fold", "above"), rel=1e-5)


def test_a_pole_is_no_fold():
    # Mussel beds, after van de Koppel and others. M = 150(a − 1)/(1.5 − a).
    equations = {
        "A": "100*(a - A) - A*M - 360*d_dx(A)",
        "M": "0.02*A*M - 3/(150 + M)*M + 0.0005*laplacian(M)",
    }

    def growth(a):
        M = 150 * (a - 1) / (1.5 - a)
        A, crowding = 150 / (150 + M), 3 * M / (150 + M) ** 2

        def matrix(k):
            return [[-100 - M - 360j * k, -A], [0.02 * M, crowding - 0.0005 * k**2]]

        return peak(matrix, 0.3, 3)[1].real

    result = jt.threshold(load(equations, a=1.1), "a")
    assert [entry.kind for entry in result.thresholds] == ["transcritical", "wave", "wave"]
    assert result.thresholds[-1].value == approx(optimize.brentq(growth, 1.2, 1.45), rel=1e-9)
    assert "a = 1.5: above it the state has grown without bound" in result.notes[-1]


def test_a_wave_beside_a_neutral_immobile_species_is_called_a_wave():
    # The Bmp–Sox9–Wnt network, after Raspopovic and others.
    equations = {
        "s": "b - w - s^3",
        "b": "-1.59*s - 0.1*b + d*laplacian(b)",
        "w": "-1.27*s - 0.1*w + laplacian(w)",
    }

    def wave(d):
        return peak(
            lambda k: [[0, 1, -1], [-1.59, -0.1 - d * k**2, 0], [-1.27, 0, -0.1 - k**2]], 0.3, 0.6
        )

    onset = optimize.brentq(lambda d: wave(d)[1].real, 0.4, 0.7)
    first, second = jt.threshold(load(equations, d=2.5), "d", (0.3, 3)).thresholds
    assert (first.kind, first.unstable, first.value) == ("wave", "below", approx(onset, rel=1e-7))
    assert (first.wavenumber, first.frequency) == approx((wave(onset)[0], abs(wave(onset)[1].imag)))
    # Ever shorter waves grow from d = 1.59/1.27, at first too slowly to tell from round-off.
    assert (second.kind, second.value) == ("turing", approx(1.59 / 1.27, rel=1e-4))


INERTIAL = {
    "u": "du",
    "v": "dv",
    "du": "5 + u^2*v - (b + 1)*u - du + 2*laplacian(u)",
    "dv": "b*u - u^2*v - dv + laplacian(v)",
}


def test_second_order_in_time():
    def matrix(k):
        return [[0, 0, 1, 0], [0, 0, 0, 1], [8 - 2 * k**2, 25, -1, 0], [-9, -25 - k**2, 0, -1]]

    (state,), (k, value) = jt.analyze(load(INERTIAL, b=9)).states, peak(matrix, 3, 6)
    assert state.values == approx({"u": 5, "v": 1.8, "du": 0, "dv": 0}, rel=1e-12, abs=0)
    assert state.regime == "wave"
    assert (state.wavenumber, state.growth_rate) == approx((k, value.real))
    assert state.frequency == approx(abs(value.imag))


def test_waves_that_decay_alike_do_not_hide_the_one_that_grows():
    # λ² + λ = μ, an eigenvalue of J − k²D, so that a wave grows where (Im μ)² + Re μ > 0.
    def margin(b, q):
        return 25 * b - (b + 24 - q) ** 2 / 4 + (b - 26 - 3 * q) / 2

    onset = optimize.brentq(lambda b: margin(b, b + 21), 1, 3)
    result = jt.threshold(load(INERTIAL, b=3.57091), "b", (1.9, 3.6))
    assert listed(result) == near((onset, "wave", "above"))
    assert float(result.wavenumber) == approx((onset + 21) ** 0.5)


@pytest.mark.parametrize("stiffness", [1.003, 2])
def test_the_shortest_waves_feel_only_the_weaker_friction(stiffness):
    equations = {
        "u": "du",
        "v": "dv",
        "du": "-4*u - 3*v - 0.2*du + laplacian(u)",
        "dv": "-3*u - 5*v - 2*dv + D*laplacian(v)",
    }
    (state,) = jt.analyze(load(equations, D=stiffness)).states
    assert (state.regime, state.wavenumber, state.growth_rate) == ("stable", None, approx(-0.1))


MIN_PROTEINS = {
    "cDD": "mde - 6*cDD + 16*laplacian(cDD)",
    "cDT": "6*cDD - (0.1 + 0.01*md)*cDT + 16*laplacian(cDT)",
    "cE": "mde - 0.05*md*cE + 10*laplacian(cE)",
    "md": "(0.1 + 0.01*md)*cDT - 0.05*md*cE + 0.013*laplacian(md)",
    "mde": "0.05*md*cE - mde + 0.013*laplacian(mde)",
}


def test_each_conservation_law_is_named():
    laws = r'2 totals.*cDD = "cDD \+ cDT \+ md \+ mde - 1" and cE = "cE \+ mde - 1"'
    with pytest.raises(jt.InputError, match=laws):
        jt.analyze(load(MIN_PROTEINS))


@pytest.mark.slow
def test_a_wave_onset_beside_two_conserved_totals():
    def slowest_diffusion(total):
        """Of the two conserved densities, from the growth of a very long wave."""

        def species(md):
            cE = total / (1 + 0.05 * md)
            return (total - cE) / 6, (total - cE) / (0.1 + 0.01 * md), cE, md, total - cE

        _, cDT, cE, md, _ = species(
            optimize.brentq(lambda md: sum(species(md)) - species(md)[2] - 1000, 300, 1000)
        )
        on = np.array([0, 0.1 + 0.01 * md, 0, 0.01 * cDT, 0])
        off, swap, bind = np.eye(5)[4], 6 * np.eye(5)[0], np.array([0, 0, md, cE, 0]) / 20
        jacobian = np.array([off - swap, swap - on, off - bind, on - bind, bind - off])
        laws = np.array([[1, 1, 0, 1, 1], [0, 0, 1, 0, 1]])
        plane = np.linalg.svd(jacobian)[2][-2:].T
        diffusion = laws * [16, 16, 10, 0.013, 0.013] @ plane @ np.linalg.inv(laws @ plane)
        return np.linalg.eigvals(diffusion).real.min()

    totals = '[totals]\ncDD = "cDD + cDT + md + mde - 1000"\ncE = "cE + mde - nE"'
    result = jt.threshold(load(MIN_PROTEINS, more=totals, nE=350), "nE")
    onset = optimize.brentq(slowest_diffusion, 100, 200)
    assert listed(result)[0] == (approx(onset, rel=3e-5), "wave", "above")
    assert float(result) == result.thresholds[0].value
    assert "transcritical" not in [entry.kind for entry in result.thresholds]


@pytest.mark.parametrize(
    ("equations", "words", "regimes"),
    [
        (
            {"s": "laplacian(s) - 2*s*i", "i": "laplacian(i) + 2*s*i - i"},
            "s can change, with i = 0. They are neutral, then unstable from s = 0.5\\.",
            {"neutral", "unstable"},
        ),
        (
            {"u": "u*(1 - u - v) + laplacian(u)", "v": "2*v*(1 - u - v) + laplacian(v)"},
            "u and v can change",
            {"neutral", "unstable"},
        ),
    ],
)
def test_a_family_of_states_is_reported_as_one(equations, words, regimes):
    with pytest.warns(jt.JaxturingWarning, match=f"continuous family.*{words}") as warned:
        analysis = jt.analyze(load(equations))
    assert {state.regime for state in analysis.states} == regimes
    assert analysis.to_dict()["notes"] == [str(warning.message) for warning in warned]
    assert warned[0].filename == __file__


@pytest.mark.parametrize("C", [0, 0.3, 1.57])
def test_nullclines_that_meet_at_infinity_are_no_family(C):
    """Barrio, Varea, Aragón and Maini's rates add up to 0.102 v, so only the origin is steady."""
    rates = {"u": "u + 1.112*v - C*u*v - u*v^2", "v": "C*u*v + u*v^2 - 1.01*v - u"}
    analysis = jt.analyze(load(rates, signed=True, C=C))
    assert [state.values for state in analysis.states] == [{"u": 0, "v": 0}]


def test_no_state_is_listed_far_out_between_two_hyperbolas():
    """A state would need both v = 1/(u + 1) and v = 1/(u - 1)."""
    assert not jt.analyze(load({"u": "1 - u*v + 1/(1 + u)", "v": "u*v - 1 - v"})).states


def test_a_member_of_a_family_can_be_named():
    model = load({"s": "laplacian(s) - 2*s*i", "i": "laplacian(i) + 2*s*i - i"})
    assert jt.fastest_mode(model, state={"s": 3, "i": 0}).growth_rate == approx(5)


FITZHUGH_NAGUMO = {
    "u": "0.00028*laplacian(u) + u - u^3 - v + k",
    "v": "0.05*laplacian(v) + 10*(u - v)",
}


def test_a_negative_state_brings_a_hint_of_signed():
    model, hint = load(FITZHUGH_NAGUMO, k=-0.005), "u = -0.1709976.*signed = true"
    assert "signed = true" in repr(jt.analyze(model))
    for call in (
        lambda: jt.analyze(model).state,
        lambda: jt.threshold(model, "k", (-1, -0.001)),
        lambda: jt.simulate(model, jt.Grid(8), 1),
    ):
        with pytest.raises(jt.NoAnswerError, match=hint):
            call()
    result = jt.threshold(model.set(k=0.005), "k", (-1, 1))
    assert [entry.kind for entry in result.thresholds] == ["turing"]
    assert "signed" in result.notes[0]


@pytest.mark.parametrize(("rate", "ending"), [("exp(-u)", "analyze"), ("-1 - u", "model signed")])
def test_a_guess_that_leads_to_no_state_is_refused(rate, ending):
    with pytest.raises(jt.NoAnswerError, match=rf"no uniform state near \[1.0\].*{ending}\.$"):
        jt.fastest_mode(load({"u": rate}), state=[1.0])


def test_a_triple_root_is_one_state_and_no_fold():
    model = load(FITZHUGH_NAGUMO, True, k=0)
    assert [state.values for state in jt.analyze(model).states] == [{"u": 0, "v": 0}]
    below, above = jt.threshold(model.set(k=0.005), "k", (-1, 1)).thresholds
    assert (below.kind, above.kind, below.value) == ("turing", "turing", approx(-above.value))


def test_clipped_kinetics_have_each_state_once():
    """Kondo and Asai's: linear between clips, so each choice of clips gives a linear system."""
    equations = {
        "u": "min(max(a*u - 0.08*v + c, 0), 0.2) - 0.03*u + 0.02*laplacian(u)",
        "v": "min(max(0.1*u - f, 0), 0.5) - 0.06*v + 0.5*laplacian(v)",
    }
    for signed, (a, c, f) in zip(
        [False, True] * 3,
        np.random.default_rng(0).uniform([0.05, -0.05, 0], [0.2, 0.1, 0.8], (6, 3)),
        strict=True,
    ):
        synthesis, supply, tops = np.array([[a, -0.08], [0.1, 0]]), np.array([c, -f]), [0.2, 0.5]
        expected = []
        for clips in np.ndindex(3, 3):
            free, ends = np.equal(clips, 1), np.equal(clips, 2) * tops
            y = np.linalg.solve(
                np.diag([0.03, 0.06]) - free[:, None] * synthesis, free * supply + ends
            )
            if np.allclose(np.clip(synthesis @ y + supply, 0, tops), [0.03, 0.06] * y):
                expected.append(tuple(y))
        states = jt.analyze(load(equations, signed, a=0, c=0, f=0).set(a=a, c=c, f=f)).states
        found = sorted(tuple(state.values.values()) for state in states)
        np.testing.assert_allclose(found, sorted(expected), atol=1e-12)


@pytest.mark.parametrize("signed", [False, True])
def test_a_state_on_a_clip_is_listed_once(signed):
    equations = {"u": "min(0.08*u + 0.1, 0.2) - 0.03*u", "v": "max(0.1*u - 2/3, 0) - 0.06*v"}
    states = [state.values for state in jt.analyze(load(equations, signed)).states]
    assert [y for y in states if y["u"] > 0] == [approx({"u": 20 / 3, "v": 0})]


def test_a_peak_between_two_samples_is_seen():
    """With nearly equal ranges, Brigatti's waves grow only where the transforms differ in sign."""
    model = jt.load_model("brigatti", dn=2e-6, dp=2e-6)
    for L1 in (0.0963, 0.099, 0.1017):
        k = np.linspace(np.pi / L1, np.pi / 0.1, 100_001)
        growth = np.sqrt(abs(np.sinc(k * L1 / np.pi) * np.sinc(k / 10 / np.pi))) / 2 - 2e-6 * k**2
        state = jt.analyze(model.set(L1=L1)).state
        assert (state.growth_rate, state.wavenumber) == approx((growth.max(), k[growth.argmax()]))


def test_sixteen_species():
    def chain(y, p, space):
        return [1 + y[i - 1] - 2 * y[i] + space.laplacian(y[i]) for i in range(16)]

    model, k = jt.Model(chain, [f"y{i}" for i in range(16)]), np.array([0, 0.5, 30])
    mode = jt.fastest_mode(model, state=np.full(16, 1.1))
    assert (mode.label, mode.growth_rate) == ("stable", approx(-1))
    np.testing.assert_allclose(jt.dispersion(model, k, state=mode.state), -1 - k**2, rtol=1e-12)


@pytest.mark.slow
def test_a_compiled_search_finds_what_python_does():
    def values(rain):
        result = jt.threshold(load(VEGETATION, R=0).set(R=rain), "R", (0.5, 1.5))
        return result.value, result.code

    rains = np.array([0.75, 1.1, 1.4])
    expected = np.array([values(rain) for rain in rains]).T
    np.testing.assert_allclose(jax.jit(jax.vmap(values))(rains), expected, rtol=1e-10)


def test_a_threshold_at_zero_is_exactly_zero():
    model = jt.Model(lambda y, p, space: -p.m * y[0] - y[0] ** 2, "u", {"m": 0.5})
    (found,) = jt.threshold(model, "m").thresholds
    assert (found.kind, found.value) == ("transcritical", 0)


def test_small_units_do_not_pass_for_a_conservation_law():
    def schnakenberg(y, p, space):
        u, v = y
        return 0.1 * p.c - u + u**2 * v / p.c**2, 0.9 * p.c - u**2 * v / p.c**2

    state = jt.analyze(jt.Model(schnakenberg, ("u", "v"), {"c": 1e-7})).state
    assert list(state.values.values()) == pytest.approx([1e-7, 0.9e-7], rel=1e-9, abs=0)
