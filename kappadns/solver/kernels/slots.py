"""What each position in the kernels' arrays holds."""

from __future__ import annotations

from kappadns.solver.kernels.compiler.records import Record, Slot, SlotArray

# The evolved fields of a block: rho1 = rho / rho0 - 1, T1 = T - T0, uz, ux and, in 3-D only, uy.
RHO_PERTURBATION, T_PERTURBATION, UZ, UX, UY = range(5)
HORIZONTAL_VELOCITY = (UX, UY)


class Thermal(Record):
    """What heat conduction keeps for each block, between the parts of a step."""

    heating = Slot()  # dT/dt by conduction, as the explicit stages are given it
    # At the start of the step:
    old_T1 = Slot()
    potential1 = Slot()  # the perturbation of the Kirchhoff potential
    conductivity1 = Slot()  # that of the potential's slope in T
    # This and the rest are allocated only for K(rho, T): see `conductivity_weight.py`.
    weight1 = Slot()
    # These are allocated only for a tabulated gas, and are of the present stage: see `gas.py`.
    pressure1 = Slot()  # (p - p0) / rho0
    inverse_c_v = Slot()
    gamma3_minus_1 = Slot()
    sound_speed_squared = Slot()  # of the start of the step only

    # The implicit solve does not need two of those, and borrows their slots. Slots of its own would
    # be two more arrays to stream.
    inverse_capacity = conductivity1
    heating_offset = heating  # the part of the next carried heating that is known before it


class Background(Record):
    """Functions of height alone. Under a floating lid, that is the height at rest."""

    rho0 = Slot()
    T0 = Slot()
    dlnrho0_dz = Slot()
    dT0_dz = Slot()
    conductivity0 = Slot()
    inverse_rho0 = Slot()
    upwind_coefficient = Slot()  # on the face above; 0 where the stencil would cross a wall
    rho0_below = Slot()  # on the faces either side; 0 beyond a wall
    rho0_above = Slot()
    inverse_cell_height = Slot()  # 1 / quadrature weight
    uz_mask = Slot()  # 0 where a wall fixes uz, else 1
    T_mask = Slot()  # 0 where a wall fixes T, else 1
    at_bottom = Slot()  # 1 on that wall, else 0
    at_top = Slot()
    neumann_weight = Slot()  # what a unit slope at the bottom adds to the second derivative
    # The kinematic viscosity at rest is one of these, by its law, and the other is 0.
    fixed_nu = Slot()
    nu0_of_fixed_mu = Slot()  # where the dynamic viscosity mu = rho nu is what is fixed
    dlnmu0_dz = Slot()
    inverse_spacing = Slot()  # in z
    duz_dz_weights = SlotArray(7)  # those of D_DZ_OF_UZ, away from the walls
    # For K(rho, T): see `conductivity_weight.py`.
    weight0 = Slot()
    dlnweight0_dz = Slot()
    d2lnweight0_dz2 = Slot()
    # Under a floating lid: see `geometry/lid.py`.
    lift = Slot()  # how far a point rises, for each unit that the lid does
    implicit_neumann_weight = Slot()  # as `neumann_weight`, for the implicit solve's difference
    diffusivity1 = Slot()  # if K / rho is fixed in height, its relative change from that rise


class _Uncurved:
    """What a `ShellMetric` has, and a plane layer has no need of."""

    area = inverse_area = inverse_area0 = inverse_width = 1
    curvature = jacobian_slope = flux_spreading = 0


class Metric(Record, _Uncurved):
    """The moving grid at one time: all that the equations know of it. See `geometry/lid.py`.

    Its Jacobian J is the derivative of a point's height by its height at rest.
    """

    lid_velocity = Slot()
    bottom_slope = Slot()  # what the potential's perturbation needs there, to offset the stretching
    bottom_slope_change = Slot()  # at mid-step, that is the step's first, and this is the rest
    jacobian = Slot()
    inverse_jacobian = Slot()
    expansion_rate = Slot()  # dln(V)/dt, of a cell's volume V
    unbalanced_gravity = Slot()  # what the equilibrium's pressure, once stretched, does not hold up
    # V over that which the stage will reach, of the state a stage ago and of the present one.
    earlier_over_next = Slot()
    present_over_next = Slot()


