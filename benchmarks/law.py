"""A K(rho, T) that is no product of two functions, so that it needs the whole of a table."""

from lsa import Hollow
from lsa.arrays import Floats


def conductivity(rho: Floats, T: Floats) -> Floats:
    return Hollow()(T * (rho / 2.5e-3) ** -0.02)
