"""Solve (M - h d2 D) u = M r along a line, for eight lines at once or for one.

d2 is the three-point second difference, D the diffusivity, and M = 1 + COMPACT d2. Writing
c = COMPACT - h D, row i is  c[i-1] u[i-1] + (1 - 2 c[i]) u[i] + c[i+1] u[i+1] = (M r)[i].
Columns are diagonally dominant, so nothing needs pivoting. u replaces r.

M^-1 d2 stands in for the sixth-order Laplacian that makes r. A Rosenbrock step is stable only if
the stand-in is the stiffer of the two at every wavenumber: 8 against 6.04 at the grid scale,
where plain d2 has 4. The margin also damps stiff modes, which Crank-Nicolson leaves ringing.
"""

from __future__ import annotations

from kappadns.solver.kernels.jit import inline
from kappadns.solver.kernels.simd import Vec, Vectors, prefetch, splat
from kappadns.solver.kernels.tracing import formula

COMPACT = 1 / 8
COMPACT_AT_WALL = 1 / 4  # the one-sided Laplacian is stiffer still

# Keeps decaying recurrences off subnormal numbers, which some processors handle very slowly.
FLOOR = 1e-150
AHEAD = 12
_RUN = 12


@formula
def smoothed(before: Vec, here: Vec, after: Vec) -> Vec:
    return (1 - 2 * COMPACT) * here + COMPACT * (before + after)


@inline
def solve_walled(D: Vectors, r: Vectors, n: int, h: float, response: float, upper: Vectors) -> None:
    """D u has a slope of `response` times itself, per cell, at point 0; u is zero at n - 1."""
    diagonal = 1.0 - 2.0 * (COMPACT_AT_WALL - h * (1.0 + response) * D[0])
    c_before, c, r_before = COMPACT - h * D[0], COMPACT - h * D[1], r[0]
    ratio = 2.0 * (COMPACT_AT_WALL - h * D[1]) / diagonal
    u = (r_before + 2 * COMPACT_AT_WALL * (r[1] - r_before)) / diagonal
    upper[0], r[0] = ratio, u
    pivot = 1.0 / (1.0 - 2.0 * c - c_before * ratio)
    # Pivots are ratios of leading minors, whose recurrence waits for no division. It starts afresh
    # before they can overflow.
    for first in range(1, n - 1, _RUN):
        before, minor = pivot, 0.0 * c + 1.0
        for i in range(first, min(first + _RUN, n - 1)):
            c_after, r_here = COMPACT - h * D[i + 1], r[i]
            u = smoothed(r_before, r_here, r[i + 1]) * pivot - (c_before * pivot) * u
            upper[i], r[i] = c_after * pivot, u
            before, minor = minor, (1.0 - 2.0 * c_after) * minor - (c * c_after) * before
            pivot = before / minor
            c_before, c, r_before = c, c_after, r_here
    for i in range(n - 3, -1, -1):
        u = r[i] - upper[i] * u
        r[i] = u


@inline
def solve_cyclic(D: Vectors, r: Vectors, step: int, n: int, h: float, scratch: Vectors) -> None:
    """Point i is at i * step. Elimination leaves u[i] = y + w u[n-1] - upper u[i+1]."""
    last = (n - 1) * step
    c_last, r_last, r_first = COMPACT - h * D[last], r[last], r[0]
    c_first = COMPACT - h * D[0]
    c_before, c, r_before = c_last, c_first, r_last
    pivot, y, w = splat(0.0), splat(0.0), splat(1.0)
    # u[0] = y_first + w_first u[n-1] + reach u[i], as i advances.
    y_first, w_first, reach = splat(0.0), splat(0.0), splat(1.0)
    for i in range(n - 1):
        prefetch(D + (i + AHEAD) * step)
        prefetch(r + (i + AHEAD) * step)
        c_after, r_here = COMPACT - h * D[(i + 1) * step], r[i * step]
        pivot = 1.0 / (1.0 - 2.0 * c - (c_before * c) * pivot)
        y = (smoothed(r_before, r_here, r[(i + 1) * step]) - c_before * y) * pivot
        w = FLOOR - (c_before * pivot) * w
        upper = c_after * pivot
        scratch[3 * i], scratch[3 * i + 1], scratch[3 * i + 2] = y, w, upper
        y_first, w_first, reach = y_first + reach * y, w_first + reach * w, FLOOR - reach * upper
        c_before, c, r_before = c, c_after, r_here
    u_last = (smoothed(r_before, r_last, r_first) - c_before * y - c_first * y_first) / (
        1.0 - 2.0 * c_last + c_before * (w - c_last * pivot) + c_first * (w_first + reach)
    )
    r[last] = u = u_last
    for i in range(n - 2, -1, -1):
        u = (scratch[3 * i] + scratch[3 * i + 1] * u_last) - scratch[3 * i + 2] * u
        r[i * step] = u
