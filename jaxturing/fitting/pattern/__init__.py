"""Fitting a whole pattern, or a film of one."""
