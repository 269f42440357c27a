"""Make simulated_pattern.png, the sample image: a simulation, with uneven light and noise added.

python inference/simulated_pattern.py NEW.png
"""

import sys
from pathlib import Path

import numpy as np
from PIL import Image, PngImagePlugin

import jaxturing as jt

model = jt.load_model("schnakenberg", a=0.1, b=0.9, du=1.0, dv=12.0)
grid = jt.Grid((192, 192), size=96.0, method="spectral")
u = jt.simulate(model, grid, time=600, frames=2).final["u"]

x, y = (np.asarray(axis) / 96 for axis in grid.coordinates)
noise = np.random.default_rng(0).normal(0, 0.03, u.shape)
brightness = (0.25 + 0.7 * (u - u.min()) / np.ptp(u)) * (1 - 0.25 * x - 0.15 * y) + noise

label = PngImagePlugin.PngInfo()
label.add_text("Description", "Simulated by jaxturing (schnakenberg). Not an observation.")
with Path(sys.argv[1]).open("xb") as file:
    Image.fromarray((255 * brightness.clip(0, 1)).astype(np.uint8)).save(file, "PNG", pnginfo=label)
