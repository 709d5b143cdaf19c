"""Any conductivity law as the table that the kernels read."""

from __future__ import annotations

import numpy as np

import lsa
from kappadns.solver.kernels.layout import Conduction
from kappadns.solver.memory import aligned_zeros
from lsa.arrays import Floats

# The table spans this far beyond the equilibrium's temperatures, where the law allows.
COLDEST, HOTTEST = 0.1, 3.0
TOLERANCE = 1e-7  # relative, in K
MOST_INTERVALS = 2**16


def tabulate(layer: lsa.Layer, background: lsa.Equilibrium) -> Conduction:
    law, bottom = layer.conductivity, np.zeros(1)
    t_bottom = background.temperature(bottom)
    low = max(COLDEST, law.t_range[0])
    high = min(HOTTEST * float(t_bottom[0]), law.t_range[1])
    intervals = 256
    while True:
        cubics, error = _fit(layer, np.linspace(low, high, intervals + 1))
        if error < TOLERANCE or intervals >= MOST_INTERVALS:
            break
        intervals *= 2
    table = aligned_zeros(*cubics.shape)
    table[:] = cubics
    gradient = float(background.temperature_gradient(bottom)[0]) * (layer.bottom == "gradient")
    response = gradient * float((law.derivative(t_bottom) / law(t_bottom))[0])
    return Conduction(
        table, low, high, intervals / (high - low), intervals - 1.0, gradient, response
    )


def _fit(layer: lsa.Layer, edges: Floats) -> tuple[Floats, float]:
    """Integrate the parabola through K at each interval's ends and middle; and its error."""
    law, width = layer.conductivity, (edges[-1] - edges[0]) / (len(edges) - 1)
    left, middle, right = law(edges[:-1]), law(edges[:-1] + width / 2), law(edges[1:])
    linear, quadratic = 4 * middle - 3 * left - right, 2 * (left + right - 2 * middle)
    powers = width * np.column_stack([left, linear / 2, quadratic / 3])
    starts = np.concatenate([[0], np.cumsum(powers.sum(axis=1))[:-1]])
    fitted = left + linear / 4 + quadratic / 16
    error = np.abs(fitted / law(edges[:-1] + width / 4) - 1).max()
    return np.column_stack([starts, powers]), float(error)
