"""Analysing and simulating many parameter sets: in batches, on every device, or on a cluster."""
