"""Allocation rules: which alternatives get the next replications.

`rule.py` has the interface, `bases.py` the kinds of rule, and `batches.py` the ways to share out a
batch. The formulas in this folder use these symbols:

    b       the leader, which has the largest posterior mean
    d_i     how far the posterior mean of alternative i is below the leader's
    v_i     the square of the posterior scale of its mean
    s_i²    the estimated variance of one of its replications
    n_i     its effective sample size
    Ψ(z)    the linear loss function E(T − z)⁺ of a standard Student t variable T
"""
