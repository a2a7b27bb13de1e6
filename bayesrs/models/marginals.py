"""Independent beliefs about the means."""

from typing import NamedTuple

from bayesrs.numerics.runtime import AnyArray


class Marginals(NamedTuple):
    """Mean i is loc[i] + scale[i] T with T Student t on df[i] degrees of freedom.

    Larger is better. An infinite df is the normal law, and a zero scale a point mass.
    """

    loc: AnyArray
    scale: AnyArray
    df: AnyArray
