"""Case files: schema, reading and writing."""

from kappadns.case.case import Case, differences, identity
from kappadns.case.reading import load_case, parse_overrides
from kappadns.case.writing import save_case

__all__ = ["Case", "differences", "identity", "load_case", "parse_overrides", "save_case"]
