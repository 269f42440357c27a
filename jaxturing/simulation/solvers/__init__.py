"""Time steppers for Diffrax, and the controller of their steps.

Diffrax traces the body of its loop several times, and more often for a gradient. So the large parts
of a step are `jit` functions, whose traces are reused.
"""
