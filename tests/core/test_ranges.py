import numpy as np
import pytest
import torch

from sblnet.core.ranges import ends, numbers

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(
    "value",
    [
        *["-2--1,1-2", "-2:-1, 1:2", "-2..-1,1..2", "[-2:-1 1:2]", "−2–−1,1 - 2", "-2dB--1dB,1,2"],
        *[["-2 -1 1 2"], [range(-2, 0), "1:2:1"], np.array([-2, -1, 1, 2])],
        torch.tensor([-2, -1, 1, 2]),
    ],
    ids=str,
)
def test_the_ways_to_write_a_list(value):
    assert numbers("x", value, 4, "dB") == [-2, -1, 1, 2]


@pytest.mark.parametrize(
    ("text", "read", "meant"), [("0:2:20", [0], "0:20:2"), ("-8:2:8", [-8, 0], "-8:8:2")]
)
def test_a_range_in_matlabs_order_gets_a_warning(text, read, meant):
    with pytest.warns(UserWarning, match=f"write {meant}$"):
        assert numbers("x", text, 99) == read


@pytest.mark.parametrize(("text", "meant"), [("5:1:15", "5:15:1"), ("-20:2:-4", "-20:-4:2")])
def test_one_that_only_matlab_could_read_is_refused_with_ours(text, meant):
    with pytest.raises(ValueError, match=f"write {meant}$"):
        numbers("x", text, 99)


@pytest.mark.parametrize("value", ["0-1000000000000", range(10**12), "0:1:1e-300", "0:60,0:60"])
def test_too_many_values_are_refused_before_they_are_made(value):
    with pytest.raises(ValueError, match="more than 99 values"):
        numbers("x", value, 99)


def test_the_ends_of_a_range():
    assert [ends(x) for x in ("-10:0", "-10--2", [-3, 1], 4)] == [
        ["-10", "0"],
        ["-10", "-2"],
        [-3, 1],
        [4, 4],
    ]
