"""A branch: a connected curve of limit cycles along a track."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from kappadns.shooting.solving.newton import PARAMETER
from kappadns.shooting.tracks.journal import Entry


class BranchEnd(NamedTuple):
    """Why a branch goes no further in one direction.

    Attributes
    ----------
    cause : str
        The kind of reason.
    text : str
        The reason, for the user.
    position : float
        How far the branch covers the range.
    """

    cause: Literal["range", "edge", "overlap", "vanishes", "loop", "lost", "stopped"]
    text: str
    position: float


@dataclass
class Branch:
    """A connected curve of cycles.

    Attributes
    ----------
    cycles : list of Entry
        Their entries in the journal, in order along the curve.
    endings : dict[int, BranchEnd]
        By direction, -1 or 1.
    """

    cycles: list[Entry]
    endings: dict[int, BranchEnd] = field(default_factory=dict)

    def span(self) -> tuple[float, float]:
        """Give the part of the range that the branch covers.

        Returns
        -------
        low, high : float
            Positions, as `Family` defines them.
        """
        positions = [*map(position_of, self.cycles), *(e.position for e in self.endings.values())]
        return min(positions), max(positions)


def position_of(entry: Entry) -> float:
    """Read a stored cycle's continuation parameter.

    Parameters
    ----------
    entry : Entry
        Its entry in the journal.

    Returns
    -------
    float
    """
    return float(entry["point"][PARAMETER])
