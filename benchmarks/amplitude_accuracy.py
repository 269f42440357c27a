"""How well the amplitude equations foretell simulations that start from noise.

python benchmarks/amplitude_accuracy.py stripes|kinds|fits [MODEL ...]
"""

import argparse
import math
import warnings
from collections import Counter
from collections.abc import Iterator

import numpy as np

import jaxturing as jt
from jaxturing.analysis.amplitude.equations import AmplitudeEquations, amplitude_equations
from jaxturing.simulation.run import Run

# The parameter that crosses the threshold.
CONTROLS = {
    "guin": "d22",
    "schnakenberg": "dv",
    "anguelov": "L1",
    "keller_segel": "chi",
    "brusselator": "b",
    "lengyel_epstein": "b",
}
# The ranges from which the other parameters are drawn.
DRAWS = {
    "guin": {"gamma": (0.15, 0.25), "delta": (0.4, 0.7), "d12": (0, 0.2), "d21": (0, 0.5)},
    "brusselator": {"a": (1.5, 5), "dv": (8, 40)},
    "schnakenberg": {"a": (0.01, 0.2), "b": (0.9, 2.5)},
    "lengyel_epstein": {"a": (9, 20), "d": (0.8, 2)},
}
CASES = 25
PERIODS, E_FOLDS = 10, 100


def past_onset(model: jt.Model, share: float) -> jt.Model:
    at = amplitude_equations(model, CONTROLS[model.name])
    value = float(at.onset) * (1 + math.copysign(share, at.slope))
    return model.set({CONTROLS[model.name]: value})


def grown(model: jt.Model, at: AmplitudeEquations, shape: tuple[int, ...], periods: int) -> Run:
    grid = jt.Grid(shape, periods * 2 * math.pi / float(at.wavenumber), method="spectral")
    time = E_FOLDS / float(at.growth_rate)
    return jt.simulate(model, grid, time, state=at.state, frames=2, max_steps=20_000)


def stripes(name: str) -> None:
    """The first Fourier mode on a ring one wavelength long, at several distances from onset."""
    for share in (0.005, 0.02, 0.05, 0.1, 0.2, 0.5):
        model = past_onset(jt.load_model(name), share)
        at = amplitude_equations(model, dim=1)
        field = grown(model, at, (64,), 1).final[model.species[0]]
        simulated = 2 * abs(np.fft.rfft(field)[1]) / len(field)
        print(
            f"{name} {share:.1%} past onset: distance {at.distance:.3f}, predicted "
            f"{at.stripe_amplitude:.5g}, simulated {simulated:.5g}, error "
            f"{at.stripe_amplitude / simulated - 1:+.2%}{', warned' * bool(at.warnings)}"
        )


def random_cases(name: str) -> Iterator[tuple[jt.Model, AmplitudeEquations]]:
    """Supercritical cases from 0.5% to 15% past onset that draw no warning."""
    random = np.random.default_rng(0)
    while True:
        model = jt.load_model(name).set({k: random.uniform(*v) for k, v in DRAWS[name].items()})
        try:
            model = past_onset(model, math.exp(random.uniform(math.log(0.005), math.log(0.15))))
            at = amplitude_equations(model)
        except jt.NoAnswerError:
            continue
        if at.bifurcation == "supercritical" and at.growth_rate > 0 and not at.warnings:
            yield model, at


def kinds(name: str) -> None:
    """A mixture counts only if two kinds are stable, and a labyrinth counts as stripes."""
    table: Counter[tuple[str, str, bool]] = Counter()
    for _, (model, at) in zip(range(CASES), random_cases(name), strict=False):
        stable = [kind for kind, lasts in at.stable.items() if lasts]
        try:
            formed = str(grown(model, at, (8 * PERIODS,) * 2, PERIODS).pattern)
        except jt.NoAnswerError:
            formed = "no answer"
        allowed = stable + ["labyrinth"] * ("stripes" in stable) + ["mixed"] * (len(stable) > 1)
        predicted = " or ".join(stable) or f"none stable, {at.pattern} expected"
        table[predicted, formed, formed in allowed] += 1
    print(f"{name}: {sum(n for (*_, hit), n in table.items() if hit)} of {CASES} predicted stable")
    for (predicted, formed, _), count in sorted(table.items()):
        print(f"  {count:3} × {predicted} → {formed}")


def fits(name: str) -> None:
    """Each kind at a wavelength of 12, with every parameter free."""
    model = jt.load_model(name)
    for kind in ("spots", "stripes", "holes"):
        try:
            fit = jt.fit_wavelength(model, 12.0, list(model.params), kind=kind)
        except jt.NoAnswerError as error:
            print(f"{kind}: {error}")
            continue
        values = ", ".join(f"{key} {value:.4g}" for key, value in fit.parameters.items())
        print(f"{name} {kind}: {fit.simulated_pattern} at {fit.simulated_wavelength}; {values}")


STUDIES = {
    "stripes": (stripes, ["guin", "schnakenberg", "anguelov", "keller_segel"]),
    "kinds": (kinds, list(DRAWS)),
    "fits": (fits, ["brusselator", "guin"]),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=STUDIES)
    parser.add_argument("models", nargs="*")
    arguments = parser.parse_args()
    study, defaults = STUDIES[arguments.study]
    if study is not fits:
        warnings.simplefilter("ignore", jt.JaxturingWarning)
    for chosen in arguments.models or defaults:
        study(chosen)
