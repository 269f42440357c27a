"""Which parameters made this photograph? One wavelength cannot say; the whole pattern can.

Copy this file and change the four constants. The sample is a simulation, so the answer is known:
gamma = 0.195, d11 = 0.12 and d22 = 10.

    python inference/whole_picture.py [FIGURE]
"""

import sys
from pathlib import Path

import jaxturing as jt

MODEL = jt.load_model("guin", gamma=0.18, d11=0.16, d22=14)
PICTURE = jt.measure(Path(__file__).with_name("simulated_photograph.jpg"), pixel_size=0.25)
SPECIES = "u"
FREE = ("gamma", "d11", "d22")

by_wavelength = jt.fit_wavelength(MODEL, PICTURE, FREE, simulate=False)
print(by_wavelength, end="\n\n")

fit = jt.fit_pattern(MODEL, PICTURE, FREE, species=SPECIES, progress=True)
print(fit)
if len(sys.argv) > 1:
    fit.plot(sys.argv[1])
