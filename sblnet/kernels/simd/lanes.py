"""Write a kernel for one symbol, and run it on a SIMD vector of symbols.

A vector is 64 bytes: 16 lanes of float32 or 8 of float64, real or complex. LLVM splits it where
registers are narrower. Lanes never mix, except in `total`, `fold` and `lane_bits`, so a row's
result does not depend on its neighbours.

    @kernel
    def _shrink(start, stop, y, variance, twiddles, out):  # y: scrambled tones [rows, N]
        x = lanes.complex_zeros(y.shape[1], y)  # [N] vectors at the precision of y
        for first in range(start, stop, lanes.width(y)):
            lanes.read_rows(y, first, x)  # lane l takes row first + l
            fft.inverse_scrambled(x, twiddles)
            for n in range(len(x)):
                x[n] *= lanes.maximum(1 - variance / lanes.power(x[n]), 0)
            lanes.write_rows(x, out, first)

    run(_shrink, len(y), y, 0.1, fft.twiddles(size, y.dtype), out, grain=lanes.WIDEST)

`kernel` and `helper` are in `jit`, and `run` is in `threads`.

- Arrays of vectors, from `zeros` and `complex_zeros`, index and slice like any array and may be
  passed to a `helper`. They cannot leave the kernel. Bounds are not checked.
- `+ − * /`, `abs`, comparisons, `complex(a, b)` and a complex vector's `.real` and `.imag` work as
  on numbers, and masks have `& | ~`. Multiplications and additions fuse.
- A scalar is broadcast at the vector's precision, also when it is stored (`x[n] = 0`) or starts a
  sum (`s = 0.0`, then `s += x[n]`). `splat` does so on request.
- There is no branching by lane: use `where`.
- Under `run`, subnormal numbers are zero.
"""

import math
from collections.abc import Callable
from typing import Any

from llvmlite import ir

from sblnet.kernels.simd.blocks import complex_zeros as complex_zeros
from sblnet.kernels.simd.blocks import load as load
from sblnet.kernels.simd.blocks import read_column as read_column
from sblnet.kernels.simd.blocks import read_rows as read_rows
from sblnet.kernels.simd.blocks import splat as splat
from sblnet.kernels.simd.blocks import store as store
from sblnet.kernels.simd.blocks import width as width
from sblnet.kernels.simd.blocks import write_column as write_column
from sblnet.kernels.simd.blocks import write_rows as write_rows
from sblnet.kernels.simd.blocks import zeros as zeros
from sblnet.kernels.simd.ir import Complex, Real, alike, index
from sblnet.kernels.simd.jit import inline
from sblnet.kernels.simd.vector import traced

WIDEST = 16
"""A multiple of the lanes at either precision: the grain in which to share out rows."""

_LN2_HIGH = 0.693145751953125  # Few bits, so that whole multiples are exact.
_LN2_LOW = 1.4286068203094173e-06


@traced
def where(mask: Real, a: Any, b: Any) -> Any:
    """`a` in the lanes of the mask, and `b` in the others. Either or both may be scalars."""
    real = Real(mask.builder, ir.VectorType(_element(len(mask), a, b), len(mask))(None)).like
    chosen = mask.emit("select", real(a.real), real(b.real))
    if isinstance(a, Complex) or isinstance(b, Complex):
        a, b = (x.imag if isinstance(x, Complex) else 0.0 for x in (a, b))
        return Complex(chosen, mask.emit("select", real(a), real(b)))
    return chosen


@traced
def maximum(a: Any, b: Any) -> Real:
    """The larger in each lane; `a` if either is NaN."""
    a, b = alike(a, b)
    return where(b.compare(">", a), b, a)


@traced
def minimum(a: Any, b: Any) -> Real:
    """The smaller in each lane; `a` if either is NaN."""
    a, b = alike(a, b)
    return where(b.compare("<", a), b, a)


@traced
def conj(x: Any) -> Any:
    """The complex conjugate; a real vector as it is."""
    return x.conjugate()


