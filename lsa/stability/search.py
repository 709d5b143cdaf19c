"""Finding modes: QZ on a coarse mesh gives candidates, and finer meshes confirm or drop them."""

from __future__ import annotations

import cmath
import math
import numbers

import numpy as np

from lsa import checks
from lsa.arrays import Complexes
from lsa.errors import LayerError
from lsa.layer import Layer
from lsa.stability.eigenmode import Mode, ModeList
from lsa.stability.equations import element_matrices
from lsa.stability.pencil import MatrixPencil
from lsa.stability.solution import DiscreteSolution
from lsa.structure.hydrostatic import equilibrium

# Numbers of elements. Successive meshes have mostly different edges and Gauss points, so that
# they cannot agree by overlooking the same feature.
ELEMENT_COUNTS = (4, 6, 9, 14, 21, 32, 48, 72, 108, 162, 243)
_QZ_ELEMENT_COUNTS = ELEMENT_COUNTS[1:5]
MAX_MODES = 60
# These three are relative to 1 + |eigenvalue|.
_CONVERGED = 1e-11
_RESOLVED = 1e-5
_SAME_MODE = 1e-3
_UNKNOWN = complex(math.nan, math.nan)


class EigenvalueProblem:
    """One layer and wavenumber, at whichever resolutions turn out to be needed."""

    def __init__(self, layer: Layer, kx: float) -> None:
        self.kx = checks.number("kx", kx, lambda x: 0 <= x <= 1e6, "a number from 0 to 1e6")
        self.layer, self._equilibrium = layer, equilibrium(layer)
        self._pencils: dict[int, MatrixPencil] = {}

    def assemble(self, *counts: int) -> None:
        """Make the matrices with these numbers of elements, which is quicker together."""
        meshes = [self._equilibrium.mesh(count) for count in counts]
        blocks = element_matrices(self._equilibrium, self.kx, meshes)
        for count, edges, (operator, mass) in zip(counts, meshes, blocks, strict=True):
            self._pencils[count] = MatrixPencil(self._equilibrium, self.kx, edges, operator, mass)

    def pencil(self, elements: int) -> MatrixPencil:
        if elements not in self._pencils:
            self.assemble(elements)
        return self._pencils[elements]

    def refine(self, solution: DiscreteSolution, order: int | None, tolerance: float = 0.0) -> Mode:
        """Refine the mesh until the eigenvalue changes by less than `tolerance`."""
        error, scale = math.inf, 1 + abs(solution.eigenvalue)
        goal = max(tolerance, _CONVERGED * scale)
        for elements in ELEMENT_COUNTS[ELEMENT_COUNTS.index(solution.elements) + 1 :]:
            finer = self.pencil(elements).inverse_iteration(solution.eigenvalue, goal / 100)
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

    def radial_order(self, solution: DiscreteSolution) -> int | None:
        return round(solution.nodes) if not self.kx and solution.is_acoustic() else None

    def unresolved(self, order: int | None, error: float = math.inf) -> Mode:
        return Mode(self.layer, order, self.kx, _UNKNOWN, error, None)

    def modes_of_orders(self, orders: range) -> list[Mode]:
        """The modes of these orders, from the coarsest QZ spectrum that has them all."""
        best = [self.unresolved(order) for order in orders]
        for elements in _QZ_ELEMENT_COUNTS:
            if 3 * elements < orders.stop:
                continue
            search = self._least_damped if self.kx else self._acoustic
            candidates = search(elements, orders.stop)
            found = [
                self.refine(candidates[order], order)
                if order < len(candidates)
                else self.unresolved(order)
                for order in orders
            ]
            best = max(found, best, key=lambda modes: sum(one.resolved for one in modes))
            if len(candidates) == orders.stop:
                break
        return best

    def _acoustic(self, elements: int, count: int) -> list[DiscreteSolution]:
        """Radial modes by rising frequency, for as long as node count and rank agree."""
        values = self.pencil(elements).eigenvalues()
        slowest = 0.1 * self._least_frequency()
        values = values[values.imag > np.maximum(slowest, 0.1 * np.abs(values.real))]
        # How far the blurred count of nodes may lie from the rank. Between walls it errs upwards.
        fewer, more = (-0.5, 0.5) if self.layer.top == "floating" else (-0.6, 0.9)
        found: list[DiscreteSolution] = []
        for value in values[np.argsort(values.imag)]:
            solution = self.pencil(elements).inverse_iteration(value)
            if solution is None or not solution.is_acoustic():
                continue
            solution = self._confirm(value, elements)
            if solution is None or not fewer < solution.nodes - len(found) < more:
                break
            found.append(solution)
            if len(found) == count:
                break
        return found

    def _least_frequency(self) -> float:
        """About the least that the fundamental's frequency can be, from isothermal sound."""
        if self.layer.top == "floating":
            # Dunkerley's bound: 1 / omega² < ∫ (mass above z) / p dz = 1 / g.
            return math.sqrt(self.layer.gravity)
        return math.pi * math.sqrt(self.layer.gas_constant)  # sound is slowest at the cool top

    def _least_damped(self, elements: int, count: int) -> list[DiscreteSolution]:
        """Non-radial modes by falling growth rate, up to the first that a finer mesh moves."""
        values = self.pencil(elements).eigenvalues()
        found: list[DiscreteSolution] = []
        for value in values[np.argsort(-values.real)][:count]:
            solution = self._confirm(value, elements)
            # Slow modes crowd together, so a move is also judged against the nearest neighbour.
            gap = np.partition(np.abs(values - value), 1)[1]
            if solution is None or abs(solution.eigenvalue - value) > 0.1 * gap:
                break
            found.append(solution)
        return sorted(found, key=lambda solution: -solution.eigenvalue.real)

    def _confirm(self, value: complex, elements: int) -> DiscreteSolution | None:
        """The mode on the next finer mesh, unless its eigenvalue moves there."""
        more_elements = ELEMENT_COUNTS[ELEMENT_COUNTS.index(elements) + 1]
        finer = self.pencil(more_elements).inverse_iteration(value)
        if finer is None or abs(finer.eigenvalue - value) > _SAME_MODE * (1 + abs(value)):
            return None
        return finer


