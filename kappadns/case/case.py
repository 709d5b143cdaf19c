"""A validated case, and the rules that tie its keys together."""

from __future__ import annotations

import dataclasses
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

import lsa
from kappadns.case import advice, durations, laws, opacities, schema, stars
from kappadns.errors import InputError


class BadKeyError(InputError):
    """An input error that belongs to one key, so that a reader can add the line."""

    def __init__(self, message: str, key: str = "") -> None:
        super().__init__(message)
        self.key = key


@dataclasses.dataclass(frozen=True, kw_only=True)
class Case:
    """Everything that defines a run, with one attribute for each section of a case file.

    Get one from `load_case`. It is immutable: ``case.grid.nz`` and ``case["grid.nz"]`` read a key,
    and `replace` gives a changed copy.

    Attributes
    ----------
    layer, conductivity : section
        The gas of a plane layer, and its conductivity.
    star : section
        A star, whose envelope takes the place of that layer.
    grid, time : section
        The points of a simulation, and its steps.
    initial, output : section
        The state from which it starts, and what it stores.
    parallel : section
        How MPI ranks share it.
    """

    layer: schema.LayerSection = dataclasses.field(default_factory=schema.LayerSection)
    conductivity: schema.ConductivitySection = dataclasses.field(
        default_factory=schema.ConductivitySection
    )
    star: schema.StarSection = dataclasses.field(default_factory=schema.StarSection)
    grid: schema.GridSection = dataclasses.field(default_factory=schema.GridSection)
    time: schema.TimeSection = dataclasses.field(default_factory=schema.TimeSection)
    initial: schema.InitialSection = dataclasses.field(default_factory=schema.InitialSection)
    output: schema.OutputSection = dataclasses.field(default_factory=schema.OutputSection)
    parallel: schema.ParallelSection = dataclasses.field(default_factory=schema.ParallelSection)
    _table: laws.Tabulated | None = dataclasses.field(default=None, repr=False)
    _is_opacity: bool = dataclasses.field(default=False, repr=False)
    # A run's copy of the package's opacities. It serves only a star of the same composition.
    _packaged: opacities.Packaged | None = dataclasses.field(default=None, repr=False)

    def __getitem__(self, key: str) -> Any:
        """The value of "section.key"."""
        if key not in schema.KEYS:
            raise BadKeyError(advice.unknown_key(key), key)
        section, name = key.split(".")
        return getattr(getattr(self, section), name)

    def _repr_html_(self) -> str:
        from kappadns.case.writing import case_html  # which imports this module

        return case_html(self)

    @property
    def is_star(self) -> bool:
        """Whether the layer is a star's envelope."""
        return self.star.mass is not None

    def model(self) -> lsa.Layer:
        """The physical layer, for linear theory.

        Returns
        -------
        lsa.Layer
            That of a star is an `lsa.StellarEnvelope`.
        """
        if self.is_star:
            return stars.envelope(self.star, _opacity_of_star(self))
        section = self.conductivity
        law = self._table or laws.analytic_law(section)
        if self._is_opacity and isinstance(law, lsa.Surface):
            law = lsa.Opacity(law, self[laws.SCALING[0]], self[laws.SCALING[1]], section.k_max)
        return lsa.Layer(
            **self.layer.model_dump(),
            conductivity=law,
            density_exponent=section.density_exponent,
            temperature_exponent=section.temperature_exponent,
            conductivity_response=section.response,
        )

    def replace(self, changes: Mapping[str, Any]) -> Case:
        """Make a copy in which some keys have new values.

        A time may be text, such as "40 periods" or, for a star, "30 days". The period is that of
        linear theory after all these changes. The copy holds a plain number, which later changes
        to the layer leave as it is.

        Parameters
        ----------
        changes : mapping of str to value
            By "section.key" names. "conductivity.table" also takes an `lsa.Table` or `lsa.Surface`,
            "conductivity.opacity" an `lsa.Surface`, and "conductivity.function" a callable.

        Returns
        -------
        Case

        Raises
        ------
        InputError
            If a key is unknown, or a value cannot be used.
        """
        given = {key: _plain(value) for key, value in changes.items()}
        for key in given:
            self[key]
        times = _durations(given)
        # The bare numbers go first, so that any mistake is found before a mode is computed.
        case = self._changed(given | {key: time.number for key, time in times.items()}, given)
        for key, time in times.items():
            if time.unit == "days" and not case.is_star:
                raise BadKeyError(
                    f"{key} = {given[key]!r} is in days, which only a star has. Give a plain "
                    "number, in the layer's own unit of time, or periods.",
                    key,
                )
        counts = {k: time.number for k, time in times.items() if time.unit == "periods"}
        if not any(counts.values()):
            return case
        period = _period(case, key := next(k for k in counts if counts[k]), given[key])
        return case._changed({k: durations.multiple(n, period) for k, n in counts.items()}, given)

    def _changed(self, changes: dict[str, Any], given: Mapping[str, Any]) -> Case:
        """`replace` for times that are numbers. A message quotes the value as it was `given`."""
        law = {key: changes[key] for key in _LAW_KEYS if changes.get(key) is not None}
        if len(law) > 1:
            raise BadKeyError(f"Give {' or '.join([*law][:2])}, not both.", [*law][1])
        if law:
            changes = dict.fromkeys(_COOL_KEYS) | changes  # they belong to the table that they join
            changes |= dict.fromkeys(_LAW_KEYS) | {k: v for k, v in law.items() if type(v) is str}
        if isinstance(table := law.get(_LAW_KEYS[0]), lsa.Table):
            changes.setdefault(INTERPOLATION, table.interpolation)
        if isinstance(snapshot := changes.get("initial.snapshot"), str):
            changes["initial.snapshot"] = os.path.abspath(snapshot) if snapshot else None
        if "time.cfl" in changes or changes.get("time.step") == "longest":
            changes.setdefault("time.dt", None)
        cancels_longest = "time.cfl" in changes or changes.get("time.dt") is not None
        if cancels_longest and changes.get("time.step", "longest") == "longest":
            changes["time.step"] = "courant"
        sections = {name: self._validated(name, changes, given) for name in schema.SECTIONS}
        case = dataclasses.replace(self, **sections)
        _check_star(
            case, self, {key for key, value in (changes | law).items() if value is not None}
        )
        if any(key in changes for key in _LAW_KEYS):
            case = _with_law(case, law)
        elif self.is_star and stars.composition(case.star) != stars.composition(self.star):
            case = _with_new_composition(case, self)
        elif self._table is not None:
            for key, source in laws.READING.items():
                if case[key] != self[key]:
                    raise BadKeyError(f"Give {key} together with {source}, which it is for.", key)
        if (
            isinstance(table := case._table, lsa.Table)
            and table.interpolation != case[INTERPOLATION]
        ):
            table = lsa.Table(table.temperature, table.conductivity, case[INTERPOLATION])
            case = dataclasses.replace(case, _table=table)
        _check_together(case, self)
        return case

    def _validated(self, name: str, changes: Mapping[str, Any], given: Mapping[str, Any]) -> Any:
        section = getattr(self, name)
        mine = {key.split(".")[1]: v for key, v in changes.items() if key.startswith(f"{name}.")}
        try:
            return type(section)(**section.model_dump() | mine) if mine else section
        except ValidationError as error:
            problems = error.errors()
            field = str(problems[0]["loc"][0])
            # A number-or-list key fails once as each; the shape given picks the one that matters.
            shapes = {"float_type", "tuple_type"}
            problem = next((p for p in problems if p["type"] not in shapes), problems[0])
            key = f"{name}.{field}"
            value = given[key] if key in schema.TIME_KEYS else mine[field]
            raise BadKeyError(advice.bad_value(key, value, problem), key) from None


