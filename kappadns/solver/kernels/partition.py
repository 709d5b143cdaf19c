"""The cyclic solve of `tridiagonal`, exactly, for lines that are cut among ranks.

With phi = c u - COMPACT r, a row reads  phi[i-1] - 2 phi[i] + phi[i+1] + u[i] = r[i].  So a piece
of a line meets the rest only through phi just outside its ends, and is summed up by five numbers:

    its first phi = FIRST + FIRST_ECHO before + THROUGH after
    its last phi  = LAST + THROUGH before + LAST_ECHO after

Neighbouring pieces merge, level by level, until one is the whole ring; then the values at the cuts
come back down. At each level a rank merges for half as many lines as at the one before, so all that
it sends adds up to a few edges of its slab. No coupling is dropped, however far it reaches.
"""

from __future__ import annotations

from kappadns.solver.kernels import messages
from kappadns.solver.kernels.jit import inline
from kappadns.solver.kernels.layout import Lines, Pieces
from kappadns.solver.kernels.messages import Post
from kappadns.solver.kernels.simd import Vec, Vectors, prefetch, splat, vectors
from kappadns.solver.kernels.tracing import formula
from kappadns.solver.kernels.tridiagonal import AHEAD, COMPACT, FLOOR, smoothed

SUMMARY = 5
FIRST, FIRST_ECHO, THROUGH, LAST, LAST_ECHO = range(SUMMARY)
ENDS = 2  # phi before the piece, and after it

# Of a level: how many blocks of lines this rank merges, and where in `work` their values start.
# Level 0 is the rank's own piece of every line, which has no halves.
COUNT, WHOLE, WHOLE_ENDS, LEFT, RIGHT, LEFT_ENDS, RIGHT_ENDS = range(7)


@inline
def summarise(D: Vectors, r: Vectors, step: int, n: int, h: float, out: Vectors) -> None:
    """Elimination leaves u[i] = y + w before - upper u[i+1], with `after` in place of u[n]."""
    c_first, r_first = COMPACT - h * D[0], r[0]
    c_before, c, r_before, r_here = splat(1.0), c_first, splat(0.0), r_first
    pivot, y, w = splat(0.0), splat(0.0), splat(1.0)
    y_first, w_first, reach = splat(0.0), splat(0.0), splat(1.0)
    for i in range(n):
        prefetch(D + (i + AHEAD) * step)
        prefetch(r + (i + AHEAD) * step)
        c_after, r_after = _next(D, r, step, i + 1, n, h)
        pivot = 1.0 / (1.0 - 2.0 * c - (c_before * c) * pivot)
        y = (smoothed(r_before, r_here, r_after) - c_before * y) * pivot
        w = FLOOR - (c_before * pivot) * w
        y_first, w_first = y_first + reach * y, w_first + reach * w
        reach = FLOOR - reach * (c_after * pivot)
        c_before, c, r_before, r_here = c, c_after, r_here, r_after
    out[FIRST], out[FIRST_ECHO] = c_first * y_first - COMPACT * r_first, c_first * w_first
    out[LAST], out[LAST_ECHO] = c_before * y - COMPACT * r_before, -(c_before * pivot)
    out[THROUGH] = c_first * reach


@inline
def _next(D: Vectors, r: Vectors, step: int, i: int, n: int, h: float) -> tuple[Vec, Vec]:
    if i < n:
        return COMPACT - h * D[i * step], r[i * step]
    return splat(1.0), splat(0.0)


@inline
def substitute(
    D: Vectors, r: Vectors, step: int, n: int, h: float, ends: Vectors, scratch: Vectors
) -> None:
    """Eliminating again is quicker than keeping three more arrays the size of the slab."""
    c_before, c, r_before, r_here = splat(1.0), COMPACT - h * D[0], splat(0.0), r[0]
    pivot, y = splat(0.0), ends[0]
    for i in range(n):
        prefetch(D + (i + AHEAD) * step)
        prefetch(r + (i + AHEAD) * step)
        c_after, r_after = _next(D, r, step, i + 1, n, h)
        pivot = 1.0 / (1.0 - 2.0 * c - (c_before * c) * pivot)
        y = (smoothed(r_before, r_here, r_after) - c_before * y) * pivot
        scratch[2 * i], scratch[2 * i + 1] = y, c_after * pivot
        c_before, c, r_before, r_here = c, c_after, r_here, r_after
    u = ends[1]
    for i in range(n - 1, -1, -1):
        u = scratch[2 * i] - scratch[2 * i + 1] * u
        r[i * step] = u


