"""Equilibrium and linear stability of a plane layer whose conductivity depends on rho and T.

The names in `__all__` and `lsa.text.decode` are the supported interface; the rest is private.
"""

from lsa import text
from lsa.branches import find_edge, follow, strip_edges
from lsa.diagnostics import Driving, Work
from lsa.eigenmode import Fields, Mode
from lsa.errors import LayerError, UnresolvedError
from lsa.hollow import Hollow
from lsa.layer import Layer
from lsa.opacity import Opacity
from lsa.search import mode, mode_near, modes, spectrum
from lsa.structure import Equilibrium, equilibrium
from lsa.surface import Surface
from lsa.table import Table

__all__ = [
    "Driving",
    "Equilibrium",
    "Fields",
    "Hollow",
    "Layer",
    "LayerError",
    "Mode",
    "Opacity",
    "Surface",
    "Table",
    "UnresolvedError",
    "Work",
    "equilibrium",
    "find_edge",
    "follow",
    "mode",
    "mode_near",
    "modes",
    "spectrum",
    "strip_edges",
    "text",
]
