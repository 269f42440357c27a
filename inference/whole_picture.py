"""Which parameters made this picture? One wavelength cannot say; the whole pattern can.

Copy this file and change the four constants. The sample is a simulation, so the answer is known:
a = 0.1, du = 1 and dv = 12.

    python inference/whole_picture.py [FIGURE]
"""

import sys
from pathlib import Path

import jaxturing as jt

MODEL = jt.load_model("schnakenberg", a=0.15, du=1.5, dv=30)
PICTURE = jt.measure(Path(__file__).with_name("simulated_pattern.png"), pixel_size=0.5)
SPECIES = "u"
FREE = ("a", "du", "dv")

by_wavelength = jt.fit_wavelength(MODEL, PICTURE, FREE, simulate=False)
print(by_wavelength, end="\n\n")

fit = jt.fit_pattern(MODEL, PICTURE, FREE, species=SPECIES, progress=True)
print(fit)
if len(sys.argv) > 1:
    fit.plot(sys.argv[1])
