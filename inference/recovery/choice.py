"""How often `compare` picks the model that grew a photograph.

The patterns are far from onset, with parameters up to 25% from a preset's. `compare` gets only the
models' names and the picture, in pixels.
"""

import zlib
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw

import jaxturing as jt
from inference.recovery.cases import TRUTHS, grown, photograph
from inference.recovery.study import Record, run_study

PATTERNS = ("guin-holes", "schnakenberg-spots", "gierer-spots")
MODELS = [TRUTHS[name].model for name in PATTERNS]
_TEXT = "Spots and stripes form where a slow activator meets a fast inhibitor, as Turing saw. "


def scattered(name: str, random: np.random.Generator) -> np.ndarray:
    """A photograph of that pattern, with other values of its free parameters."""
    truth = TRUTHS[name]
    while True:
        values = {k: x * 1.25 ** random.uniform(-1, 1) for k, x in truth.values().items()}
        varied = truth._replace(changes=truth.changes | values, time=truth.time / 2)
        state = jt.analyze(varied.load(), dim=2).states[0]
        if state.regime == "turing" and state.growth_rate * varied.time > 40:
            return photograph(grown(varied, int(random.integers(2**31)))[0], False, random)


def checkerboard(square: int = 12) -> np.ndarray:
    return 255.0 * (np.indices((192, 192)) // square).sum(axis=0) % 510


def text() -> np.ndarray:
    page = Image.new("L", (400, 400), 255)
    for line in range(25):
        words = (3 * _TEXT)[7 * line % len(_TEXT) :]
        ImageDraw.Draw(page).text((4, 16 * line), words, fill=0, font_size=13)
    return np.asarray(page).T


def run_case(case: str, folder: Path) -> Record:
    random = np.random.default_rng(zlib.crc32(case.encode()))
    name = case.rsplit("-", 1)[0]
    if name in PATTERNS:
        truth, picture = TRUTHS[name].model, scattered(name, random)
    else:
        truth, picture = None, checkerboard() if case == "checkerboard" else text()
    return {"truth": truth} | jt.compare(MODELS, picture).to_dict()


def report(records: list[Record]) -> str:
    lines = [
        "| Grown by | Pictures | Ranked first | Explained by it | Most for a wrong model |",
        "|---|---|---|---|---|",
    ]
    for model in MODELS:
        group = [r["models"] for r in records if r["truth"] == model]
        first = sum(ranks[0]["model"] == model for ranks in group)
        entries = [entry for ranks in group for entry in ranks]
        explained = sum(e["explained"] for e in entries if e["model"] == model)
        wrong = max((e["probability"] for e in entries if e["model"] != model), default=0)
        lines.append(f"| {model} | {len(group)} | {first} | {explained} | {wrong:.0%} |")
    lines += [f"\n{r['case']}: {r['best'] or 'none of these'}" for r in records if not r["truth"]]
    return "\n".join(lines)


def cases(first: int) -> list[str]:
    photographs = [f"{name}-{first + n}" for n in range(10) for name in PATTERNS]
    return ["checkerboard", "text", *photographs]


if __name__ == "__main__":
    print(report(run_study(__doc__, cases, run_case)))
