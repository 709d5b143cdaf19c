"""Growth rates over a grid of one or two parameters, on any number of ranks."""

from kappadns.survey.driver import run_survey
from kappadns.survey.plan import Axis, parse_axis
from kappadns.survey.results import Survey

__all__ = ["Axis", "Survey", "parse_axis", "run_survey"]
