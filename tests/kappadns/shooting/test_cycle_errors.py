"""A cycle's error estimates cover the difference from a much finer grid."""

import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import kappadns
import lsa
from kappadns import NoCycleError, load_case
from kappadns.shooting import api, refinement, stability
from kappadns.shooting.period import PeriodMap
from kappadns.shooting.solving import newton
from kappadns.solver.state import STATE_UZ

# The peak momentum on 385 points, with the error of the linear growth rate taken out.
FIXED_BOTTOM_PEAK, BLUE_EDGE_PEAK = 0.004552, 0.0010254


@pytest.fixture(scope="module")
def coarse(fixed_bottom):
    return kappadns.cycle(load_case("cepheid", fixed_bottom | {"grid.nz": 81}))


@given(st.floats(1, 8), st.floats(-1, 1), st.floats(-1, 1), st.integers(30, 500))
def test_any_order_of_convergence_from_the_first_is_covered(order, constant, bias, intervals):
    """`bias` stands for the growth rate's error, which only the case's own grid has."""
    sizes = [1 + round(ratio * intervals) for ratio in (1, *refinement.REFINEMENT_RATIOS[:2])]
    base, *comparisons = (constant * (intervals / (nz - 1)) ** order for nz in sizes)
    assert (
        refinement.grid_error(base + bias, comparisons, sizes[1:], 1.0) >= abs(base + bias) - 1e-12
    )


def test_near_an_edge_a_smooth_cycle_can_be_far_off_and_says_so(coarse):
    error = coarse.momentum_max - FIXED_BOTTOM_PEAK
    assert 2 * FIXED_BOTTOM_PEAK < error < coarse.errors["momentum_max"] < 1.5 * error
    (warning,) = coarse.warnings
    assert warning.kind == "grid" and "should do" in warning and 'stretch = "walls"' in warning


@pytest.mark.parametrize("stretch", ["none", pytest.param("top", marks=pytest.mark.slow)])
def test_a_small_error_of_the_growth_rate_is_a_large_one_of_the_amplitude(stretch):
    changes = {"conductivity.t_bump": 1.8212, "grid.nz": 41, "grid.stretch": stretch}
    found = kappadns.cycle(load_case("cepheid", changes))
    error = found.momentum_max - BLUE_EDGE_PEAK
    assert 0.04 * BLUE_EDGE_PEAK < error < found.errors["momentum_max"] < 1.5 * error
    assert found.warnings[0].kind == "grid" and "should do" in found.warnings[0]


@pytest.mark.slow
def test_the_grid_that_is_advised_does_and_bears_out_every_error(coarse, fixed_bottom):
    nz = int(re.search(r"grid.nz = (\d+)", coarse.warnings[0])[1])
    fine = kappadns.cycle(load_case("cepheid", fixed_bottom | {"grid.nz": nz}), start=coarse)
    # The advice promises an amplitude to 2 %.
    assert not fine.warnings and fine.momentum_max == pytest.approx(FIXED_BOTTOM_PEAK, rel=0.02)
    for name in refinement.SCALARS:
        assert abs(getattr(coarse, name) - getattr(fine, name)) < coarse.errors[name], name
    for curve, errors in coarse.errors["light_curve"].items():
        a, b = (getattr(one.light_curve, curve) for one in (coarse, fine))
        for name, error in errors.items():
            assert abs(getattr(a, name) - getattr(b, name)) < error, (curve, name)
    for a, b, errors in zip(
        coarse.multipliers, fine.multipliers, coarse.errors["multipliers"], strict=True
    ):
        assert abs(a.growth_rate - b.growth_rate) < errors["growth_rate"], a.name


def test_a_growing_mode_of_the_grid_is_no_instability_of_the_cycle(monkeypatch):
    """The case's grid alone is given a zigzag that doubles in a period.

    The scheme's own such modes need settings so poor that the search fails.
    """
    original, nz = PeriodMap.__call__, 35

    def with_growing_zigzag(self, vector, period, steps):
        end = original(self, vector, period, steps)
        if self.grid.nz != nz:
            return end
        state = np.zeros(self.scale.shape)
        state[STATE_UZ] = (-1) ** np.arange(nz) * np.exp(-(((self.grid.z - 0.4) / 0.12) ** 2))
        zigzag = self.packed(state) / np.linalg.norm(self.packed(state))
        return end + zigzag * (zigzag @ (2 * vector - end))

    monkeypatch.setattr(PeriodMap, "__call__", with_growing_zigzag)
    found = kappadns.cycle(load_case("cepheid", {"grid.nz": nz, "conductivity.t_bump": 2.3}))
    fastest = found.multipliers[0]
    assert fastest.value == pytest.approx(2, abs=1e-6)  # the tolerance of Arnoldi's method
    assert fastest.name == stability.SPURIOUS and not fastest.physical
    assert found.stable and "would leave the cycle" in found.warnings[0]


def test_a_step_that_is_too_long_is_blamed_and_the_grid_is_not():
    case = load_case("cepheid", {"grid.nz": 65, "time.cfl": 2.5})  # twice the stable step
    with pytest.raises(NoCycleError, match=r"time step is at fault: with time.cfl = 0.4"):
        kappadns.cycle(case)


def test_convergence_in_the_last_iteration_counts(monkeypatch):
    case = load_case("cepheid", {"grid.nz": 35})
    problem = newton.ShootingProblem(PeriodMap(case), mode := lsa.mode(case.model()))
    guess = np.append(problem.eigenfunction, [mode.period, 0.01, 0.0])
    problem.choose_steps(guess)
    needed = problem.solve_at_fixed(newton.AMPLITUDE, guess, 1e-9).iterations
    monkeypatch.setattr(newton, "_MAX_ITERATIONS", needed)
    assert problem.solve_at_fixed(newton.AMPLITUDE, guess, 1e-9).residual < 1e-9


def test_a_cycle_is_found_where_the_grid_has_thirty_times_the_true_growth_rate(fixed_bottom):
    case = load_case("cepheid", fixed_bottom | {"grid.nz": 65, "grid.stretch": "top"})
    assert api.find(case, lsa.mode(case.model()))[0].residual < 1e-9
