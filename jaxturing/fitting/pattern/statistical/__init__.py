"""Inference from the statistics of many patterns that are grown from noise."""
