"""Finding modes: a coarse spectrum proposes them, and finer meshes confirm or drop them."""

from __future__ import annotations

import cmath
import math
import numbers

import numpy as np

from lsa import checks
from lsa.eigenmode import Mode
from lsa.equations import element_matrices
from lsa.errors import LayerError
from lsa.layer import Layer
from lsa.matrices import Matrices
from lsa.solution import Solution
from lsa.structure import equilibrium

# Numbers of elements. Successive meshes have mostly different edges and Gauss points, so that
# they cannot agree by overlooking the same feature.
LADDER = (4, 6, 9, 14, 21, 32, 48, 72, 108, 162, 243)
_QZ_LADDER = LADDER[1:5]
MOST_MODES = 60
# These three are relative to 1 + |eigenvalue|.
_CONVERGED = 1e-11
_RESOLVED = 1e-5
_SAME_MODE = 1e-3
_UNKNOWN = complex(math.nan, math.nan)


class Problem:
    """One layer and wavenumber, at whichever resolutions turn out to be needed."""

    def __init__(self, layer: Layer, kx: float) -> None:
        self.kx = checks.number("kx", kx, lambda x: 0 <= x <= 1e6, "a number from 0 to 1e6")
        self.layer, self._equilibrium = layer, equilibrium(layer)
        self._matrices: dict[int, Matrices] = {}

    def assemble(self, *counts: int) -> None:
        """Make the matrices with these numbers of elements, which is quicker together."""
        meshes = [self._equilibrium._mesh(count) for count in counts]
        blocks = element_matrices(self._equilibrium, self.kx, meshes)
        for count, edges, (force, inertia) in zip(counts, meshes, blocks, strict=True):
            self._matrices[count] = Matrices(self._equilibrium, self.kx, edges, force, inertia)

    def matrices(self, elements: int) -> Matrices:
        if elements not in self._matrices:
            self.assemble(elements)
        return self._matrices[elements]

    def refine(self, solution: Solution, order: int | None, tolerance: float = 0.0) -> Mode:
        """Climb the ladder until the eigenvalue changes by less than `tolerance`."""
        error, scale = math.inf, 1 + abs(solution.eigenvalue)
        goal = max(tolerance, _CONVERGED * scale)
        for elements in LADDER[LADDER.index(solution.elements) + 1 :]:
            finer = self.matrices(elements).polish(solution.eigenvalue, goal / 100)
            if finer is None:
                break
            # Until the goal is met convergence may be erratic, as it is for a noisy table, and
            # one small change may be luck.
            change = abs(finer.eigenvalue - solution.eigenvalue)
            error = change if change <= goal or math.isinf(error) else max(change, error / 2)
            solution = finer
            if error <= goal:
                break
        if error > max(goal, _RESOLVED * scale):
            return self.unresolved(order, error)
        error = max(error, 1e-13 * scale)
        return Mode(self.layer, order, self.kx, solution.eigenvalue, error, solution)

    def radial_order(self, solution: Solution) -> int | None:
        return round(solution.nodes) if not self.kx and solution.is_acoustic() else None

    def unresolved(self, order: int | None, error: float = math.inf) -> Mode:
        return Mode(self.layer, order, self.kx, _UNKNOWN, error, None)

    def ordered(self, orders: range) -> list[Mode]:
        """The modes of these orders, from the coarsest spectrum that has them all right."""
        best = [self.unresolved(order) for order in orders]
        for elements in _QZ_LADDER:
            if 3 * elements < orders.stop:
                continue
            propose = self._least_damped if self.kx else self._acoustic
            proposed = propose(elements, orders.stop)
            found = [
                self.refine(proposed[order], order)
                if order < len(proposed)
                else self.unresolved(order)
                for order in orders
            ]
            best = max(found, best, key=lambda modes: sum(one.resolved for one in modes))
            if len(proposed) == orders.stop:
                break
        return best

    def _acoustic(self, elements: int, count: int) -> list[Solution]:
        """Radial modes by rising frequency, for as long as their nodes bear out their rank."""
        values = self.matrices(elements).eigenvalues()
        # No sound is much slower than isothermal sound at the top, where the layer is coolest.
        slowest = 0.1 * math.pi * math.sqrt(self.layer.gas_constant)
        values = values[values.imag > np.maximum(slowest, 0.1 * np.abs(values.real))]
        found: list[Solution] = []
        for value in values[np.argsort(values.imag)]:
            solution = self.matrices(elements).polish(value)
            if solution is None or not solution.is_acoustic():
                continue
            solution = self._confirm(value, elements)
            if solution is None or not -0.6 < solution.nodes - len(found) < 0.9:
                break
            found.append(solution)
            if len(found) == count:
                break
        return found

    def _least_damped(self, elements: int, count: int) -> list[Solution]:
        """Non-radial modes by falling growth rate, up to the first that a finer mesh moves."""
        values = self.matrices(elements).eigenvalues()
        found: list[Solution] = []
        for value in values[np.argsort(-values.real)][:count]:
            solution = self._confirm(value, elements)
            # Slow modes crowd together, so a move is also judged against the nearest neighbour.
            gap = np.partition(np.abs(values - value), 1)[1]
            if solution is None or abs(solution.eigenvalue - value) > 0.1 * gap:
                break
            found.append(solution)
        return sorted(found, key=lambda solution: -solution.eigenvalue.real)

    def _confirm(self, value: complex, elements: int) -> Solution | None:
        finer = self.matrices(LADDER[LADDER.index(elements) + 1]).polish(value)
        if finer is None or abs(finer.eigenvalue - value) > _SAME_MODE * (1 + abs(value)):
            return None
        return finer


