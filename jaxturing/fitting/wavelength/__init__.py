"""Fitting the wavelength of a pattern, and the posterior of such a fit."""
