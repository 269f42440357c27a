"""What a reproduction collects: figures, and a row for each claim of the paper."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from matplotlib.figure import Figure

HOLDS, FAILS = "holds", "does not hold"
_UNEXPLAINED = "No cause is known."
_UNEXPLAINED_QUICK = "Sizes were reduced; run without --quick."


class Claim(NamedTuple):
    """`where` is the paper's figure or equation. `reason` is empty if the claim holds."""

    where: str
    claim: str
    paper: float | str
    ours: float | str
    verdict: str
    reason: str


@dataclass
class Report:
    """One paper's reproduction. Figures are saved in `folder` as they arrive, if there is one.

    `quick` asks for smaller sizes; `note` is the place to say which.
    """

    paper: str
    quick: bool = False
    folder: Path | None = None
    overwrite: bool = False
    announce: Callable[[str], None] = lambda text: None
    claims: list[Claim] = field(default_factory=list)
    captions: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def step(self, text: str) -> None:
        """Tell the user what is being computed now."""
        self.announce(f"{self.paper}: {text}")

    def note(self, text: str) -> None:
        """Record a setting that is ours and not the paper's."""
        self.notes.append(text)

    def figure(self, name: str, figure: "Figure", caption: str) -> None:
        """Keep `figure` as `name`.png."""
        from jaxturing.plotting.figure import finish

        self.captions[f"{name}.png"] = caption
        if self.quick:
            figure.supxlabel("quick run: sizes may be reduced", x=0.995, ha="right", fontsize=7)
        if self.folder is not None:
            finish(figure, self.folder / f"{name}.png", self.overwrite)

    def claim(
        self,
        where: str,
        claim: str,
        paper: float | str,
        ours: float | str,
        holds: object,
        reason: str = "",
    ) -> None:
        """Add a row. `holds` is the computed verdict; `reason` shows only if it is false."""
        unexplained = _UNEXPLAINED_QUICK if self.quick else _UNEXPLAINED
        verdict, reason = (HOLDS, "") if holds else (FAILS, reason or unexplained)
        self.claims.append(Claim(where, claim, _plain(paper), _plain(ours), verdict, reason))

    def number(
        self, where: str, claim: str, paper: float, ours: float, within: float, reason: str = ""
    ) -> None:
        """A claim that holds if `ours` is `within` this absolute distance of the paper's value."""
        self.claim(where, claim, paper, ours, abs(ours - paper) <= within, reason)


def _plain(value: float | str) -> float | str:
    return value if isinstance(value, str | int) else float(value)
