"""Numerical methods on plain arrays. They know no model."""