@formula
def merge(left: Vectors, right: Vectors, out: Vectors) -> None:
    echoes = 1.0 / (1.0 - left[LAST_ECHO] * right[FIRST_ECHO])
    to_left, to_right = left[THROUGH] * echoes, right[THROUGH] * echoes
    out[FIRST] = left[FIRST] + to_left * (right[FIRST] + right[FIRST_ECHO] * left[LAST])
    out[LAST] = right[LAST] + to_right * (left[LAST] + left[LAST_ECHO] * right[FIRST])
    out[FIRST_ECHO] = left[FIRST_ECHO] + to_left * right[FIRST_ECHO] * left[THROUGH]
    out[LAST_ECHO] = right[LAST_ECHO] + to_right * left[LAST_ECHO] * right[THROUGH]
    out[THROUGH] = FLOOR + to_left * right[THROUGH]


@formula
def close_ring(whole: Vectors, ends: Vectors) -> None:
    """What lies before the whole line is its own last point, and after it its first."""
    kept = 1.0 - whole[THROUGH]
    scale = 1.0 / (kept * kept - whole[FIRST_ECHO] * whole[LAST_ECHO])
    ends[0] = (kept * whole[LAST] + whole[LAST_ECHO] * whole[FIRST]) * scale
    ends[1] = (kept * whole[FIRST] + whole[FIRST_ECHO] * whole[LAST]) * scale


@formula
def divide(
    left: Vectors, right: Vectors, ends: Vectors, left_ends: Vectors, right_ends: Vectors
) -> None:
    last, first = left[LAST] + left[THROUGH] * ends[0], right[FIRST] + right[THROUGH] * ends[1]
    last = (last + left[LAST_ECHO] * first) / (1.0 - left[LAST_ECHO] * right[FIRST_ECHO])
    left_ends[0], left_ends[1] = ends[0], first + right[FIRST_ECHO] * last
    right_ends[0], right_ends[1] = last, ends[1]


@formula
def _at(pieces: Pieces, level: int, part: int, offset: int) -> Vectors:
    return vectors(pieces.work) + (pieces.levels[level][part] + offset)


@inline
def solve(post: Post, lines: Lines, h: float) -> None:
    """From the top, each level but 0 has an exchange for the way up and one for the way down."""
    pieces, step, n = lines.pieces, lines.step, lines.points
    D, r = vectors(lines.diffusivity), vectors(lines.source)
    levels, top = pieces.levels, len(pieces.levels) - 1
    for k in range(levels[0, COUNT]):
        first = lines.starts[k]
        summarise(D + first, r + first, step, n, h, _at(pieces, 0, WHOLE, SUMMARY * k))
    for level in range(1, top + 1):
        messages.swap(post, lines.first_exchange + 2 * (top - level))
        for k in range(0, SUMMARY * levels[level, COUNT], SUMMARY):
            halves = _at(pieces, level, LEFT, k), _at(pieces, level, RIGHT, k)
            merge(halves[0], halves[1], _at(pieces, level, WHOLE, k))
    for k in range(levels[top, COUNT]):
        close_ring(_at(pieces, top, WHOLE, SUMMARY * k), _at(pieces, top, WHOLE_ENDS, ENDS * k))
    for level in range(top, 0, -1):
        for k in range(levels[level, COUNT]):
            divide(
                _at(pieces, level, LEFT, SUMMARY * k),
                _at(pieces, level, RIGHT, SUMMARY * k),
                _at(pieces, level, WHOLE_ENDS, ENDS * k),
                _at(pieces, level, LEFT_ENDS, ENDS * k),
                _at(pieces, level, RIGHT_ENDS, ENDS * k),
            )
        messages.swap(post, lines.first_exchange + 2 * (top - level) + 1)
    for k in range(levels[0, COUNT]):
        first, ends = lines.starts[k], _at(pieces, 0, WHOLE_ENDS, ENDS * k)
        substitute(D + first, r + first, step, n, h, ends, vectors(lines.scratch))
