"""Redraws the pictures of ideas.md, and the explorer's.

python docs/figures.py [NAME ...]
"""

import shutil
import sys
import threading
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import brentq

import jaxturing as jt
from jaxturing.plotting.figure import BLUE, GREEN, GREY, ORANGE, RED, new_figure

MODEL = jt.load_model("schnakenberg", dv=12)


def draw_pattern(axes: Any, model: jt.Model, title: str, colour: str, **limits: float) -> None:
    with warnings.catch_warnings(action="ignore"):  # that a stable state makes no pattern
        run = jt.simulate(model, jt.Grid((128, 128), 64.0), 1500, frames=2)
    axes.imshow(run.final["u"].T, origin="lower", **limits)
    axes.set_title(title, color=colour)
    axes.set_axis_off()


def turing(path: Path) -> None:
    times = [0, 26, 200]
    run = jt.simulate(MODEL, grid := jt.Grid(128, 45.0), times[-1], frames=times, perturbation=0.05)
    figure = new_figure(9, 2.7)
    for index, axes in enumerate(panels := figure.subplots(1, 3, sharey=True)):
        for name, colour, label in (("u", RED, "u: slow"), ("v", BLUE, "v: fast")):
            axes.plot(grid.axes[0], run.fields[name][index], color=colour, label=label)
        axes.set(xlabel="x", title=f"t = {times[index]}", xlim=(0, 45))
    panels[0].set_ylabel("concentration")
    panels[0].legend(loc="upper left")
    figure.savefig(path)


def dispersion(path: Path) -> None:
    critical, k = float(jt.threshold(MODEL, "dv")), np.linspace(0, 1.1, 300)
    figure = new_figure(9, 3.9)
    panels = figure.subplot_mosaic("ca\ncb", width_ratios=[3, 1])
    axes = panels["c"]
    for dv, colour, words in ((14, RED, "above"), (critical, GREY, "at"), (6, BLUE, "below")):
        growth = np.asarray(jt.dispersion(MODEL.set(dv=dv), k).real)
        axes.plot(k, growth, color=colour, label=f"dv = {dv:.3g}: {words} the threshold")
        axes.fill_between(k, 0, growth, where=growth > 0, color=ORANGE, alpha=0.3, lw=0)
    mode = jt.fastest_mode(MODEL.set(dv=14))
    peak = float(mode.wavenumber), float(mode.growth_rate)
    axes.plot(*peak, "o", color=RED)
    axes.annotate("fastest mode", peak, (0, 8), textcoords="offset points", ha="center")
    axes.axhline(0, color="black", lw=0.7)
    axes.set(xlabel="wavenumber k", ylabel="growth rate λ", xlim=(0, 1.1), ylim=(-0.7, 0.3))
    axes.legend(loc=(0.43, 0.03))
    for name, dv, colour in (("a", 14, RED), ("b", 6, BLUE)):
        draw_pattern(panels[name], MODEL.set(dv=dv), f"dv = {dv}", colour, vmin=0.3, vmax=2.6)
    figure.savefig(path)


def combination(path: Path) -> None:
    model, target = MODEL.set(a=0.025, b=1.55), 11.0
    du, dv = np.geomspace(0.2, 3, 120), np.geomspace(10, 400, 120)
    swept = jt.sweep(model, {"du": du.tolist(), "dv": dv.tolist()})
    lengths = np.where(swept.labels() == "turing", swept["wavelength"], np.nan).T
    figure = new_figure(9, 5.4)
    panels = figure.subplot_mosaic("pA\npB\npC", width_ratios=[3.4, 1])
    axes = panels["p"]
    axes.set(xscale="log", yscale="log", xlabel="du", ylabel="dv")
    axes.clabel(axes.contour(du, dv, lengths, [7, 9, 14, 18, 22], colors=GREY, linewidths=0.8))
    axes.clabel(axes.contour(du, dv, lengths, [target], colors=GREEN, linewidths=3))
    axes.contourf(du, dv, np.isnan(lengths), [0.5, 1.5], colors="#E4E4E4")
    axes.text(2, 14, "no pattern", ha="center")
    for name, value in zip("ABC", (130, 45, 21), strict=True):

        def gap(du: float, dv: float = value) -> float:
            peak = jt.fastest_mode(model.set(du=du, dv=dv)).peak_wavenumber
            return 2 * np.pi / float(peak) - target

        found = brentq(gap, 0.2, 1.3)
        axes.plot(found, value, "o", color="black")
        axes.annotate(name, (found, value), (8, 4), textcoords="offset points", size="large")
        draw_pattern(panels[name], model.set(du=found, dv=value), name, "black")
    axes.set_title("Wavelength of the fastest mode, at a = 0.025 and b = 1.55")
    for axis, ticks in ((axes.xaxis, [0.2, 0.5, 1, 2]), (axes.yaxis, [10, 30, 100, 300])):
        axis.set_ticks(ticks, map(str, ticks))
        axis.set_ticks([], minor=True)
    figure.savefig(path)


def explorer(path: Path) -> None:
    from playwright.sync_api import expect, sync_playwright

    from jaxturing.explorer.server import Server
    from jaxturing.explorer.subject import subject_of

    server = Server(subject_of("brusselator", None))
    threading.Thread(target=server.run).start()
    try:
        with sync_playwright() as playwright:
            browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
            page = browser.new_page(viewport={"width": 1280, "height": 698})
            page.goto(server.address)
            page.get_by_label("Up", exact=True).select_option("b")
            expect(page.locator(".jt-legend")).not_to_be_empty(timeout=120_000)
            page.wait_for_timeout(20_000)
            page.screenshot(path=path)
    finally:
        server.stop()


for draw in (turing, dispersion, combination, explorer):
    if draw.__name__ in sys.argv[1:] or not sys.argv[1:]:
        draw(Path(__file__).with_name("images") / f"{draw.__name__}.png")
