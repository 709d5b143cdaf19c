"""Times that a user gives to a measurement, such as 12.5, "40 periods" or "30 days"."""

from __future__ import annotations

import math

import lsa
from kappadns.case import Case, durations
from kappadns.errors import InputError

Time = float | str


def resolve(case: Case, name: str, value: Time) -> float:
    """In the run's own unit. A period is the one that the case's time keys count.

    Raises
    ------
    InputError
        If the time cannot be read. The message calls it by this `name`.
    """
    given = f"{name} = {value!r}"
    try:
        duration = durations.parse(value)
    except ValueError as error:
        raise InputError(f"{given} {error}") from None
    try:
        number = duration.number if duration else float(value)
    except (TypeError, ValueError):
        number = math.nan
    if math.isnan(number):
        days = ', or "30 days"' if case.is_star else ""
        raise InputError(f'{given} is not a time. Give a plain number, or "40 periods"{days}.')
    if duration is None or (duration.unit == "days" and case.is_star):
        return number
    if duration.unit == "days":
        raise InputError(
            f"{given} is in days, which only a star has. Give a plain number, in the layer's own "
            "unit of time, or periods."
        )
    try:
        return durations.multiple(number, durations.period(case.model(), case.initial))
    except lsa.LayerError as error:
        raise InputError(
            f"{given} needs the period of the radial mode of initial.order, and there is none: "
            f"{error} Or give the time as a plain number."
        ) from None


def span(case: Case, start: Time | None, stop: Time) -> tuple[float | None, float]:
    """A measurement's `start` and `stop`, as numbers."""
    first = None if start is None else resolve(case, "start", start)
    return first, resolve(case, "stop", stop)
