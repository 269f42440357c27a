"""At what rainfall are the observed wavelengths of vegetation bands stable in Klausmeier's model?

    python inference/stable_wavelengths.py [TABLE --column NAME [--where NAME=VALUE]] [--plot FILE]

The table has one wavelength a site, in metres. With none, 60 made-up sites are used.
"""

import argparse

import numpy as np

import jaxturing as jt

MODEL = jt.load_model("klausmeier")
METRES = 0.5  # in the model's unit of length, with Klausmeier's values for grass
RAINFALL = (0.3, 3.3)

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("table", nargs="?")
for flag in ("--column", "--where", "--plot"):
    parser.add_argument(flag)
given = parser.parse_args()

if given.table:
    observed = jt.measure(given.table, column=given.column, where=given.where, unit="m")
else:
    observed = np.random.default_rng(0).uniform(11, 25, 60)

fit = jt.fit_wavelength(MODEL, observed, "a", match="stable", scale=METRES, bounds={"a": RAINFALL})
print(fit)
fit.plot(given.plot)

# The usual reading takes the typical wavelength for the uniform state's fastest mode.
try:
    linear = jt.fit_wavelength(MODEL, fit.observed, "a", scale=METRES, simulate=False)
    print(f"\nTaken for the fastest mode, the median gives a = {linear.parameters['a']:.4g}.")
except jt.NoAnswerError as error:
    print(f"\nThe median cannot be the fastest mode: {error}")