INTERPOLATION = "conductivity.interpolation"
_LAW_KEYS = laws.SOURCES
_COOL_KEYS = (laws.COOL_OPACITY, "conductivity.cool_opacity_table")


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    return str(value) if isinstance(value, Path) else value


def _durations(changes: Mapping[str, Any]) -> dict[str, durations.Duration]:
    found = {}
    for key in schema.TIME_KEYS:
        try:
            if time := durations.parse(changes.get(key)):
                found[key] = time
        except ValueError as error:
            raise BadKeyError(f"{key} = {changes[key]!r} {error}", key) from None
    return found


def _period(case: Case, key: str, text: str) -> float:
    layer = case.model()
    try:
        return durations.period(layer, case.initial)
    except lsa.LayerError as error:
        raise BadKeyError(
            f"{key} = {text!r} needs the period of the radial mode of initial.order, and there is "
            f"none: {error} Or give the time as a plain number.",
            key,
        ) from None


def _opacity_of_star(case: Case) -> lsa.Surface:
    if isinstance(case._table, lsa.Surface):
        return case._table
    return stars.packaged(case.star, case._packaged).table


def _with_law(case: Case, law: Mapping[str, Any]) -> Case:
    """The case with the table of the one source in `law`, or with none."""
    path, stored = case.conductivity.opacity, None
    if case.is_star and path and not any(case[key] for key in laws.OPACITY_READING):
        stored = opacities.read_packaged(path)
    if stored is None:
        table = _tabulate(*next(iter(law.items())), case) if law else None
        is_opacity = laws.OPACITY in law
        return dataclasses.replace(case, _table=table, _is_opacity=is_opacity, _packaged=None)
    if stored.composition != stars.composition(case.star):
        hydrogen, metals = stored.composition
        raise BadKeyError(
            f"{path} holds the opacities of rm-tables for hydrogen = {hydrogen:g} and metals = "
            f"{metals:g}, which this star does not have. Remove {laws.OPACITY}, to take those for "
            "its own composition.",
            laws.OPACITY,
        )
    return dataclasses.replace(case, _table=None, _is_opacity=False, _packaged=stored)


