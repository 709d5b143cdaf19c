import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kappadns.solver.kernels import simd
from kappadns.solver.kernels.jit import OPTIONS


@numba.njit(**OPTIONS)
def rearrange(values, position, shifted, transposed, looked_up):
    v = simd.vectors(values)
    for n, window in enumerate(simd.shifts(v[0], v[1], v[2])):
        simd.vectors(shifted)[n] = window
    simd.transpose(v, simd.vectors(transposed))
    for n, column in enumerate(simd.table_rows(values, simd.vectors(position)[0])):
        simd.vectors(looked_up)[n] = column


@given(seed=st.integers(0, 1000))
def test_rearrangements_agree_with_numpy(seed):
    random = np.random.default_rng(seed)
    values, position = random.standard_normal((16, 4)), random.uniform(0, 16, 8)
    shifted, transposed, looked_up = np.empty((11, 8)), np.empty((8, 8)), np.empty((5, 8))
    rearrange(values, position, shifted, transposed, looked_up)
    np.testing.assert_array_equal(shifted, [values.ravel()[n : n + 8] for n in range(3, 14)])
    np.testing.assert_array_equal(transposed, values.reshape(8, 8).T)
    np.testing.assert_array_equal(looked_up, [*values[position.astype(int)].T, np.floor(position)])


def test_a_kernel_that_would_allocate_does_not_compile():
    with pytest.raises(Exception, match="NRT"):
        numba.njit(lambda n: np.zeros(n)[0], **OPTIONS)(3)
