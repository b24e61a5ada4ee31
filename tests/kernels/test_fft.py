import numpy as np
import pytest
import torch

from sblnet.kernels import fft
from sblnet.kernels.backend import is_kernel_size
from sblnet.kernels.simd import lanes
from sblnet.kernels.simd.jit import kernel
from sblnet.kernels.simd.threads import run


@kernel
def _transforms(start, stop, rows, twiddles, out):
    x = lanes.complex_zeros(rows.shape[2], rows)
    for first in range(start, stop, lanes.width(rows)):
        for which in range(2):
            lanes.read_rows(rows[which], first, x)
            if which == 0:
                fft.forward_scrambled(x, twiddles)
            else:
                fft.inverse_scrambled(x, twiddles)
            lanes.write_rows(x, out[which], first)


@pytest.mark.parametrize(("dtype", "error"), [(torch.complex64, 2e-6), (torch.complex128, 5e-15)])
@pytest.mark.parametrize("size", [2**k for k in range(2, 14)])
def test_transforms_match_numpy(size, dtype, error):
    rows = torch.randn(19, size, dtype=dtype, generator=torch.Generator().manual_seed(size))
    out, order = rows.new_empty(2, 19, size), fft.scrambled(size)
    both = torch.stack([rows, rows[:, order]])
    run(_transforms, 19, both, fft.twiddles(size, dtype), out, grain=lanes.WIDEST)
    exact = rows.numpy().astype(complex)
    expected = [np.fft.fft(exact, norm="ortho")[:, order], np.fft.ifft(exact, norm="ortho")]
    np.testing.assert_allclose(out.numpy(), expected, rtol=0, atol=error)


def test_other_sizes_are_declined():
    assert [size for size in range(20) if is_kernel_size(size)] == [4, 8, 16]
    with pytest.raises(ValueError, match="powers of two"):
        fft.twiddles(96, torch.complex64)
