import numpy as np
import pytest
from numba.core.errors import TypingError

from sblnet.kernels.simd import lanes
from sblnet.kernels.simd.ir import index
from sblnet.kernels.simd.jit import inline, kernel
from sblnet.kernels.simd.threads import run
from sblnet.kernels.simd.vector import traced

PRECISIONS = [np.float32, np.float64]


@kernel
def _functions(start, stop, x, out):
    for first in range(start, stop, lanes.width(x)):
        v = lanes.read_column(x, first, 0)
        lanes.write_column(lanes.exp(v), out, first, 0)
        lanes.write_column(lanes.log(abs(v)), out, first, 1)
        lanes.write_column(lanes.sqrt(abs(v)), out, first, 2)


@inline
def _mixed(a, b):
    r = lanes.power(a)
    clipped = lanes.minimum(lanes.maximum(0.5, r), 2)
    chosen = lanes.where((r > 1) & ~(b.real <= 0) | (r < 0.1), a, clipped)
    return (chosen * lanes.conj(b) - 2j * r) / b + (1 - a) / clipped + complex(-r, 3) / 2 + abs(b)


@kernel
def _arithmetic(start, stop, rows, out):
    x = lanes.complex_zeros((2, rows.shape[1]), rows)
    for first in range(start, stop, lanes.width(rows)):
        lanes.read_rows(rows, first, x[0])
        running = 0.0
        for n in range(rows.shape[1]):
            running += x[0, n].imag
            x[1, n] = 1
            x[1, n] += _mixed(x[0, n], x[0, 0]) + running
        lanes.write_rows(x[1], out, first)


@traced
def _largest(x):
    return lanes.fold(x, lanes.maximum).emit("extract_element", index(0))


@kernel
def _across(values, places, out):
    x = lanes.zeros(values.shape[1], values)
    lanes.read_rows(values, 0, x)
    at = lanes.read_column(places, 0, 0)
    picked = lanes.splat(0.0, values)
    for n in range(len(x)):
        picked = lanes.where(at == n, x[n], picked)
        x[n] = lanes.where(at == n, values[0, n] + lanes.lane_numbers(at), x[n])
    lanes.write_rows(x, out, 0)
    positive, huge = lanes.lane_bits(picked > 0), lanes.lane_bits(picked > 1e9)
    return lanes.total(picked), _largest(picked), positive, (positive != 0, huge != 0)


@pytest.mark.parametrize("dtype", PRECISIONS)
def test_exp_log_and_sqrt_are_accurate_over_the_whole_range(dtype):
    info, rng = np.finfo(dtype), np.random.default_rng(0)
    reach = -np.log(info.tiny) - 1
    spread = np.exp(rng.uniform(-reach, reach, 3000))
    x = np.r_[rng.uniform(-reach, reach, 3000), rng.uniform(0.5, 2, 3000), spread, -spread, 1]
    x = x.astype(dtype)
    out = np.empty((len(x), 3), dtype)
    run(_functions, len(x), x[:, None].copy(), out, grain=lanes.WIDEST)
    x = x.astype(float)
    inside = abs(x) < reach
    np.testing.assert_allclose(out[inside, 0], np.exp(x[inside]), rtol=4 * info.eps)
    assert (out[x < -reach - 3, 0] == 0).all()
    assert (out[x > reach + 4, 0] == np.inf).all()
    np.testing.assert_allclose(out[:, 1], np.log(abs(x)), rtol=4 * info.eps)
    np.testing.assert_allclose(out[:, 2], np.sqrt(abs(x)), rtol=info.eps)


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
@pytest.mark.parametrize(("rows", "columns"), [(1, 3), (37, 21), (16, 32)])
def test_arithmetic_matches_numpy_and_ignores_the_other_lanes(dtype, rows, columns):
    a = np.random.default_rng(1).normal(size=(rows, 2 * columns)).view(complex).astype(dtype)
    guarded = np.full((rows + 1, columns), 7, dtype)
    run(_arithmetic, rows, a, guarded[:rows], grain=lanes.WIDEST)
    b, r = a[:, :1], abs(a) ** 2
    clipped = r.clip(0.5, 2)
    chosen = np.where((r > 1) & (b.real > 0) | (r < 0.1), a, clipped)
    expected = (chosen * b.conj() - 2j * r) / b + (1 - a) / clipped + (3j - r) / 2 + abs(b)
    expected += 1 + a.imag.cumsum(1)
    np.testing.assert_allclose(guarded[:rows], expected, atol=300 * np.finfo(dtype).eps)
    assert (guarded[rows] == 7).all()

    a[:-1] = np.nan
    moved = np.empty_like(a)
    run(_arithmetic, rows, a[::-1].copy(), moved, grain=lanes.WIDEST)
    np.testing.assert_array_equal(moved[0], guarded[rows - 1])


def test_masks_and_reductions_on_strided_rows():
    rng, lane = np.random.default_rng(2), np.arange(8)
    values, places = rng.normal(size=(8, 40))[:, ::2], rng.integers(0, 20, 8)
    out = np.empty((8, 40))[:, ::2]
    total, largest, bits, found = _across(values, places[:, None].astype(float), out)
    picked, expected = values[lane, places], values.copy()
    expected[lane, places] = values[0, places] + lane
    np.testing.assert_array_equal(out, expected)
    assert total == pytest.approx(picked.sum())
    assert (largest, bits, found) == (picked.max(), (picked > 0) @ 2**lane, (True, False))


def test_mixing_precisions_is_refused_when_compiling():
    def mixing(a, b):
        return lanes.total(lanes.splat(1.0, a) + lanes.splat(1.0, b))

    with pytest.raises(TypingError, match="cannot combine"):
        kernel(mixing)(np.float32(1), np.float64(1))
