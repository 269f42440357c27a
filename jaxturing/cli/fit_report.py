"""The tables that `jaxturing fit` prints."""

from collections.abc import Iterator
from itertools import combinations
from typing import TYPE_CHECKING, Any

from jaxturing.cli.common import print_table

if TYPE_CHECKING:
    from jaxturing.fitting.result import Fit

_NOTABLE_CORRELATION = 0.9


def print_fit(fit: "Fit") -> None:
    headers = ["parameter", "start", "fitted", "95% interval"]
    rows: list[list[Any]] = [
        [name, fit.start[name], value, "{:.4g} to {:.4g}".format(*fit.intervals[name])]
        for name, value in fit.parameters.items()
    ]
    if drawn := fit.posterior:
        headers += ["median", "R-hat", "effective draws"]
        for row, name in zip(rows, fit.parameters, strict=True):
            row += [f"{drawn.medians[name]:.4g}", f"{drawn.r_hat[name]:.3f}"]
            row.append(f"{drawn.effective_draws[name]:.0f}")
    print_table(headers, rows, f"Fit of {fit.model.name}")
    if fit.conditions:
        keys = ("observed", "uncertainty", "wavelength", "simulated_wavelength")
        print_table(
            [*fit.conditions[0]["settings"], "observed", "±", "fastest mode", "simulated"],
            [[*row["settings"].values(), *(row[key] for key in keys)] for row in fit.conditions],
        )
    print_table([], [*([] if fit.conditions else _wavelengths(fit)), *_findings(fit)])


def _wavelengths(fit: "Fit") -> Iterator[tuple[str, str]]:
    from jaxturing.fitting.result import caveat

    error = f" ± {fit.uncertainty:.2g}" if fit.uncertainty else ""
    yield "observed wavelength", f"{fit.observed:.6g}{error} {fit.unit}"
    if fit.wavelength:
        yield "fastest mode", f"{fit.wavelength:.6g} {fit.unit}"
        yield "its growth rate", f"{fit.state.growth_rate:.4g}"
    if fit.simulated_wavelength:
        kind = f", {fit.simulated_pattern}" if fit.simulated_pattern else ""
        yield "simulated", f"{fit.simulated_wavelength:.6g} {fit.unit}".strip() + kind + caveat(fit)
    elif fit.run is not None:
        yield "simulated", "no pattern lasts"


def _findings(fit: "Fit") -> Iterator[tuple[str, str]]:
    from jaxturing.fitting.result import listed

    if match := fit.match:
        yield "the picture", f"{match.species[0]} = {match.offset:.4g} {match.gain:+.4g} × value"
        yield "misfit", f"{match.misfit:.1%} of the contrast; white noise is {match.noise:.1%}"
    if fit.unconstrained:
        yield from (("the data fix", words) for words in fit.constrained)
        yield from (("they leave free", words) for words in fit.unconstrained)
    for a, b in combinations(fit.parameters, 2):
        if abs(value := fit.correlations[a][b]) >= _NOTABLE_CORRELATION:
            yield "correlated", f"{a} and {b}, {value:+.3f}"
    for other in fit.alternatives:
        flipped = fit.match is not None and other["gain"] * fit.match.gain < 0
        yield "about as good", listed(other["parameters"]) + ", with the sign reversed" * flipped
    words = {True: "yes", False: "no", None: "not tested by a simulation"}
    yield "explains the data", words[fit.explained]
    yield from (("because", objection) for objection in fit.objections)
