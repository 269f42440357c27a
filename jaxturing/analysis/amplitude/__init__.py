"""Amplitude equations: which pattern forms near a stationary Turing onset, and how strongly."""
