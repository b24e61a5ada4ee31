"""Keeping one frame from swamping a batch's gradient.

Near a decision boundary the unrolled iteration is chaotic, and a single frame's gradient can be
hundreds of times the usual. Clipping the total would then discard what every other frame said.
"""

from functools import partial

import torch
from torch import Tensor

from sblnet.core.tensors import power
from sblnet.sbl.ep.state import State

_LIMIT = 2.0


def tame(state: State) -> None:
    """Limit each frame's gradient through `state` to a few times that of a typical frame."""
    with torch.no_grad():
        variance = state.r_variance + state.noise_variance
        shape, background = state.spectrum
        at_tone = background + power(shape) * state.u_variance.mean(1, keepdim=True)
        units = [
            (state.u, state.u_variance.sqrt()),
            (state.u_variance, state.u_variance),
            (state.r, variance.sqrt()),
            (state.r_variance, variance),
            (state.noise_variance, state.noise_variance),
            (state.rate, state.rate),
            (shape, shape.abs()),
            (background, at_tone),
            *[(x, x.new_ones(())) for x in (*state.caution, *(state.memory or ()))],
        ]
    for x, unit in units:
        if x.requires_grad:
            x.register_hook(partial(_limited, unit.detach()))


def _limited(unit: Tensor, gradient: Tensor | None) -> Tensor | None:
    if gradient is None:
        return None
    # Under mixed precision a gradient can be in 16 bits, which have no quantile.
    wide = gradient.to(torch.promote_types(gradient.dtype, torch.float32))
    size = power(wide * unit).sum((1, 2), keepdim=True).sqrt()
    limit = _LIMIT * size.quantile(0.7, interpolation="lower")
    share = (limit / (size + torch.finfo(size.dtype).tiny)).clamp(max=1)
    return (wide * share).to(gradient.dtype)
