"""What each stored array is, for plots that other programs label."""

_MEAN = "horizontal mean of "

COORDINATES = {
    "t": "time",
    "x": "horizontal position",
    "y": "horizontal position in y",
    "z": "height",
}
# The columns of series.csv in releases 1.0 and 1.1, which every later one begins with.
SERIES = (
    "t",
    "momentum_z",
    "mass",
    "kinetic_energy",
    "flux_top",
    "thermal_energy",
    "potential_energy",
    "flux_bottom",
    "ux_max",
    "uz_max",
    "dt",
)
SERIES_3D = (*SERIES, "uy_max")
SNAPSHOT = {
    "rho": "density",
    "ux": "horizontal velocity",
    "uy": "horizontal velocity in y",
    "uz": "vertical velocity",
    "T": "temperature",
    "rho0": "equilibrium density",
    "heating": "conductive rate of heating in the step before",
    "T0": "equilibrium temperature",
    "z0": "height of the grid point at rest",
}
PROFILES = {name: _MEAN + SNAPSHOT[name] for name in ("rho", "uz", "T")} | {
    "rho_ux": _MEAN + "horizontal momentum density",
    "rho_uz": _MEAN + "vertical momentum density",
    "rho_ux2": _MEAN + "density times squared horizontal velocity",
    "rho_uz2": _MEAN + "density times squared vertical velocity",
    "rho_uy": _MEAN + "momentum density in y",
    "rho_uy2": _MEAN + "density times squared velocity in y",
    "rho_T": _MEAN + "density times temperature",
    "pressure": _MEAN + "pressure, in a star",
    "rho_energy": _MEAN + "internal energy in a unit of volume, in a star",
    "flux_radiative": _MEAN + "upward radiative flux",
    "flux_enthalpy": _MEAN + "upward enthalpy flux",
    "flux_kinetic": _MEAN + "upward kinetic energy flux",
    "flux_viscous": _MEAN + "upward viscous energy flux",
    "height": "true height of the grid point, under a floating lid",
    "uz_probe": "vertical velocity at the probe's height",
}
