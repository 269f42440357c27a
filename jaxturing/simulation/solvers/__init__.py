"""Time steppers for Diffrax, and the controller of their steps."""