class ShellMetric(Metric):
    """That of one level of a spherical shell. Areas are over that of the lid at rest."""

    area = Slot()
    inverse_area = Slot()
    inverse_area0 = Slot()  # at rest
    inverse_width = Slot()  # the factor of a horizontal derivative
    curvature = Slot()  # one over the radius
    jacobian_slope = Slot()  # dln(J)/dz
    flux_spreading = Slot()  # dln(m)/dz, where the grid's motion multiplies the luminosity by m
    supported_gravity = Slot()  # what the equilibrium's pressure, once stretched, holds up


class ShellLevel(Record):
    """What a `ShellMetric` is made from. Derivatives are by the height at rest."""

    radius0 = Slot()
    inverse_radius0 = Slot()
    gravity0 = Slot()
    attraction = Slot()  # 4 pi G times the cell's mass at rest; 0 past the top
    lift_slope = Slot()
    lift_slope2 = Slot()  # the second derivative


class FixedMetric(_Uncurved):
    """Under a wall. The whole numbers 0 and 1 leave no arithmetic behind."""

    lid_velocity = bottom_slope = bottom_slope_change = expansion_rate = unbalanced_gravity = 0
    jacobian = inverse_jacobian = earlier_over_next = present_over_next = 1


# The lid's motion.
LID_VALUES = 9
(
    HEIGHT,
    VELOCITY,
    EARLIER_HEIGHT,  # a stage ago
    EARLIER_VELOCITY,
    NEXT_HEIGHT,  # after this stage
    START_HEIGHT,  # of the step
    MID_STEP_HEIGHT,
    SQUARE_RATE,  # the rates of change that this stage gives to the height's square and cube
    CUBE_RATE,
) = range(LID_VALUES)


class Reference(Record):
    """The equilibrium, where a perturbation is found by subtracting it. Always in double."""

    T0 = Slot()
    potential0 = Slot()  # the Kirchhoff potential of T0
    slope0 = Slot()  # its slope, for each interval of its table
    # For K(rho, T):
    rho0_coordinate = Slot()  # in the tables: its eighth root or, for a tabulated gas, logarithm
    weight0 = Slot()
    inverse_weight0 = Slot()
    z = Slot()  # at rest
    # For a tabulated gas:
    gas_constant0 = Slot()  # p / (rho T)
    energy0 = Slot()


# Derivatives in z near a wall. D_DZ_OF_UZ is D_DZ(rho0 uz) / rho0 - uz dln(rho0)/dz: see
# `equations.py`. On a wall itself, D2_DZ2 takes the slope to be zero.
WALL_OPERATORS = 3
D_DZ, D_DZ_OF_UZ, D2_DZ2 = range(WALL_OPERATORS)

# Maxima over the whole layer, shared by the one reduction of a step. The last three belong to
# the caller, whose votes (to stop, say) thus cost no reduction of their own.
MAXIMA = 13
(
    RHO_PERTURBATION_MAX,
    T_MAX,
    UZ_MAX,
    UX_MAX,
    UY_MAX,
    DIFFUSIVITY_MAX,
    NU_MAX,
    STEP_RATE_MAX,  # one over the longest stable step, if `step_limit.py` is in use
    CROSSING_RATE_MAX,  # of a cell by sound and the flow, for a tabulated gas
    FAULT,
    STOP_VOTE,
    CHECKPOINT_VOTE,
    COST_VOTE,
) = range(MAXIMA)
FIELD_MAXIMA = (RHO_PERTURBATION_MAX, T_MAX, UZ_MAX, UX_MAX, UY_MAX)  # in the order of the fields
HORIZONTAL_SPEED_MAXIMA = (UX_MAX, UY_MAX)
