import math

import numpy as np
import pytest

from sblnet.core.options import as_number, check_count, check_number, check_positive


@pytest.mark.parametrize("value", [1e5, np.int32(3), 2**60 + 1])
def test_a_count_comes_back_as_the_same_int(value):
    count = check_count("count", value)
    assert (type(count), count) == (int, value)


@pytest.mark.parametrize("value", [True, None, "x", [1], 1j, -1, math.nan, math.inf, 10**400])
@pytest.mark.parametrize("check", [check_count, check_positive, lambda *x: check_number(*x, 0)])
def test_what_is_no_usable_number_is_refused_by_name(check, value):
    with pytest.raises(ValueError, match="size must be"):
        check("size", value)


@pytest.mark.parametrize(
    ("text", "unit", "number"),
    [
        *[(rate, "Hz", 400e3) for rate in ("400k", "400kHz", " 400 KHZ", "0.4MS/s", "4e2 ksps")],
        ("1.2mhz", "Hz", 1.2e6),
        ("1.1k", "", 1100),
        ("−3 dB", "dB", -3),
        ("231 µs", "s", 231e-6),
        ("200m", "m", 200),
        ("0.2 km", "m", 200),
        ("20_000", "", 20_000),
        ("010", "", 10),
    ],
)
def test_numbers_take_a_prefix_and_their_own_unit(text, unit, number):
    assert as_number(text, unit) == number


@pytest.mark.parametrize(
    ("text", "unit"),
    [("5 ms", "Hz"), ("1.2m", "Hz"), ("1.2 mHz", "Hz"), ("3 dB", ""), ("1k", "dB"), ("1,5", "")],
)
def test_another_unit_or_a_doubtful_prefix_is_no_number(text, unit):
    assert math.isnan(as_number(text, unit))


def test_a_count_may_be_text():
    assert [check_count("n", x) for x in ("2k", "1e3", str(2**60 + 1))] == [2000, 1000, 2**60 + 1]
