"""Fitting parameters to observed wavelengths and patterns."""
