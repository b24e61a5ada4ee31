"""From what a decoder knows of differential PSK's steps to what that says of the points."""

import torch
from torch import Tensor

from sblnet.core.tensors import constant
from sblnet.link.ofdm import Ofdm


def point_prior(ofdm: Ofdm, y: Tensor, h: Tensor, variance: Tensor, steps: Tensor) -> Tensor:
    """LLRs of the label of each data tone's point, from its two neighbours and the steps to them.

    A tone's own value is left out, so the result can serve as its prior.

    Args:
        y, h, variance: as for `Ofdm.demap`.
        steps: LLRs of the bits, [..., symbols, bits_per_symbol]. The result has this shape.
    """
    constellation, device = ofdm.constellation, y.device
    order, axis = len(constellation.points), -2 if ofdm.differential_axis == "time" else -1
    # Tensors below have a first axis of places round the circle, so that steps add.
    places = torch.arange(order, device=device)
    labels = places ^ (places >> 1)
    bits = (labels[:, None] >> torch.arange(constellation.bits - 1, -1, -1, device=device)) & 1
    points = constant(constellation.points, y, y.dtype)[labels].view(-1, *[1] * y.ndim)
    gain = ofdm.data(h) * ofdm.phase_origin(y)
    seen = (2 * (ofdm.data(y) * (gain * points).conj()).real / ofdm.data(variance)).softmax(0)
    by_tone = steps.unflatten(-1, (len(ofdm.data_tones), -1))
    turns = (by_tone @ bits.to(steps.dtype).T).movedim(-1, 0).softmax(0)

    length, edge = seen.shape[axis], torch.ones_like(seen.narrow(axis, 0, 1))
    origin = edge * (places == 0).view(points.shape)
    earlier = torch.cat([origin, seen], axis).narrow(axis, 0, length)
    forwards = torch.stack([turns[k] * earlier.roll(k, 0) for k in range(order)]).sum(0)
    backwards = torch.stack([turns[k] * seen.roll(-k, 0) for k in range(order)]).sum(0)
    # Neighbours that contradict each other leave every point some chance.
    chance = (forwards + 1e-6) * (torch.cat([backwards, edge], axis).narrow(axis, 1, length) + 1e-6)
    chance, ones = chance.movedim(0, -1), bits.to(steps.dtype)
    return ((chance @ ones) / (chance @ (1 - ones))).log().flatten(-2)
