"""Time steppers, and the control of their steps.

XLA compiles a loop for every array that an operation stores, at about 20 ms each. So the species
are stacked along a first axis, and each part of a method appears once in the program.
"""