def _with_new_composition(case: Case, before: Case) -> Case:
    """The package's opacities follow a change of composition, and the user's cannot."""
    if case._table is not None:
        key = next(key for key in stars.COMPOSITION if case[key] != before[key])
        raise BadKeyError(
            f"{key} changes from {before[key]:g} to {case[key]:g}, but the case's own table of "
            f"opacities has one composition. Give {laws.OPACITY} too: a table for the new one, "
            'the same file to keep it, or "" for those of rm-tables.',
            key,
        )
    section = case.conductivity.model_copy(update={"opacity": None})
    return dataclasses.replace(case, conductivity=section)


def _tabulate(key: str, source: Any, case: Case) -> laws.Tabulated:
    try:
        table = laws.tabulate(key, source, case.conductivity, case.layer.rho_top)
        if key == laws.OPACITY and isinstance(table, lsa.Surface):
            key = laws.COOL_OPACITY
            return laws.with_cool_opacity(table, case.conductivity)
        return table
    except lsa.LayerError as error:
        raise BadKeyError(f"{key}: {error}", key) from None


def unused_keys(case: Case) -> set[str]:
    """Those that do not describe the case as it is stored: most are of another conductivity."""
    unused = {*_LAW_KEYS, *laws.READING}
    if case.time.step == "longest":
        unused.add("time.cfl")
    if case.is_star:
        return unused | {*stars.OVERRIDDEN}
    unused.update(stars.KEYS)
    if not isinstance(case._table, lsa.Table):
        unused.add(INTERPOLATION)
    unused.update(laws.ANALYTIC_KEYS)
    if case._table is None:
        unused.difference_update(laws.keys_of(laws.analytic_class(case.conductivity)))
    return unused - {"conductivity.k_max"} if case._is_opacity else unused | {*laws.SCALING}


def _check_star(case: Case, before: Case, given: set[str]) -> None:
    missing = [key for key in stars.DEFINING if case[key] is None]
    changed = [key for key in stars.KEYS if key in given and case[key] != before[key]]
    if missing and (changed or len(missing) < len(stars.DEFINING)):
        raise BadKeyError(
            f"A star needs {' and '.join(missing)} too. Set all three, or start from the built-in "
            "case rr-lyrae.",
            (*changed, *missing)[0],
        )
    if case.is_star:
        for key in stars.OVERRIDDEN:
            if key in given:
                raise BadKeyError(stars.advice_on_overridden(key), key)
        if before._table is not None and not before._is_opacity and not given & {*_LAW_KEYS}:
            raise BadKeyError(stars.advice_on_overridden(laws.TABLE), laws.TABLE)


def _check_together(case: Case, before: Case) -> None:
    for key in laws.OPACITY_READING:
        if not case._is_opacity and case[key] not in (None, before[key]):
            raise BadKeyError(f"{key} has no effect without {laws.OPACITY}. Remove it.", key)
    if not case.is_star:
        _check_law(case, before)
    _check_grid(case)