@traced
def power(x: Any) -> Real:
    """|x|², of a real or complex vector."""
    return x.real * x.real + x.imag * x.imag if isinstance(x, Complex) else x * x


@traced
def sqrt(x: Real) -> Real:
    """The square root."""
    return x.call("sqrt")


@traced
def exp(x: Real) -> Real:
    """eˣ to a few units in the last place. It is 0 below −88 (−709 in float64), inf above +89."""
    digits, bias = _format(x)
    x = minimum(maximum(x, -bias * math.log(2)), (bias + 1) * math.log(2))
    # Adding this rounds to a whole number, and leaves the biased exponent in the lowest bits.
    rounder = 1.5 * 2**digits + bias
    shifted = x * math.log2(math.e) + rounder
    twos = shifted - rounder
    rest = x - twos * _LN2_HIGH - twos * _LN2_LOW
    bits = shifted.as_integers()
    scale = bits.emit("shl", bits.like(digits)).emit("bitcast", x.value.type)
    return scale * polynomial(
        rest, [1 / math.factorial(k) for k in range(13 if x.is_double else 7)]
    )


@traced
def log(x: Real) -> Real:
    """The logarithm of a finite x ≥ 0, to a few units in the last place. log(0) is −88 or −709."""
    digits, _ = _format(x)
    bits = x.as_integers()
    twos = bits.emit("sub", x.like(math.sqrt(0.5)).as_integers()).emit("ashr", bits.like(digits))
    rest = bits.emit("sub", twos.emit("shl", bits.like(digits))).emit("bitcast", x.value.type)
    twos = twos.emit("trunc", ir.VectorType(ir.IntType(32), len(x))).emit("sitofp", x.value.type)
    s = (rest - 1) / (rest + 1)  # log(rest) is 2·atanh(s), and |s| < 0.172.
    series = polynomial(s * s, [2 / (2 * k + 1) for k in range(10 if x.is_double else 4)])
    return twos * math.log(2) + s * series


@inline
def clamp(x: Any, low: float, high: float) -> Any:
    """x, or the nearer bound."""
    return minimum(maximum(x, low), high)


@inline
def sigmoid(x: Any) -> Any:
    """1/(1 + e⁻ˣ)."""
    return 1 / (1 + exp(-x))


@inline
def tanh(x: Any) -> Any:
    """The hyperbolic tangent. Its error is a few units in the last place of 1, not of itself."""
    return 2 * sigmoid(2 * x) - 1


@traced
def total(x: Any) -> Any:
    """The sum over the lanes, a scalar."""
    if isinstance(x, Complex):
        return Complex(total(x.real), total(x.imag))
    return fold(x, Real.__add__).emit("extract_element", index(0))


@traced
def lane_bits(mask: Real) -> Real:
    """A mask as a uint64, with lane 0 lowest."""
    return mask.emit("bitcast", ir.IntType(len(mask))).emit("zext", ir.IntType(64))


@traced
def lane_numbers(like: Any) -> Real:
    """0, 1, 2, ... in the lanes. `lane_numbers(x) < rows - first` masks a last block."""
    return Real(like.real.builder, like.real.value.type([*map(float, range(len(like.real)))]))


def polynomial(x: Real, coefficients: list[float]) -> Real:
    """For `traced` functions: Horner's rule, with the constant term first."""
    value = x.like(coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        value = value * x + coefficient
    return value


def fold(x: Real, combine: Callable[[Real, Real], Real]) -> Real:
    """For `traced` functions: combine the halves of a vector until one lane is left."""
    while len(x) > 1:
        x = combine(*x.halves())
    return x


def _format(x: Real) -> tuple[int, int]:
    """The bits of the fraction, and the bias of the exponent."""
    return (52, 1023) if x.is_double else (23, 127)


def _element(lanes: int, *values: Any) -> ir.Type:
    """The element of the first vector among `values`, or else that which fills 64 bytes."""
    for x in values:
        if isinstance(x.real, Real) and len(x.real):
            return x.real.value.type.element
    return ir.FloatType() if lanes == WIDEST else ir.DoubleType()
