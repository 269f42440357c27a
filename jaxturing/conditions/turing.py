"""The conditions of Alonso, Guin and Stucchi for a Turing instability of a coexistence state."""

import math
from collections.abc import Callable

import numpy as np

from jaxturing.analysis.report import Analysis
from jaxturing.analysis.system import system_of
from jaxturing.conditions.report import Case, Condition
from jaxturing.model import Model
from jaxturing.models.stucchi import reduced
from jaxturing.parameters import Parameters

_OUTCOME = "Turing instability"
Findings = tuple[list[Condition], dict[str, float], str]


def _cases(
    analysis: Analysis, label: str, examine: Callable[[Model, float, float], Findings]
) -> list[Case]:
    cases, feasible = [], "both species are positive at a steady state"
    for state in analysis.states:
        if (least := min(state.values.values())) > 0:
            conditions, values, note = examine(analysis.model, *state.values.values())
            subject = "At " + ", ".join(f"{k} = {v:.10g}" for k, v in state.values.items())
            conditions.insert(0, Condition(label, feasible, least))
            cases.append(
                Case(subject, _OUTCOME, conditions, state.regime == "turing", values, note)
            )
    return cases or [Case("No coexistence", _OUTCOME, [Condition(label, feasible, None)], False)]


def _floats(p: Parameters) -> Parameters:
    return Parameters({name: float(value) for name, value in p.items()})


def _critical_ratio(name: str, j11: float, j22: float, det: float) -> dict[str, float]:
    """The root of (d·j11 + j22)² = 4·d·det with d·j11 + j22 > 0, if a stable state has one."""
    if not (j11 + j22 < 0 < det and j11 * j22 < 0):
        return {}
    spread = math.sqrt(det) + math.sqrt(det - j11 * j22)
    return {name: (spread / j11) ** 2 if j11 > 0 else (j22 / spread) ** 2}


def alonso(analysis: Analysis) -> list[Case]:
    return _cases(analysis, "A.5–A.6", _alonso)


def _alonso(model: Model, prey: float, predator: float) -> Findings:
    p = _floats(model.params)
    (a11, a12), (a21, a22) = np.array(system_of(model, 1).at([prey, predator]).jacobian).tolist()
    # What is left of e·g − mu at the state is round-off.
    a22 = 0.0 if abs(a22) < 1e-9 * p.mu else a22
    d, det = p.dp / p.dn, a11 * a22 - a12 * a21
    surplus = d * a11 + a22 - 2 * math.sqrt(d * det) if det >= 0 else None
    conditions = [
        Condition("A.8", "a11 + a22 < 0", -(a11 + a22)),
        Condition("A.9", "a11·a22 − a12·a21 > 0", det),
        Condition("A.10", "d·a11 + a22 > 2√(d·det J), where d = dp/dn", surplus),
    ]
    values = {"a11": a11, "a12": a12, "a21": a21, "a22": a22}
    note = "The response is prey-dependent: a22 = 0, so no d meets both A.8 and A.10."
    return conditions, values | _critical_ratio("d_c", a11, a22, det), "" if a22 else note


def guin(analysis: Analysis) -> list[Case]:
    return _cases(analysis, "2.3", _guin)


def _guin(model: Model, u: float, v: float) -> Findings:
    p = _floats(model.params)
    # The paper prints J12 without its denominator.
    j12, j21 = -p.epsilon * u / (u + p.alpha), p.epsilon * v * p.alpha / (u + p.alpha) ** 2
    j11, j22 = 1 - 2 * u - j21, -p.gamma - 2 * p.delta * v - j12
    det, det_d = j11 * j22 - j12 * j21, p.d11 * p.d22 - p.d12 * p.d21
    f = p.d11 * j22 + p.d22 * j11 - p.d12 * j21 - p.d21 * j12
    g = f**2 - 4 * det_d * det
    conditions = [
        Condition("i", "tr J < 0", -(j11 + j22)),
        Condition("ii", "det J > 0", det),
        Condition("iii", "F = d11·J22 + d22·J11 − d12·J21 − d21·J12 > 0", f),
        Condition("iv", "F²/(4·det D) > det J", g / (4 * det_d)),
    ]
    values = {"J11": j11, "J12": j12, "J21": j21, "J22": j22}
    if min(f, g, det) > 0:
        squares = {"k_1": f - math.sqrt(g), "k_c": f, "k_2": f + math.sqrt(g)}
        values |= {name: math.sqrt(square / (2 * det_d)) for name, square in squares.items()}
    return conditions, values, ""


def stucchi(analysis: Analysis) -> list[Case]:
    return _cases(analysis, "5–6", _stucchi)


def _stucchi(model: Model, u: float, v: float) -> Findings:
    g, delta = _floats(reduced(model.params)), float(model.params.delta)
    f11, f12 = -(1 + g.p12 * v + g.p11 * u**2), g.p12 * u * (1 - u)
    f21, f22 = g.p21 * v * (1 - v), -(g.s + g.p21 * u + g.p22 * v**2)
    det, weighted = f11 * f22 - f12 * f21, delta * f11 + f22
    scenario, note = _scenario(g, u, v, f11, f22)
    conditions = [
        Condition("3", "f11 + f22 < 0", -(f11 + f22)),
        Condition("4", "f11·f22 − f12·f21 > 0", det),
        *scenario,
        Condition("18", "δ·f11 + f22 > 0", weighted),
        Condition("19", "(δ·f11 + f22)² > 4δ·det J", weighted**2 - 4 * delta * det),
    ]
    values = {"f11": f11, "f12": f12, "f21": f21, "f22": f22}
    return conditions, values | _critical_ratio("delta_c", f11, f22, det), note


def _scenario(
    g: Parameters, u: float, v: float, f11: float, f22: float
) -> tuple[list[Condition], str]:
    if max(u, v) >= 1:
        return [], "The scenarios assume u < 1 and v < 1, so none applies."
    if g.p11 == g.p22 == 0 and g.p12 < 0 < g.p21:
        condition = Condition("11", "max(1, q1)/v < |p12|", -g.p12 - max(1, g.q1) / v)
        return [condition], "Scenario A: autocatalytic prey without intraspecific interactions."
    # f11 and f22 are these times −u(1 − u) and −v(1 − v).
    prey, predator = (g.q1 - 1) / (1 - u) ** 2 - g.p11, (g.q2 - g.s) / (1 - v) ** 2 - g.p22
    sign = " The paper prints + p11 and + p22, against its own eq. 7 and 10."
    if f11 > f22:
        return [
            Condition("13", "(q1 − 1)/(1 − u)² − p11 < 0", -prey),
            Condition("15", "(q2 − s)/(1 − v)² − p22 > 0", predator),
        ], "Scenario B: autocatalytic prey." + sign
    return [
        Condition("16", "(q1 − 1)/(1 − u)² − p11 > 0", prey),
        Condition("17", "(q2 − s)/(1 − v)² − p22 < 0", -predator),
    ], "Scenario C: autocatalytic predators." + sign
