"""Brigatti's individual-based predator–prey model, on the ring and the torus."""
