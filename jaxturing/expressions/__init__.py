"""The language of model files: text to a tree, a tree to a program, or to LaTeX.

Text is matched against a fixed grammar and a fixed table of functions. Python never evaluates it.
"""
