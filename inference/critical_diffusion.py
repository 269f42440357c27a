"""The critical diffusion ratio δ_c of a model, and what it depends on.

Copy this file and change the three constants.

    python inference/critical_diffusion.py [FIGURE.png]
"""

import sys
from pathlib import Path

import jax
import numpy as np
from matplotlib.figure import Figure

import jaxturing as jt

MODEL = jt.load_model("stucchi", "table3")
PARAMETER = "delta"
VARIED = "r2"

onset = jt.threshold(MODEL, PARAMETER)
print(onset)


@jax.jit
@jax.value_and_grad
def critical(model: jt.Model) -> jax.Array:
    return jt.threshold(model, PARAMETER, state=onset.state).value


value, gradient = critical(MODEL)
shares = {name: gradient.params[name] * MODEL.params[name] / value for name in MODEL.params}
print(f"\nRaising a parameter's size by 1% changes the critical {PARAMETER} by:")
for name in sorted(shares, key=lambda name: -abs(shares[name])):
    if abs(shares[name]) > 1e-9:
        print(f"  {name:6} {shares[name]:+8.3f}%")

if len(sys.argv) > 1:
    now = MODEL.params[VARIED]
    points = now * np.linspace(0.9, 1.1, 21)
    figure = Figure(layout="constrained")
    axes = figure.add_subplot(xlabel=VARIED, ylabel=f"critical {PARAMETER}")
    axes.plot(points, [critical(MODEL.set({VARIED: x}))[0] for x in points], label="threshold")
    axes.plot(points, value + gradient.params[VARIED] * (points - now), "--", label="its gradient")
    axes.legend()
    with Path(sys.argv[1]).open("xb") as file:
        figure.savefig(file)
