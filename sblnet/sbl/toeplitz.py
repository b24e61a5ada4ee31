"""The E-step on M consecutive tones, where C is Toeplitz: O(M² + N log N) for each row.

The first column u of C⁻¹ fixes all of C⁻¹ (Gohberg and Semencul), and Levinson's recursion finds
it. An accelerator takes a Cholesky factor instead: more arithmetic, but a few launches for 8M.
Products of polynomials are taken sample by sample, which needs 2M − 1 ≤ N.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.fft import fft, ifft
from torch.linalg import solve_triangular

from sblnet.core.tensors import constant

# Beyond this, M³ operations for each row cost more than the recursion's launches can.
_MOST_FACTORED = 256


def is_factored(count: int, like: Tensor) -> bool:
    """Whether the E-step on `count` tones holds a matrix for each row, on the device of `like`."""
    return not like.is_cpu and count <= _MOST_FACTORED


def solve_toeplitz(
    spread: Tensor, samples: Tensor, first: int, count: int
) -> tuple[Tensor, Tensor]:
    """q and s, [rows, N], for C = F·diag(spread)·Fᴴ on `count` tones from bin `first` up.

    Args:
        spread: positive, [rows, N].
        samples: Fᴴz, [rows, N]; it holds no other tones.
    """
    size = spread.shape[-1]
    column = _FirstColumn.apply(spread, count)
    lead = column[:, :1].real
    response = ifft(column, size, norm="forward")
    ramp = constant(np.arange(count, -count, -2), column, column.dtype)
    slope = ifft(column * ramp, size, norm="forward")
    s = (slope.real * response.real + slope.imag * response.imag) / (size * lead)
    return _apply_inverse(response, lead, samples, first, count), s


def levinson(lags: Tensor) -> Tensor:
    """The first column [rows, M] of C⁻¹, given that of the Hermitian Toeplitz C. No gradients."""
    count = lags.shape[-1]
    # Rows run along the inner axis, so that each order is four long vector operations. The
    # backward predictor grows towards index 0, which makes its shift free.
    falling = lags.flip(-1).T.contiguous()
    forward, spare, backward, terms = falling.new_zeros(4, *falling.shape)
    forward[0] = spare[0] = backward[-1] = 1
    error = falling[-1].clone()
    for order in range(1, count):
        window = slice(count - 1 - order, count - 1)
        excess = torch.mul(falling[window], forward[:order], out=terms[:order]).sum(0)
        reflection = excess * (-1 / error.real)
        mirrored = reflection.conj_physical()
        error.addcmul_(excess, mirrored)
        head = slice(1, order + 1)
        torch.addcmul(forward[head], backward[-order:], reflection, out=spare[head])
        backward[window].addcmul_(forward[:order], mirrored)
        forward, spare = spare, forward
    return (forward * error.real.reciprocal()).T.contiguous()


def by_cholesky(lags: Tensor) -> Tensor:
    """What `levinson` gives, in a number of operators that does not depend on M."""
    count = lags.shape[-1]
    order = np.arange(count)
    # The factorisation reads the lower triangle alone.
    factor = torch.linalg.cholesky_ex(lags[:, constant(abs(order[:, None] - order), lags)]).L
    half = solve_triangular(factor, constant(np.eye(count, 1), lags, lags.dtype), upper=False)
    return solve_triangular(factor.mH, half, upper=True)[..., 0]


def _apply_inverse(
    response: Tensor, lead: Tensor, samples: Tensor, first: int, count: int
) -> Tensor:
    """FᴴC⁻¹z from Fᴴz, given the polynomial of C⁻¹'s first column and its first entry."""
    place = (np.arange(samples.shape[-1]) - first) % samples.shape[-1]
    inside, above = place < count, (place >= count) & (place < 2 * count - 1)
    mirrored = response.conj_physical()
    lower = ifft(fft(mirrored * samples) * constant(inside, response, response.dtype))
    upper = ifft(fft(response * samples) * constant(above, response, response.dtype))
    return torch.addcmul(response * lower, mirrored, upper, value=-1) * lead.reciprocal()


class _FirstColumn(torch.autograd.Function):
    """u = C⁻¹e₁. Its gradient, from du = −C⁻¹·dC·u, is a few FFTs and no recursion."""

    @staticmethod
    def forward(ctx: Any, spread: Tensor, count: int) -> Tensor:
        solver = by_cholesky if is_factored(count, spread) else levinson
        column = solver(torch.fft.rfft(spread, norm="forward")[:, :count])
        ctx.size = spread.shape[-1]
        ctx.save_for_backward(column)
        return column

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None]:
        (column,) = ctx.saved_tensors
        response = ifft(column, ctx.size, norm="forward")
        pulled = _apply_inverse(
            response, column[:, :1].real, ifft(gradient, ctx.size), 0, column.shape[-1]
        )
        return -(pulled.conj() * response).real, None
