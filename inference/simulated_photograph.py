"""Make simulated_photograph.jpg: a simulation of `guin`, through a poor camera.

python inference/simulated_photograph.py NEW.jpg
"""

import sys
from pathlib import Path

import numpy as np
from PIL import Image
from scipy import ndimage

import jaxturing as jt

PIXELS, SIDE = 320, 80.0
GROUND, COVER = np.array([214, 190, 150]), np.array([38, 62, 34])

model = jt.load_model("guin", gamma=0.195, d11=0.12, d22=10.0)
u = jt.simulate(model, jt.Grid((PIXELS, PIXELS), SIDE, "no-flux"), time=3000, frames=2).final["u"]

# More of the species is darker, and soon as dark as it gets. Then blur, uneven light and noise.
cover = ndimage.gaussian_filter(np.asarray((u - u.min()) / np.ptp(u)), 1.5) ** 0.6
x, y = np.indices(cover.shape) / PIXELS - 0.5
light = 1 - 0.15 * x - 0.3 * (x**2 + y**2)
noise = np.random.default_rng(0).normal(0, 3, cover.shape)
colours = (GROUND + cover[..., None] * (COVER - GROUND)) * light[..., None] + noise[..., None]

with Path(sys.argv[1]).open("xb") as file:
    note = "Simulated by jaxturing (guin). Not an observation."
    Image.fromarray(colours.clip(0, 255).astype(np.uint8)).save(
        file, "JPEG", quality=90, comment=note
    )
