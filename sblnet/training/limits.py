"""Limits on a training run. They are checked before Lightning loads, which takes seconds."""

from sblnet.core.limits import check_samples
from sblnet.training.family import Family

KEPT_SAMPLES = 2**26
"""The most time samples in the validation set, and in each validation link."""

LARGEST_SEED = 2**53  # Every whole number up to it is exact as a float.
MOST_GROUPS, MOST_VALIDATION_GROUPS = 1000, 10_000


def check_sizes(family: Family, groups: int, validation_groups: int) -> None:
    """Raise a ValueError if so many draws of `family` are too large a step, or validation set."""
    check_samples("a step", groups * family.most_samples())
    check_samples("the validation set", validation_groups * family.most_samples(), KEPT_SAMPLES)
