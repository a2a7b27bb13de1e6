"""This package holds the Student t law, quadrature, quasi-Monte Carlo and compilation.

Nothing here knows of ranking and selection.
"""
