import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from sblnet.evaluation.results import Curve, Point
from sblnet.evaluation.statistics import Estimate, bursty_total, crossing, proportion

BITS = 7200


def counted(errors, snr_db=0.0):
    return Point(snr_db, "budget").plus([int(count) for count in errors], BITS)


def bursts(rng, frames, rate, size):
    """Errors by frame: a Poisson number of bursts, each of geometric length."""
    number = rng.poisson(rate, frames)
    return number + rng.negative_binomial(np.maximum(number, 1), 1 / size) * (number > 0)


@pytest.mark.parametrize(
    ("frames", "rate", "size"),
    [(200, 0.5, 1), (200, 0.1, 6), (300, 0.02, 40), (5, 30, 8), (10, 2, 20), (3, 200, 1)],
)
def test_intervals_cover_bursty_errors_without_being_loose(frames, rate, size):
    rng = np.random.default_rng(0)
    curves = [Curve("x", [counted(bursts(rng, frames, rate, size))]) for _ in range(600)]
    ber, fer = rate * size / BITS, -math.expm1(-rate)
    intervals = [curve.ber(0) for curve in curves]
    assert np.mean([low <= ber <= high for _, low, high in intervals]) >= 0.94
    assert np.mean([curve.fer(0).low <= fer <= curve.fer(0).high for curve in curves]) >= 0.94
    if frames > 5:
        spread = np.std([interval.value for interval in intervals])
        assert np.median([high - low for _, low, high in intervals]) < 1.6 * 3.92 * spread


def test_an_interval_over_bits_would_not_cover_them():
    rng = np.random.default_rng(0)
    intervals = [proportion(bursts(rng, 300, 0.02, 40).sum(), 300 * BITS) for _ in range(200)]
    assert np.mean([low <= 0.8 / BITS <= high for _, low, high in intervals]) < 0.4


@pytest.mark.parametrize("errors", [0, 1, 7, 200])
def test_independent_errors_get_the_exact_intervals(errors):
    _, low, high = bursty_total(errors, errors, 1, 10**9)
    assert low == pytest.approx(stats.chi2.ppf(0.025, 2 * errors) / 2 if errors else 0)
    assert high == pytest.approx(stats.chi2.ppf(0.975, 2 * errors + 2) / 2)
    assert proportion(errors, 200)[1:] == pytest.approx(
        stats.binomtest(errors, 200).proportion_ci()
    )


def test_no_errors_is_a_limit_that_allows_for_the_bursts_seen_at_lower_snr():
    clean = counted([0] * 100, 1.0)
    alone = Curve("x", [clean]).ber(1)
    assert alone == pytest.approx((0, 0, 3.689 / (100 * BITS)), rel=1e-3)
    after_bursts = Curve("x", [counted([30] * 10 + [0] * 990), clean]).ber(1)
    assert after_bursts.high == pytest.approx(30 * alone.high, rel=0.02)


@given(st.lists(st.integers(0, BITS), min_size=1, max_size=30))
def test_any_counts_give_an_ordered_interval(errors):
    value, low, high = Curve("x", [counted(errors)]).ber(0)
    assert 0 <= low <= value <= high <= 1


def exact(*rates):
    return [Estimate(rate, rate / 2, rate * 2) for rate in rates]


def test_crossing_interpolates_log_ber():
    margin = math.log10(2)
    assert crossing([0, 2], exact(1e-3, 1e-5), 1e-4) == pytest.approx((1, 1 - margin, 1 + margin))
    assert crossing([0, 1, 2, 3], exact(1e-3, 1e-5, 1e-3, 1e-5), 1e-4).value == pytest.approx(2.5)
    unsettled = Estimate(0, 0, 1e-3)
    assert crossing([0, 2, 4], [*exact(1e-3, 1e-5), unsettled], 1e-4).high < 2
    assert crossing([0, 1], exact(1e-3, 9e-5), 1e-4).high == math.inf


def test_crossing_never_extrapolates():
    assert crossing([0, 1], exact(1e-2, 1.1e-4), 1e-4) is None
    assert crossing([0, 1], exact(9e-5, 1e-6), 1e-4) is None
    assert crossing([0, 1], [*exact(1e-3), Estimate(0, 0, 2e-4)], 1e-4) is None
    assert crossing([0, 1], [*exact(1e-3), Estimate(0, 0, 1e-5)], 1e-4)[:2] == pytest.approx(
        (0.5, 0)
    )


def test_the_interval_of_a_crossing_covers_it():
    rng, hits, widths = np.random.default_rng(1), [], []
    for _ in range(200):
        rates = {snr: 1e-4 * 10 ** (0.7 * (1.3 - snr)) for snr in range(4)}
        points = [counted(bursts(rng, 300, ber * BITS / 5, 5), snr) for snr, ber in rates.items()]
        _, low, high = Curve("x", points).snr_at(1e-4)
        hits.append(low <= 1.3 <= high)
        widths.append(high - low)
    assert np.mean(hits) >= 0.94
    assert np.median(widths) < 1


def test_margins_of_a_difference_add_in_quadrature():
    assert Estimate(10, 7, 15).minus(Estimate(2, -10, 6)) == pytest.approx((8, 3, 21))
