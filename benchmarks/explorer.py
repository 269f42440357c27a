"""Measures the explorer in Chromium, beside py-pde driven a frame at a time.

    python benchmarks/explorer.py [--minutes 10]

The server is the real command, with an empty cache, and shares the machine with the browser.
Frames are counted as the page draws them. A slider's delay runs from its event to the drawn curve.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from playwright.sync_api import Page, expect, sync_playwright

# Each runs on 128×128 cells. The slider is dragged to and fro about its first value.
MODELS = {"schnakenberg": "dv", "gray_scott": "F", "rietkerk": "R", "klausmeier": "a"}
COUNT_FRAMES = """async seconds => {
    const prototype = CanvasRenderingContext2D.prototype, draw = prototype.putImageData;
    let frames = 0;
    prototype.putImageData = function (...given) {
        frames += this.canvas.matches(".jt-stage canvas");
        return draw.apply(this, given);
    };
    await new Promise(done => setTimeout(done, 1000 * seconds));
    prototype.putImageData = draw;
    return frames / seconds;
}"""
DRAG = """async (slider, moves) => {
    const plot = document.querySelector(".jt-dispersion > svg"), delays = [];
    for (let move = 0; move < moves; move++) {
        const before = plot.dataset.change, began = performance.now();
        slider.value = Number(slider.value) + [1, 1, -1, -1, -1, -1, 1, 1][move % 8];
        slider.dispatchEvent(new Event("input"));
        do await new Promise(requestAnimationFrame); while (plot.dataset.change === before);
        delays.push(performance.now() - began);
        // Some pauses are long enough for the full analysis and the phase diagram to start.
        await new Promise(done => setTimeout(done, [0, 0, 30, 0, 180, 0, 0, 350, 0][move % 9]));
    }
    return delays;
}"""


@contextmanager
def served(model: str) -> Iterator[tuple[str, psutil.Process, Path]]:
    """Its address, its process, and the file in which JAX logs what it compiles."""
    with tempfile.TemporaryDirectory() as cache, (log := Path(cache, "log")).open("w") as errors:
        settings = os.environ | {"XDG_CACHE_HOME": cache, "JAX_LOG_COMPILES": "1"}
        settings.pop("JAX_COMPILATION_CACHE_DIR", None)
        command = [sys.executable, "-m", "jaxturing", "explore", model, "--no-browser"]
        child = psutil.Popen(
            command, stdout=subprocess.PIPE, stderr=errors, env=settings, text=True
        )
        try:
            yield child.stdout.readline().strip(), child, log
        finally:
            child.terminate()
            child.wait()


def opened(browser: Any, address: str, began: float) -> tuple[Page, str]:
    page, times = browser.new_page(viewport={"width": 1366, "height": 768}), []
    page.goto(address)
    for part in (".jt-pattern .jt-status", ".jt-legend"):
        expect(page.locator(part)).not_to_be_empty(timeout=120_000)
        times.append(time.perf_counter() - began)
    page.wait_for_timeout(8000)  # so that there is a pattern, whose frames cost more
    return page, "first frame at {:.1f} s, phase diagram at {:.1f} s".format(*times)


def dragged(page: Page, name: str, moves: int) -> list[float]:
    return page.get_by_role("slider", name=name, exact=True).evaluate(DRAG, moves)


def responsiveness(browser: Any, model: str, name: str) -> None:
    began = time.perf_counter()
    with served(model) as (address, _, log):
        page, start = opened(browser, address, began)
        rate, before = page.evaluate(COUNT_FRAMES, 10), log.read_text().count("Compiling ")
        delays = np.percentile(dragged(page, name, 160), [50, 95, 100])
        compiled = log.read_text().count("Compiling ") - before
        print(
            f"{model}: {start}; {rate:.1f} frames a second;",
            "a slider takes {:.0f} ms (95%: {:.0f}, worst: {:.0f});".format(*delays),
            f"{compiled} compilations, after {before} at the start",
            flush=True,
        )
        page.close()


def endurance(browser: Any, minutes: int) -> None:
    with served("schnakenberg") as (address, server, _):
        page, other = (opened(browser, address, 0)[0] for _ in range(2))
        rates = [tab.evaluate(COUNT_FRAMES, 5) for tab in (page, other)]
        print("two tabs: {:.1f} and {:.1f} frames a second".format(*rates))
        other.close()
        debugger = page.context.new_cdp_session(page)
        for minute in range(minutes + 1):
            began = time.perf_counter()
            dragged(page, "du", 40)
            debugger.send("HeapProfiler.collectGarbage")
            heap = debugger.send("Runtime.getHeapUsage")["usedSize"] / 2**20
            memory = server.memory_info().rss / 2**20
            rate = page.evaluate(COUNT_FRAMES, 60 + began - time.perf_counter())
            print(f"minute {minute}: {memory:.0f} MiB, page {heap:.1f} MiB, {rate:.1f} frames/s")
        page.close()
        time.sleep(2)
        print(f"with every tab closed: {server.cpu_percent(3):.0f}% of a core")


def py_pde() -> None:
    """Schnakenberg's model on the same cells, with the explorer's time in a frame."""
    import pde

    grid = pde.CartesianGrid([[0, 149]] * 2, 128, periodic=True)
    fields = [pde.ScalarField.random_uniform(grid, 0.99 * x, 1.01 * x) for x in (1, 0.9)]
    state = pde.FieldCollection(fields)
    for label, dv in (("first frame", 40), ("a changed parameter", 39)):
        began = time.perf_counter()
        rates = {"u": "0.1 - u + u**2*v + laplace(u)", "v": "0.9 - u**2*v + dv*laplace(v)"}
        solver = pde.EulerSolver(pde.PDE(rates, consts={"dv": dv}), backend="numba")
        step = solver.make_stepper(state, dt=1 / 128)
        step(state, 0, 0.25)
        print(f"py-pde, {label}: {time.perf_counter() - began:.1f} s")
    began = time.perf_counter()
    for _ in range(200):
        step(state, 0, 0.25)
    print(f"py-pde: {200 / (time.perf_counter() - began):.0f} frames a second, undrawn")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=int, default=10)
    minutes = parser.parse_args().minutes
    with sync_playwright() as playwright:
        program = os.environ.get("CHROMIUM") or shutil.which("chromium")
        browser = playwright.chromium.launch(executable_path=program, args=["--disable-gpu"])
        for model, name in MODELS.items():
            responsiveness(browser, model, name)
        endurance(browser, minutes)
    py_pde()


if __name__ == "__main__":
    main()
