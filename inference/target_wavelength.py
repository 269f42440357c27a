"""Which diffusion coefficients give each of several wavelengths, and does the pattern agree?

Copy this file and change the three constants.

    python inference/target_wavelength.py
"""

import jaxturing as jt

MODEL = jt.load_model("guin")
FREE = ("d11", "d22")
TARGETS = (6.0, 12.0, 60.0)

print(f"The model starts with a wavelength of {jt.analyze(MODEL).wavelength:.4g}.\n")
for target in TARGETS:
    fit = jt.fit_wavelength(MODEL, target, FREE, uncertainty=0.02 * target)
    print(fit, end="\n\n")

try:
    jt.fit_wavelength(MODEL, 1000.0, FREE, bounds=dict.fromkeys(FREE, (0.01, 100)))
except jt.NoAnswerError as error:
    print(f"Within bounds, not every target can be met:\n{error}")
