"""Names for the Vecs that lie together in memory, like the members of a C struct. For formulas."""

from __future__ import annotations

from typing import Any, ClassVar

from kappadns.solver.kernels.compiler.simd import Vec, VecPointer


class Slot:
    """One Vec of a `Record`. Read from the class, it is its offset, for code that fills arrays."""

    size, offset = 1, 0

    def __get__(self, record: Record | None, owner: type) -> Any:
        return self.offset if record is None else record.pointer(self.offset)[0]

    def __set__(self, record: Record, value: Vec) -> None:
        record.pointer(self.offset)[0] = value


class SlotArray(Slot):
    """Several consecutive Vecs, read as a pointer to the first."""

    def __init__(self, size: int) -> None:
        self.size = size

    def __get__(self, record: Record | None, owner: type) -> Any:
        return self.offset if record is None else record.pointer(self.offset)


class Record:
    """A subclass lists its slots, which are laid out in that order, `stride` Vecs apart.

    Those that it inherits come first.
    """

    size: ClassVar[int] = 0

    def __init_subclass__(cls) -> None:
        for slot in dict.fromkeys(one for one in vars(cls).values() if isinstance(one, Slot)):
            slot.offset, cls.size = cls.size, cls.size + slot.size

    def __init__(self, start: VecPointer, stride: int = 1) -> None:
        self.start, self._stride = start, stride

    def pointer(self, offset: int) -> VecPointer:
        return self.start + offset * self._stride
