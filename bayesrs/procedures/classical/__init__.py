"""Frequentist selection procedures and their constants.

Each procedure is a pair of classes. The public one, such as `Rinott`, is a `Frequentist`: it holds
the user's settings and words the guarantee. Its `bind` computes the constants for one problem and
returns a `BoundFrequentist`, such as `BoundRinott`, which holds them as fields and has the steps.

Throughout, k is the number of alternatives, n0 the size of the first stage, and α the risk, which
is 1 − confidence. PCS and PGS are the probabilities of correct and of good selection.
"""