def modes(layer: Layer, kx: float = 0.0, count: int = 5) -> list[Mode]:
    """The first `count` modes: radial ones by order, non-radial ones least damped first.

    Those that cannot be resolved are in the list too, with `resolved` false.
    """
    count = checks.whole("count", count, 1)
    if count > MOST_MODES:
        raise LayerError(f"count = {count} is too many. Ask for at most {MOST_MODES} modes.")
    return Problem(layer, kx).ordered(range(count))


def mode(layer: Layer, order: int = 0, kx: float = 0.0) -> Mode:
    """One of `modes`. Raises UnresolvedError if it cannot be resolved."""
    order = checks.whole("order", order, 0)
    if order >= MOST_MODES:
        raise LayerError(f"order = {order} is too high. Give an order below {MOST_MODES}.")
    (found,) = Problem(layer, kx).ordered(range(order, order + 1))
    found._require()
    return found


def mode_near(layer: Layer, guess: complex, kx: float = 0.0) -> Mode:
    """The mode of any kind nearest to `guess`, by shift-invert Arnoldi.

    Its `order` is None unless it is a radial acoustic mode. Raises UnresolvedError.
    """
    if not (isinstance(guess, numbers.Complex) and cmath.isfinite(guess)):
        raise LayerError(f"guess = {guess!r} cannot be used. Give growth_rate + 1j * frequency.")
    problem = Problem(layer, kx)
    matrices = problem.matrices(LADDER[5])
    nearest = matrices.nearest(complex(guess), 1)
    solution = matrices.polish(nearest[0]) if nearest.size else None
    if solution is None:
        found = problem.unresolved(None)
    else:
        found = problem.refine(solution, problem.radial_order(solution))
    found._require()
    return found


def spectrum(layer: Layer, kx: float = 0.0) -> list[Mode]:
    """Every mode that QZ finds and finer meshes confirm, least damped first.

    Only radial acoustic modes have an `order`. The radial 0 is a change in the layer's mass.
    """
    problem = Problem(layer, kx)
    coarse, fine = (problem.matrices(elements) for elements in _QZ_LADDER[-2:])
    partners, values = coarse.eigenvalues(), fine.eigenvalues()
    changes = np.abs(values[:, None] - partners).min(axis=1)
    # Where eigenvalues crowd, one finds a partner by chance: the match must beat the spacing.
    gaps = np.partition(np.abs(values[:, None] - values), 1, axis=1)[:, 1]
    kept = changes < np.minimum(_SAME_MODE * (1 + np.abs(values)), 0.01 * gaps)
    found = [
        problem.refine(solution, problem.radial_order(solution), 1e-7)
        for solution in map(fine.polish, values[kept])
        if solution is not None
    ]
    return sorted((one for one in found if one.resolved), key=lambda one: -one.growth_rate)
