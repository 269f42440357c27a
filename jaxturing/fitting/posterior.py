"""Draws from a posterior, and what they say."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxturing.errors import InputError
from jaxturing.storage.files import PathLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_R_HAT, FEWEST_DRAWS = 1.05, 200  # for chains to count as mixed, and as long enough
FEWEST_RUNS = 15  # effective simulations, below which an interval is a guess


@dataclass(frozen=True, eq=False, repr=False)
class Posterior:
    """`draws[name]` has the axes (chain, draw).

    `r_hat` and `effective_draws` are of each parameter's ranks, in chains split in half. A pattern
    fit has no chains, so it has no `r_hat` or `acceptance`; if it rests on statistics, its
    effective draws count simulations.
    """

    draws: dict[str, np.ndarray]
    r_hat: dict[str, float]
    effective_draws: dict[str, float]
    acceptance: float | None

    @property
    def converged(self) -> bool:
        mixed = all(value <= MOST_R_HAT for value in self.r_hat.values())
        fewest = FEWEST_DRAWS if self.r_hat else FEWEST_RUNS
        return mixed and all(count >= fewest for count in self.effective_draws.values())

    @property
    def medians(self) -> dict[str, float]:
        return {name: float(np.median(draws)) for name, draws in self.draws.items()}

    @property
    def intervals(self) -> dict[str, tuple[float, float]]:
        """The central 95% of each parameter."""
        ends = {name: np.quantile(draws, [0.025, 0.975]) for name, draws in self.draws.items()}
        return {name: (float(low), float(high)) for name, (low, high) in ends.items()}

    def to_dict(self) -> dict[str, Any]:
        names = ("medians", "r_hat", "effective_draws", "acceptance", "converged")
        return {name: getattr(self, name) for name in names}

    def to_arviz(self) -> Any:
        """The draws as ArviZ's inference data. Needs the `posterior` extra."""
        try:
            import arviz
        except ImportError:
            raise InputError("ArviZ is missing. Install jaxturing[posterior].") from None
        except OSError as error:
            raise InputError(
                f"ArviZ could not make its cache folder ({error}). Set XDG_CACHE_HOME to a "
                "writable folder."
            ) from error
        # ArviZ 1 moved from its own container to xarray's tree.
        convert = getattr(arviz, "convert_to_datatree", None) or arviz.convert_to_inference_data
        return convert(self.draws)

    def plot(self, path: PathLike | None = None, overwrite: bool = False) -> "Figure":
        """A corner plot: each parameter's distribution, and each pair's."""
        from jaxturing.plotting.corner import corner_figure
        from jaxturing.plotting.figure import finish

        return finish(corner_figure(self.draws), path, overwrite)

    def __repr__(self) -> str:
        mixing = f"R-hat at most {max(self.r_hat.values()):.3f}, " if self.r_hat else ""
        return (
            f"Posterior({', '.join(self.draws)}; {mixing}"
            f"at least {min(self.effective_draws.values()):.0f} effective draws)"
        )
