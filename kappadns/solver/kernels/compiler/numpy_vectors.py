"""The vector type and its operations on NumPy arrays, for formulas that run in plain Python.

Results differ from compiled ones by round-off, since there are no fused multiply-adds.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from kappadns.solver.kernels.compiler.vector_formats import VectorFormat, vector_format
from lsa.arrays import Floats

STENCIL_REACH = 5  # the farthest point of any vertical stencil, which is one at a wall


def _values(operand: Any) -> Any:
    """A number becomes Python's own float, which NumPy gives the precision of an array."""
    return operand.values if isinstance(operand, NumpyVec) else float(operand)


def _operation(function: Any, reflected: bool = False) -> Callable[..., Any]:
    def method(*operands: Any) -> Any:
        if any(isinstance(one, np.ndarray) for one in operands):
            return NotImplemented  # a vector or tensor of Vecs, which NumPy takes entry by entry
        return NumpyVec(function(*map(_values, operands[::-1] if reflected else operands)))

    return method


class NumpyVec:
    """Consecutive heights, in `values`. It is no array itself, so it can be an entry of one."""

    def __init__(self, values: Floats) -> None:
        self.values = values

    def __repr__(self) -> str:
        return f"Vec({self.values})"

    def __bool__(self) -> bool:
        raise TypeError("A formula cannot branch on a value that only the kernel knows.")

    __add__, __radd__ = _operation(operator.add), _operation(operator.add, True)
    __sub__, __rsub__ = _operation(operator.sub), _operation(operator.sub, True)
    __mul__, __rmul__ = _operation(operator.mul), _operation(operator.mul, True)
    __truediv__, __rtruediv__ = _operation(operator.truediv), _operation(operator.truediv, True)
    __neg__, __abs__ = _operation(operator.neg), _operation(abs)


class NumpyVecPointer:
    """Unlike the compiled pointer, it refuses to leave the allocation that it points into."""

    def __init__(self, memory: Floats, offset: int, lanes: int) -> None:
        self._memory, self._offset = memory, offset
        self.format = VectorFormat(memory.dtype, lanes)

    def __add__(self, count: int) -> NumpyVecPointer:
        return NumpyVecPointer(
            self._memory, self._offset + self.format.lanes * count, self.format.lanes
        )

    def _lanes(self, index: int) -> Floats:
        lanes = self.format.lanes
        start = self._offset + lanes * index
        if not 0 <= start <= self._memory.size - lanes:
            raise IndexError(f"Value {start} is outside an array of {self._memory.size}.")
        return self._memory[start : start + lanes]

    def __getitem__(self, index: int) -> NumpyVec:
        return NumpyVec(self._lanes(index).copy())

    def __setitem__(self, index: int, vec: NumpyVec) -> None:
        self._lanes(index)[:] = vec.values


def format_of(like: NumpyVec | NumpyVecPointer | Floats) -> VectorFormat:
    if isinstance(like, NumpyVec):
        return VectorFormat(like.values.dtype, len(like.values))
    return like.format if isinstance(like, NumpyVecPointer) else vector_format(like.dtype)


def vec_pointer(array: Floats) -> NumpyVecPointer:
    return double_pointer(array, array)


def double_pointer(array: Floats, like: Any) -> NumpyVecPointer:
    # Stencils also read the spare rows that were allocated before the start of a view.
    memory = array.base if isinstance(array.base, np.ndarray) else array
    offset = (array.ctypes.data - memory.ctypes.data) // array.itemsize
    return NumpyVecPointer(memory.reshape(-1), offset, format_of(like).lanes)


def to_double(vec: NumpyVec) -> NumpyVec:
    return NumpyVec(vec.values.astype(float))


def full_like(like: Any, number: float) -> NumpyVec:
    dtype, lanes = format_of(like)
    return NumpyVec(np.full(lanes, number, dtype))


def lane(vec: NumpyVec, index: int) -> float:
    return float(vec.values[index])


def maximum(a: Any, b: Any) -> NumpyVec:
    return NumpyVec(np.where(_values(a) > _values(b), _values(a), _values(b)))


def minimum(a: Any, b: Any) -> NumpyVec:
    return NumpyVec(np.where(_values(a) < _values(b), _values(a), _values(b)))


def sqrt(vec: NumpyVec) -> NumpyVec:
    return NumpyVec(np.sqrt(vec.values))


def floor(vec: NumpyVec) -> NumpyVec:
    return NumpyVec(np.floor(vec.values))


def mantissa_and_exponent(vec: NumpyVec) -> tuple[NumpyVec, NumpyVec]:
    exponent = np.frexp(vec.values * np.sqrt(0.5))[1]
    return NumpyVec(np.ldexp(vec.values, -exponent)), NumpyVec(exponent.astype(float))


def any_positive(vec: NumpyVec) -> bool:
    return bool((vec.values > 0).any())


def shifts(below: NumpyVec, here: NumpyVec, above: NumpyVec) -> tuple[NumpyVec, ...]:
    line, lanes = np.concatenate([below.values, here.values, above.values]), len(here.values)
    starts = range(lanes - STENCIL_REACH, lanes + STENCIL_REACH + 1)
    return tuple(NumpyVec(line[start : start + lanes]) for start in starts)


def transpose(source: NumpyVecPointer, target: NumpyVecPointer) -> None:
    rows = [source[n].values for n in range(source.format.lanes)]
    for n, column in enumerate(np.transpose(rows)):
        target[n] = NumpyVec(column)


def table_rows(table: Floats, position: NumpyVec) -> tuple[NumpyVec, ...]:
    return *map(NumpyVec, table[position.values.astype(int)].T), floor(to_double(position))


def ignore(*_: Any) -> None:
    """In place of a hint to the processor."""
