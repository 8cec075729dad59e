import numba
import pytest

from skysmooth.compiled import compiled


def test_a_loop_compiles_where_no_cache_can_be_kept():
    # With no source file numba finds no place for a cache, as in a read-only install with no home.
    double = eval("lambda number: 2 * number")
    with pytest.raises(RuntimeError, match="cannot cache"):
        numba.njit(cache=True)(double)
    assert compiled(double)(21) == 42
