import math

import numpy as np
import pytest

from sblnet.core.options import check_count, check_number, check_positive


@pytest.mark.parametrize("value", [1e5, np.int32(3), 2**60 + 1])
def test_a_count_comes_back_as_the_same_int(value):
    count = check_count("count", value)
    assert (type(count), count) == (int, value)


@pytest.mark.parametrize("value", [True, None, "x", [1], 1j, -1, math.nan, math.inf, 10**400])
@pytest.mark.parametrize("check", [check_count, check_positive, lambda *x: check_number(*x, 0)])
def test_what_is_no_usable_number_is_refused_by_name(check, value):
    with pytest.raises(ValueError, match="size must be"):
        check("size", value)
