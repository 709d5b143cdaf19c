"""Case files: schema, reading and writing."""

from kappadns.case.case import Case, continuing, differences, identity
from kappadns.case.reading import load_case, parse_overrides
from kappadns.case.writing import save_case

__all__ = [
    "Case",
    "continuing",
    "differences",
    "identity",
    "load_case",
    "parse_overrides",
    "save_case",
]