def _check_law(case: Case, before: Case) -> None:
    unused = unused_keys(case)
    for key in laws.ANALYTIC_KEYS:
        if key in unused and case[key] not in (None, before[key]):
            if case._table is None:
                raise BadKeyError(laws.advice_on_unused(key, case.conductivity), key)
            raise BadKeyError(f"{key} has no effect on a table or function. Remove it.", key)
    lengths = set()
    for key in laws.HOLLOW_KEYS:
        if isinstance(case[key], tuple):
            lengths.add(len(case[key]))
            if len(lengths) > 1 or 0 in lengths:
                raise BadKeyError(
                    f"{key} lists {len(case[key])} hollows. Give every list one value for each "
                    "hollow, or give one number for them all.",
                    key,
                )
    for key in laws.SCALING:
        if case._is_opacity and case[key] is None:
            raise BadKeyError(
                f"An opacity table needs {key}, in the table's units. Set it.", laws.OPACITY
            )
        if not case._is_opacity and case[key] not in (None, before[key]):
            raise BadKeyError(f"{key} has no effect without {laws.OPACITY}. Remove it.", key)
    if isinstance(case._table, lsa.Surface) and case[INTERPOLATION] not in (
        "shape-preserving",
        before[INTERPOLATION],
    ):
        raise BadKeyError(f"{INTERPOLATION} is for a table of T alone. Remove it.", INTERPOLATION)


def _check_grid(case: Case) -> None:
    grid = case.grid
    if grid.ny > 1 and grid.nx < 3:
        raise BadKeyError(
            f"grid.nx = {grid.nx} is too narrow for a 3-D run. Raise it to at least 3, or set "
            "grid.ny = 1.",
            "grid.nx",
        )
    for key, flat in (("grid.nx", "radial"), ("grid.ny", "2-D")):
        if case[key] == 2:
            raise BadKeyError(f"{key} = 2 is too narrow. Use 1 ({flat}) or at least 3.", key)
    for axis, width in zip("xyz", (*grid.box, 1.0) if grid.ny > 1 else (), strict=False):
        if (furthest := max(case[key := f"output.slice_{axis}"] or [0])) > width:
            raise BadKeyError(
                f"{key} has {furthest:g}, outside the box. Give positions from 0 to {width:g}, "
                "not numbers of points.",
                key,
            )


def require_case(case: object) -> None:
    if not isinstance(case, Case):
        raise InputError(f"A {type(case).__name__} is not a case. Give one from load_case.")


def identity(case: Case) -> dict[str, Any]:
    """The values that tell cases apart, as JSON holds them. A table counts by its content."""
    ignored = unused_keys(case)
    if case.is_star:
        law = laws.fingerprint(_opacity_of_star(case), True)
    elif case._table is None:
        law = f"a {laws.analytic_class(case.conductivity).__name__.lower()}"
    else:
        law = laws.fingerprint(case._table, case._is_opacity)
    values = {key: case[key] for key in schema.KEYS if key not in ignored}
    if case.grid.stretch == "none":
        values.pop("grid.stretch_ratio", None)
    values["grid.ly"] = case.grid.box[1] if case.grid.ny > 1 else None
    return {"conductivity": law} | json.loads(json.dumps(values))


def differences(old: Case | Mapping[str, Any], new: Case) -> dict[str, tuple[Any, Any]]:
    """The old and new values of each key that differs. `old` may be a stored `identity`."""
    before, after = identity(old) if isinstance(old, Case) else old, identity(new)
    if before["conductivity"].startswith("table"):
        before = {INTERPOLATION: "spline", **before}  # release 1.0.0 had no other, and no such key
    # A key that a release did not have was at its default.
    newer = {key: value for key, value in identity(Case()).items() if key not in laws.HOLLOW_KEYS}
    before = newer | dict(before)
    shared = (key for key in after if key in before)
    return {key: (before[key], after[key]) for key in shared if before[key] != after[key]}


def continuing(stored: Case, case: Case) -> Case:
    """`case`, with the spline that the stored work began with, unless it asks for straight lines.

    A run's state is a departure from the equilibrium of its own law, so the command that began
    it under release 1.0.0 must go on with that law.
    """
    if not isinstance(case._table, lsa.Table) or (stored[INTERPOLATION], case[INTERPOLATION]) != (
        "spline",
        "shape-preserving",
    ):
        return case
    return case.replace({INTERPOLATION: "spline"})