def modes(layer: Layer, kx: float = 0.0, count: int = 5) -> list[Mode]:
    """The first few modes of a layer.

    Parameters
    ----------
    layer : Layer
        The gas and its conductivity.
    kx : float
        The horizontal wavenumber; 0 for radial modes.
    count : int
        How many, up to `MAX_MODES`, which is 60.

    Returns
    -------
    list of Mode
        Radial acoustic modes by their number of nodes, or non-radial ones of every kind, least
        damped first. Any that do not converge are there too, with `resolved` false. A notebook
        shows the list as a table.

    Raises
    ------
    LayerError
        If an argument is out of range, or the layer has no equilibrium.
    """
    count = checks.integer("count", count, 1)
    if count > MAX_MODES:
        raise LayerError(f"count = {count} is too many. Ask for at most {MAX_MODES} modes.")
    return ModeList(EigenvalueProblem(layer, kx).modes_of_orders(range(count)))


def mode(layer: Layer, order: int = 0, kx: float = 0.0) -> Mode:
    """One mode of a layer.

    Parameters
    ----------
    layer : Layer
        The gas and its conductivity.
    order : int
        Its place in the list that `modes` gives.
    kx : float
        The horizontal wavenumber; 0 for radial modes.

    Returns
    -------
    Mode
        Resolved.

    Raises
    ------
    LayerError
        If an argument is out of range, or the layer has no equilibrium.
    UnresolvedError
        If the mode does not exist, or does not converge.
    """
    order = checks.integer("order", order, 0)
    if order >= MAX_MODES:
        raise LayerError(f"order = {order} is too high. Give an order below {MAX_MODES}.")
    (found,) = EigenvalueProblem(layer, kx).modes_of_orders(range(order, order + 1))
    found._resolved_solution()
    return found


def mode_near(layer: Layer, guess: complex, kx: float = 0.0) -> Mode:
    """The mode of any kind that is nearest to a guess, by shift-invert Arnoldi.

    Parameters
    ----------
    layer : Layer
        The gas and its conductivity.
    guess : complex
        growth_rate + 1j * frequency.
    kx : float
        The horizontal wavenumber; 0 for radial modes.

    Returns
    -------
    Mode
        Resolved. Its `order` is None unless it is a radial acoustic mode.

    Raises
    ------
    LayerError
        If an argument is out of range, or the layer has no equilibrium.
    UnresolvedError
        If the mode does not exist, or does not converge.
    """
    if not (isinstance(guess, numbers.Complex) and cmath.isfinite(guess)):
        raise LayerError(f"guess = {guess!r} cannot be used. Give growth_rate + 1j * frequency.")
    problem = EigenvalueProblem(layer, kx)
    pencil = problem.pencil(ELEMENT_COUNTS[5])
    nearest = pencil.nearest(complex(guess), 1)
    solution = pencil.inverse_iteration(nearest[0]) if nearest.size else None
    if solution is None:
        found = problem.unresolved(None)
    else:
        found = problem.refine(solution, problem.radial_order(solution))
    found._resolved_solution()
    return found


def spectrum(layer: Layer, kx: float = 0.0) -> list[Mode]:
    """Every mode that QZ finds and finer meshes confirm, thermal and viscous ones included.

    Parameters
    ----------
    layer : Layer
        The gas and its conductivity.
    kx : float
        The horizontal wavenumber; 0 for radial modes.

    Returns
    -------
    list of Mode
        Least damped first. Only radial acoustic modes have an `order`. The radial eigenvalue 0 is a
        change in the layer's mass.

    Raises
    ------
    LayerError
        If an argument is out of range, or the layer has no equilibrium.
    """
    problem = EigenvalueProblem(layer, kx)
    coarse, fine = (problem.pencil(elements) for elements in _QZ_ELEMENT_COUNTS[-2:])
    coarse_values, values = coarse.eigenvalues(), fine.eigenvalues()
    changes = np.abs(values[:, None] - coarse_values).min(axis=1)
    # Where eigenvalues crowd, one can match by chance: so the change must be far below the gap.
    gaps = np.partition(np.abs(values[:, None] - values), 1, axis=1)[:, 1]
    kept = changes < np.minimum(_SAME_MODE * (1 + np.abs(values)), 0.01 * gaps)
    found = [
        problem.refine(solution, problem.radial_order(solution), 1e-7)
        for solution in map(fine.inverse_iteration, values[kept])
        if solution is not None
    ]
    resolved = (one for one in found if one.resolved)
    return ModeList(sorted(resolved, key=lambda one: -one.growth_rate))


def qz_eigenvalues(layer: Layer, elements: int, kx: float = 0.0) -> Complexes:
    """All the eigenvalues on one mesh, unchecked, for studies of convergence and cost.

    Parameters
    ----------
    layer : Layer
        The gas and its conductivity.
    elements : int
        The number of spectral elements.
    kx : float
        The horizontal wavenumber; 0 for radial modes.

    Returns
    -------
    ndarray of complex
        One of each conjugate pair, in no order. Many belong to the mesh and not to the layer:
        `spectrum` leaves those out.

    Raises
    ------
    LayerError
        If an argument is out of range, or the layer has no equilibrium.
    """
    elements = checks.integer("elements", elements, 1)
    return EigenvalueProblem(layer, kx).pencil(elements).eigenvalues()
