"""ADMM for basis pursuit on known tones: the twin of the loop in `sbl.pursuit`."""

from typing import Any

from torch import Tensor

from sblnet.kernels import fft
from sblnet.kernels.simd import lanes
from sblnet.kernels.simd.jit import kernel
from sblnet.kernels.simd.threads import run


def admm(observed: Tensor, mask: Tensor, cut: Tensor, iterations: int) -> Tensor:
    """The estimate [rows, N] from the tones `observed` under `mask` [N], at the step `cut`."""
    rows, size = observed.shape
    order, out = fft.scrambled(size), observed.new_empty(rows, size)
    arrays = (observed[:, order].contiguous(), mask.real[order], cut.contiguous())
    twiddles = fft.twiddles(size, observed.dtype)
    run(_admm, rows, *arrays, twiddles, iterations, out, grain=lanes.WIDEST)
    return out


@kernel
def _admm(
    start: int,
    stop: int,
    observed: Any,
    mask: Any,
    cuts: Any,
    twiddles: Any,
    iterations: int,
    out: Any,
) -> None:
    size = len(mask)
    arrays = lanes.complex_zeros((3, size), out)
    z, estimate, x = arrays[0], arrays[1], arrays[2]
    for first in range(start, stop, lanes.width(out)):
        lanes.read_rows(observed, first, z)
        cut = lanes.read_column(cuts, first, 0)
        for n in range(size):
            estimate[n], x[n] = 0, 0
        for _ in range(iterations):
            fft.forward_scrambled(x, twiddles)
            for k in range(size):
                x[k] = z[k] - x[k] * mask[k]
            fft.inverse_scrambled(x, twiddles)
            for n in range(size):
                loose = estimate[n] + x[n]
                dual = loose * (cut / lanes.maximum(lanes.sqrt(lanes.power(loose)), cut))
                estimate[n] = loose - dual
                x[n] = estimate[n] - dual
        lanes.write_rows(estimate, out, first)
