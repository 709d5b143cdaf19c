"""Every key of a case file: its type, limits, default and meaning."""

from __future__ import annotations

from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

import lsa


def _refuse_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("should be a number")
    return value


def _unwrap_single(value: Any) -> Any:
    return value[0] if isinstance(value, list | tuple) and len(value) == 1 else value


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _with_harmonics(value: Any) -> Any:
    if not (isinstance(value, list | tuple) and 2 <= len(value) <= 4):
        raise ValueError("should list modes")
    return (*value, 0, 0)[:4]


Number = Annotated[float, BeforeValidator(_refuse_boolean), Field(allow_inf_nan=False)]
Whole = Annotated[int, BeforeValidator(_refuse_boolean), Field(ge=0, lt=2**63)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Fraction = Annotated[Number, Field(ge=0, lt=1)]
Exponent = Annotated[Number, Field(ge=-20, le=20)]
Positives = Annotated[Positive | tuple[Positive, ...], BeforeValidator(_unwrap_single)]
Positions = Annotated[tuple[NonNegative, ...], BeforeValidator(_as_list)]
Addition = Annotated[tuple[Whole, Number, Whole, Whole], BeforeValidator(_with_harmonics)]
Fractions = Annotated[Fraction | tuple[Fraction, ...], BeforeValidator(_unwrap_single)]

_UNITS = "may be in periods, or a star's days"


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")


class LayerSection(Section):
    """The gas layer. Units: depth 1, top temperature 1, c_p = 1."""

    gravity: Positive = Field(default=7.0, description="downward acceleration g, a positive number")
    flux: Positive = Field(default=2e-2, description="radiative flux F that enters at the bottom")
    rho_top: Positive = Field(default=2.5e-3, description="equilibrium density at the top")
    viscosity: NonNegative = Field(
        default=5e-4, description="kinematic viscosity; at the top, unless the law is kinematic"
    )
    gamma: Annotated[Number, Field(gt=1)] = Field(
        default=5 / 3, description="ratio of specific heats"
    )
    bottom: Literal["flux", "gradient", "temperature"] = Field(
        default="flux",
        description="what the bottom holds: F, dT/dz as in the paper, or T",
    )
    top: Literal["wall", "floating"] = Field(
        default="wall",
        description='"floating" is a flat lid, whose weight the top\'s pressure at rest holds up',
    )
    viscosity_law: Literal["kinematic", "dynamic", "profile"] = Field(
        default="kinematic",
        description='what is constant: nu, "dynamic" rho nu, or for "profile" rho0(z) nu',
    )


class ConductivitySection(Section):
    """K: one hollow, several (give lists), a table, a Python function or an opacity table."""

    k_max: Positive = Field(
        default=1e-2, description="K far from any hollow; with an opacity, K at the top"
    )
    t_bump: Positives = Field(default=2.1, description="temperature at the centre of the hollow")
    amplitude: Fractions = Field(
        default=0.7, description="depth of the hollow as a fraction of k_max"
    )
    width: Positives = Field(default=0.4, description="half-width of the hollow in temperature")
    slope: Positives = Field(default=7.0, description="steepness of the hollow's sides")
    table: str | None = Field(
        default=None,
        description="text file with columns T and K, or rho, T and K, in place of the hollow",
        examples=["conductivity.txt"],
    )
    function: str | None = Field(
        default=None,
        description="FILE.py:NAME of a function K(T) or K(rho, T), in place of the hollow",
        examples=["law.py:conductivity"],
    )
    interpolation: Literal["shape-preserving", "linear", "spline"] = Field(
        default="shape-preserving",
        description='of ln K against ln T in a table; "spline" can ring between uneven rows',
    )
    t_range: tuple[Positive, Positive] = Field(
        default=(0.5, 10.0), description="temperatures between which `function` is sampled"
    )
    rho_range: tuple[Positive, Positive] | None = Field(
        default=None,
        description="densities likewise; if unset, 1e-3 to 1e5 times layer.rho_top",
        examples=[[1e-4, 10.0]],
    )
    opacity: str | None = Field(
        default=None,
        description="file of kappa(rho, T), in OPAL's layout or in columns, in place of the hollow",
        examples=["GN93hz"],
    )
    opacity_table: Whole | None = Field(
        default=None, description="the number of the table, in an OPAL file of many", examples=[73]
    )
    cool_opacity: str | None = Field(
        default=None,
        description="such a file for lower temperatures, which is joined to `opacity`",
        examples=["lowT_fa05_gs98_z2m2_x70.data"],
    )
    cool_opacity_table: Whole | None = Field(
        default=None, description="its number, in a file of many", examples=[1]
    )
    top_temperature: Positive | None = Field(
        default=None,
        description="of the top, in the opacity table's units: K for OPAL",
        examples=[1.2e5],
    )
    top_density: Positive | None = Field(
        default=None, description="of the top, likewise: g/cm3 for OPAL", examples=[1e-7]
    )
    density_exponent: Exponent = Field(
        default=0.0, description="a: any law is multiplied by (rho / rho_top)^a T^b"
    )
    temperature_exponent: Exponent = Field(
        default=0.0, description="b; Kramers' law has -2 and 6.5"
    )
    response: Literal["law", "diffusivity"] = Field(
        default="law",
        description='of K to the flow; "diffusivity" keeps K / rho at its value at rest',
    )


class StarSection(Section):
    """A star, whose envelope replaces [layer] and the hollow. Time is then in days."""

    mass: Positive | None = Field(default=None, description="in solar masses", examples=[0.65])
    luminosity: Positive | None = Field(
        default=None, description="in solar luminosities", examples=[50.0]
    )
    teff: Positive | None = Field(
        default=None, description="effective temperature, in K", examples=[6200.0]
    )
    hydrogen: Annotated[Number, Field(ge=0, le=1)] = Field(
        default=0.7, description="mass fraction X"
    )
    metals: Fraction = Field(default=0.02, description="mass fraction Z")
    top_temperature: NonNegative = Field(
        default=15000.0,
        description="in K, where the lid lies; 0 for the photosphere, in linear theory",
    )
    bottom_temperature: Positive = Field(
        default=2e6, description="in K, where the rigid core begins"
    )
    viscosity: NonNegative = Field(default=3e13, description="kinematic, in cm2/s")


class GridSection(Section):
    """The grid: even and periodic in x and y, with a point on each wall in z."""

    nx: Annotated[Whole, Field(ge=1)] = Field(
        default=16, description="columns; 1 gives a radial run"
    )
    ny: Annotated[Whole, Field(ge=1)] = Field(
        default=1, description="rows of columns; above 1, the run is three-dimensional"
    )
    nz: Annotated[Whole, Field(ge=16)] = Field(
        default=201, description="points in height, at least 16"
    )
    lx: Positive = Field(default=1.0, description="width of the box")
    ly: Positive | None = Field(
        default=None, description="its width in y; lx if unset", examples=[1.0]
    )
    shock_viscosity: NonNegative = Field(
        default=1.0,
        description="strength of the viscosity that acts in unresolved shocks only; 0 for none",
    )
    stretch: Literal["none", "walls", "top"] = Field(
        default="none", description="where the points in z crowd, by a smooth map"
    )
    stretch_ratio: Annotated[Number, Field(ge=1, le=100)] = Field(
        default=4.0, description="the largest spacing in z over the smallest, if they crowd"
    )
    precision: Literal["double", "single"] = Field(
        default="double",
        description="of the arithmetic; single is about twice as fast, and may change on resuming",
    )

    @property
    def shape(self) -> tuple[int, ...]:
        """(nx, nz), or (nx, ny, nz) in three dimensions."""
        return (self.nx, self.ny, self.nz) if self.ny > 1 else (self.nx, self.nz)

    @property
    def box(self) -> tuple[float, ...]:
        """The width along each horizontal axis of `shape`."""
        return (self.lx, self.ly or self.lx)[: len(self.shape) - 1]


class TimeSection(Section):
    """Time stepping."""

    end: Positive = Field(
        default=50.0, description=f"when to stop ({_UNITS}); raise it to extend a finished run"
    )
    step: Literal["courant", "longest"] = Field(
        default="courant",
        description='"longest" is near the limit of stability; giving cfl or dt cancels it',
    )
    cfl: Positive = Field(default=0.4, description="Courant number of the adaptive step")
    dt: Positive | None = Field(
        default=None,
        description=f"a fixed step, in place of the adaptive one; {_UNITS}",
        examples=[1e-3],
    )
    diffusion: Literal["adi", "adi-split", "explicit"] = Field(
        default="adi",
        description='"adi-split" is the paper\'s splitting; "explicit" has no implicit solve',
    )


class InitialSection(Section):
    """What is added to the equilibrium at t = 0."""

    order: Whole = Field(
        default=0, description="which eigenmode; from the least damped if a harmonic is above 0"
    )
    harmonic: Whole = Field(default=0, description="the mode has kx = 2 pi harmonic / lx")
    harmonic_y: Whole = Field(default=0, description="and ky = 2 pi harmonic_y / ly")
    amplitude: NonNegative = Field(default=1e-4, description="the mode's peak |uz|; 0 for none")
    mixture: tuple[Addition, ...] = Field(
        default=(),
        description="modes to add, as [[order, amplitude], ...]; each may go on with its harmonics",
    )
    noise: NonNegative = Field(default=0.0, description="standard deviation of a random velocity")
    seed: Whole = Field(
        default=0, description="of the noise, which is the same on any number of ranks"
    )
    snapshot: str | None = Field(
        default=None,
        description="snapshot, checkpoint, or run for its latest state, in place of the mode",
        examples=["runs/coarse"],
    )


class OutputSection(Section):
    """Intervals in simulated time; 0 turns one off."""

    series: NonNegative = Field(default=0.02, description=f"rows of series.csv; {_UNITS}")
    profiles: NonNegative = Field(
        default=0.05, description=f"horizontal means against height; {_UNITS}"
    )
    snapshots: NonNegative = Field(
        default=10.0, description=f"whole fields, also written at the end; {_UNITS}"
    )
    slices: NonNegative = Field(
        default=1.0, description=f"planes of a 3-D run, as listed below; {_UNITS}"
    )
    slice_x: Positions = Field(default=(0.0,), description="x of each vertical y-z plane")
    slice_y: Positions = Field(default=(0.0,), description="y of each vertical x-z plane")
    slice_z: Positions | None = Field(
        default=None,
        description="heights of horizontal planes; if unset, mid-way through any convective zone",
        examples=[[0.5, 0.9]],
    )
    precision: Literal["double", "single"] = Field(
        default="double", description="of snapshots and slices; checkpoints are always double"
    )
    checkpoints: NonNegative = Field(
        default=10.0, description=f"restart files, also written at a stop; {_UNITS}"
    )
    checkpoint_minutes: NonNegative = Field(
        default=15.0, description="longest wall-clock time between checkpoints"
    )


class ParallelSection(Section):
    """How ranks share the work. It may change on resuming."""

    sweep: Literal["auto", "transpose", "partitioned"] = Field(
        default="auto",
        description='of the implicit solve in x and y; "auto" transposes on up to 16 ranks',
    )
    ranks_x: Whole = Field(default=0, description="ranks along x; 0 lets the run choose")
    ranks_y: Whole = Field(default=0, description="ranks along y; 0 lets the run choose")


SECTIONS: dict[str, type[Section]] = {
    "layer": LayerSection,
    "conductivity": ConductivitySection,
    "star": StarSection,
    "grid": GridSection,
    "time": TimeSection,
    "initial": InitialSection,
    "output": OutputSection,
    "parallel": ParallelSection,
}
KEYS = {
    f"{name}.{key}": field
    for name, section in SECTIONS.items()
    for key, field in section.model_fields.items()
}
# Laws that are formulas: frozen dataclasses, each of whose fields is a key of [conductivity].
# A case without a table uses the last of them whose keys all have values.
ANALYTIC_LAWS: tuple[type, ...] = (lsa.Hollow,)
# They also take text with a unit, which `Case.replace` turns into a number.
TIME_KEYS = (
    "time.end",
    "time.dt",
    *(f"output.{name}" for name in ("series", "profiles", "snapshots", "slices", "checkpoints")),
)
PATH_KEYS = (
    "conductivity.table",
    "conductivity.function",
    "conductivity.opacity",
    "conductivity.cool_opacity",
    "initial.snapshot",
)

# Each built-in case is its departures from the defaults.
BUILT_IN: dict[str, dict[str, Any]] = {
    "cepheid": {},
    "cold": {"conductivity.t_bump": 2.8},
    "hot": {"conductivity.t_bump": 1.7},
    "convective": {
        "layer.gravity": 8.0,
        "layer.flux": 4.5e-2,
        "layer.rho_top": 1e-2,
        "conductivity.t_bump": 3.0,
        "conductivity.width": 0.5,
        "conductivity.slope": 4.4,
        "grid.nx": 128,
        "grid.nz": 128,
        "grid.lx": 2.0,
        "time.step": "longest",
        "initial.noise": 1e-4,
    },
    "quenched": {
        "layer.gravity": 12.0,
        "layer.flux": 4.5e-2,
        "layer.rho_top": 1e-2,
        "layer.viscosity": 2.5e-4,
        "conductivity.k_max": 5e-3,
        "conductivity.t_bump": 6.0,
        "conductivity.width": 1.5,
        "conductivity.slope": 1.1,
        "grid.nx": 256,
        "grid.nz": 128,
        "grid.lx": 2.0,
        "time.end": 200.0,
        "time.step": "longest",
        "initial.amplitude": 0.02,
        "initial.noise": 1e-3,
    },
    # Anders & Brown's (2017) layer with epsilon = 0.5 and a Rayleigh number of 46.4.
    "polytrope": {
        "layer.gravity": 15.2684295,
        "layer.flux": 3.39217456,
        "layer.rho_top": 1.0,
        "layer.viscosity": 0.444338372,
        "layer.bottom": "temperature",
        "layer.viscosity_law": "profile",
        "conductivity.k_max": 0.177735349,
        "conductivity.amplitude": 0.0,
        "conductivity.response": "diffusivity",
        "grid.nx": 48,
        "grid.nz": 32,
        "grid.lx": 4.0,
        "time.end": 100.0,
        "time.step": "longest",
        "initial.amplitude": 0.0,
        "initial.noise": 1e-3,
        "output.series": 0.1,
        "output.profiles": 0.1,
        "output.snapshots": 5.0,
    },
    "rr-lyrae": {
        "star.mass": 0.65,
        "star.luminosity": 50.0,
        "star.teff": 6200.0,
        "grid.nx": 1,
        "grid.nz": 129,
        "grid.lx": 0.5,
        "time.end": 15.0,
        "time.step": "longest",
        "initial.amplitude": 1e-2,
        "initial.noise": 1e-4,
        "output.profiles": 0.02,
        "output.snapshots": 5.0,
        "output.checkpoints": 5.0,
    },
}
