"""The equation of state: an ideal gas, or any other as a table of its Helmholtz free energy F.

The table is a bicubic spline of f = F / T against a = ln T and b = ln rho. Everything is found by
differentiating that one function, so the identities of thermodynamics hold exactly, and no cycle
of compression can make or lose heat that the true gas would not. With subscripts for derivatives,

    p = rho T f_b,    e = -T f_a,    c_v = -(f_a + f_aa),    dp/dT = rho (f_b + f_ab).

Look-ups are in double precision, since a perturbation is a small difference of two of them.
"""

from __future__ import annotations

from typing import Any, TypeAlias

from kappadns.solver.kernels import layout
from kappadns.solver.kernels.compiler.jit import inline
from kappadns.solver.kernels.compiler.simd import Vec, log, to_double
from kappadns.solver.kernels.compiler.tracing import formula
from kappadns.solver.kernels.conduction.cubics import Bicubic
from kappadns.solver.kernels.layout import Gas, Subdomain
from kappadns.solver.kernels.slots import Reference
from kappadns.solver.kernels.stencils import Block

# What the equations need of the gas at a point: an `IdealState`, or a block's `Thermal` slots.
GasState: TypeAlias = Any


class IdealState:
    """In units of c_p."""

    def __init__(self, gas: Gas, block: Block) -> None:
        self._gas, self._block = gas, block
        self.inverse_c_v, self.gamma3_minus_1 = gas.gamma, gas.gamma - 1

    @property
    def pressure1(self) -> Vec:
        block = self._block
        return self._gas.gas_constant * (block.T1 + block.rho1 * block.T)

    @property
    def sound_speed_squared(self) -> Vec:
        return self.gamma3_minus_1 * self._block.T


def state_of(gas: Gas, block: Block) -> GasState:
    return IdealState(gas, block) if gas.free_energy is None else block.thermal


@formula
def is_tabulated(domain: Subdomain) -> bool:
    return domain.gas.free_energy is not None


def tabulate_equilibrium(domain: Subdomain, reference: Reference) -> None:
    if (table := domain.gas.free_energy) is not None:
        f = Bicubic(table, log(reference.T0), reference.rho0_coordinate)
        reference.gas_constant0, reference.energy0 = f(0, 1), -reference.T0 * f(1, 0)


@formula
def _store_log_density(domain: Subdomain, index: int, k: int) -> None:
    """ln(rho / rho0), in the slot of the pressure."""
    if domain.gas.free_energy is not None:
        block = Block(domain, index, k)
        block.thermal.pressure1 = log(1.0 + to_double(block.rho1))


@formula
def _store_state(domain: Subdomain, index: int, k: int, with_sound: bool) -> None:
    if (table := domain.gas.free_energy) is None:
        return
    block, reference = Block(domain, index, k), layout.reference_at(domain, k)
    thermal, rho1, T1 = block.thermal, to_double(block.rho1), to_double(block.T1)
    T, R0 = reference.T0 + T1, reference.gas_constant0
    f = Bicubic(table, log(T), reference.rho0_coordinate + to_double(thermal.pressure1))
    R, inverse_c_v = f(0, 1), -1.0 / (f(1, 0) + f(2, 0))
    by_T = R + f(1, 1)
    thermal.pressure1 = R0 * (T1 + rho1 * T) + (T + rho1 * T) * (R - R0)
    thermal.inverse_c_v, thermal.gamma3_minus_1 = inverse_c_v, by_T * inverse_c_v
    if with_sound:
        thermal.sound_speed_squared = T * (R + f(0, 2) + by_T * (by_T * inverse_c_v))


@inline
def update_row(
    domain: Subdomain, first: int, k: int, edge: int, skipped: int, with_sound: bool
) -> None:
    """Look up the state of a row and of `edge` ghosts at each end, but for its first `skipped`.

    It takes two passes, since one would be a long chain of dependent operations.
    """
    for i in range(-edge, domain.row_length + edge - skipped):
        _store_log_density(domain, first + (i if i < 0 else i + skipped), k)
    for i in range(-edge, domain.row_length + edge - skipped):
        if with_sound:
            _store_state(domain, first + (i if i < 0 else i + skipped), k, True)
        else:
            _store_state(domain, first + (i if i < 0 else i + skipped), k, False)


def _free_energy(domain: Subdomain, block: Block, k: int) -> tuple[Vec, Bicubic]:
    """T and f."""
    assert domain.gas.free_energy is not None
    reference = layout.reference_at(domain, k)
    T, log_rho1 = reference.T0 + to_double(block.T1), log(1.0 + to_double(block.rho1))
    return T, Bicubic(domain.gas.free_energy, log(T), reference.rho0_coordinate + log_rho1)


def energy1(domain: Subdomain, block: Block, k: int) -> Vec:
    """The perturbation of a tabulated gas's e, in double."""
    T, f = _free_energy(domain, block, k)
    return -T * f(1, 0) - layout.reference_at(domain, k).energy0


def enthalpy(domain: Subdomain, block: Block, k: int) -> Vec:
    """e + p / rho, in double."""
    if domain.gas.free_energy is None:
        return to_double(block.T)
    T, f = _free_energy(domain, block, k)
    return T * (f(0, 1) - f(1, 0))
