"""Gradient clipping for each frame, so that no one frame swamps a batch.

Near a decision boundary the unrolled iteration is chaotic, and a single frame's gradient can be
hundreds of times the usual. Clipping the total would then discard what every other frame said.
"""

from functools import partial

import torch
from torch import Tensor

from sblnet.core.tensors import power
from sblnet.sbl.ep.state import State

# A frame's gradient may be this many times that quantile of the batch's. Both were tuned.
_LIMIT, _QUANTILE = 2.0, 0.7


def clip_by_frame(state: State) -> None:
    """Limit each frame's gradient through `state` to a few times that of a typical frame."""
    with torch.no_grad():
        variance = state.r_variance + state.noise_variance
        response, background = state.spectrum
        at_tone = background + power(response) * state.u_variance.mean(1, keepdim=True)
        units = [
            (state.u, state.u_variance.sqrt()),
            (state.u_variance, state.u_variance),
            (state.r, variance.sqrt()),
            (state.r_variance, variance),
            (state.noise_variance, state.noise_variance),
            (state.rate, state.rate),
            (response, response.abs()),
            (background, at_tone),
            *[(x, x.new_ones(())) for x in (*state.temperature, *(state.memory or ()))],
        ]
    for x, unit in units:
        if x.requires_grad:
            x.register_hook(partial(_clipped, unit.detach()))


def _clipped(unit: Tensor, gradient: Tensor | None) -> Tensor | None:
    if gradient is None:
        return None
    # Under mixed precision a gradient can be in 16 bits, which have no quantile.
    wide = gradient.to(torch.promote_types(gradient.dtype, torch.float32))
    size = power(wide * unit).sum((1, 2), keepdim=True).sqrt()
    limit = _LIMIT * size.quantile(_QUANTILE, interpolation="lower")
    share = (limit / (size + torch.finfo(size.dtype).tiny)).clamp(max=1)
    return (wide * share).to(gradient.dtype)
