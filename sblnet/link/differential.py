"""Differential PSK as an inner code: each chain of points is a trellis, with a state for each.

Inside, points and steps are numbered by their place round the circle, so that steps add.
"""

import torch
from torch import Tensor

from sblnet.core.tensors import constant, matmul
from sblnet.kernels.backend import Backend, use_kernel
from sblnet.link.ofdm import Ofdm, chain_axis, data_gain

SLIP = 1e-9
"""The chance of each step that its bits rule out. A chain so survives a point that is wrong and
sure of it, and no LLR is much over 40."""

_LEAST_CHANCE = 1e-6  # Neighbours that contradict each other leave every point this much.


def forward_backward(
    ofdm: Ofdm, y: Tensor, h: Tensor, variance: Tensor, steps: Tensor, backend: Backend = "auto"
) -> tuple[Tensor, Tensor]:
    """`chain` on the data tones of a layout.

    Args:
        y, h, variance: as for `Ofdm.demap`; `h` must carry the channel's phase.
        steps: LLRs of the bits, [..., symbols, bits_per_symbol]. Both results have this shape.
    """
    matched = ofdm.data(y) * data_gain(ofdm, h, y).conj() / ofdm.data(variance)
    steps = steps.unflatten(-1, (len(ofdm.data_tones), -1))
    axis = chain_axis(ofdm)
    results = chain(matched.movedim(axis, -1), steps.movedim(axis - 1, -2), backend)
    points, extrinsic = (x.movedim(-2, axis - 1).flatten(-2) for x in results)
    return points, extrinsic


def chain(matched: Tensor, steps: Tensor, backend: Backend = "auto") -> tuple[Tensor, Tensor]:
    """The forward-backward algorithm on chains of Gray-labelled PSK points that start from 1.

    Args:
        matched: conj(h)·y/v of each point, for y = h·x + CN(0, v); complex [..., length].
        steps: prior LLRs of the bits of the step to each point, [..., length, bits].

    Returns:
        The LLRs of each point's label, from all but its own tone; and those of the steps' bits,
        from all but their own prior. Both have the shape of `steps`.
    """
    if use_kernel(backend, matched, steps) and steps.numel():
        from sblnet.kernels import chain as compiled

        rows = matched.reshape(-1, matched.shape[-1]), steps.reshape(-1, *steps.shape[-2:])
        points, extrinsic = compiled.forward_backward(*rows, SLIP)
        return points.view(steps.shape), extrinsic.view(steps.shape)

    width, order = steps.shape[-1], 2 ** steps.shape[-1]
    places = torch.arange(order, device=steps.device)
    shifts = torch.arange(width - 1, -1, -1, device=steps.device)
    ones = ((places ^ (places >> 1)) >> shifts[:, None]) & 1 == 1  # [bits, places]
    circle = (2j * torch.pi / order * places.to(steps.dtype)).exp()
    seen = (2 * (matched[..., None] * circle.conj()).real).softmax(-1)
    chances = torch.where(ones, steps[..., None], -steps[..., None]).sigmoid()
    moves = chances.prod(-2)[..., (places - places[:, None]) % order] + SLIP  # [from, to]

    # Read backwards, a chain is another chain, so that one scan serves both directions.
    onwards = moves * seen[..., None, :]
    from_origin = onwards[..., :1, :1, :].expand_as(onwards[..., :1, :, :])
    forwards = torch.cat([from_origin, onwards[..., 1:, :, :]], -3)
    forwards, backwards = _running_products(torch.stack([forwards, onwards.flip(-3).mT])).sum(-2)
    edge = torch.ones_like(seen[..., :1, :])
    before = torch.cat([edge * (places == 0), forwards[..., :-1, :]], -2)
    behind = torch.cat([backwards.flip(-2)[..., 1:, :], edge], -2)

    points = (before[..., None] * moves).sum(-2) * behind
    here = seen * behind
    pairs = before[..., None] * here[..., (places + places[:, None]) % order]  # [from, step]
    by_step = pairs.sum(-2) / here.sum(-1, keepdim=True) + SLIP
    others = torch.where((shifts == shifts[:, None])[..., None], 1, chances[..., None, :, :])
    return _llr(points[..., None, :], ones), _llr(by_step[..., None, :] * others.prod(-2), ones)


def _running_products(matrices: Tensor) -> Tensor:
    """Each product of the first so many of [..., length, M, M], scaled to a sum of one.

    Pairs are multiplied first, so the operators grow with the logarithm of the length.
    """
    matrices = matrices / matrices.sum((-2, -1), keepdim=True)
    if (length := matrices.shape[-3]) == 1:
        return matrices
    even, odd = matrices[..., ::2, :, :], matrices[..., 1::2, :, :]
    pairs = _running_products(_product(even[..., : length // 2, :, :], odd))
    rest = _product(pairs[..., : (length - 1) // 2, :, :], even[..., 1:, :, :])
    merged = torch.empty_like(matrices)
    merged[..., 0, :, :], merged[..., 1::2, :, :] = even[..., 0, :, :], pairs
    merged[..., 2::2, :, :] = rest / rest.sum((-2, -1), keepdim=True)
    return merged


def _product(a: Tensor, b: Tensor) -> Tensor:
    # Autocast would take a matmul to 16 bits, which cannot hold SLIP.
    return (a[..., None] * b[..., None, :, :]).sum(-2)


def _llr(weights: Tensor, ones: Tensor) -> Tensor:
    """Weights [..., bits or 1, places] to the LLRs [..., bits] of their labels."""
    return ((weights * ones).sum(-1) / (weights * ~ones).sum(-1)).log()


def point_prior(ofdm: Ofdm, y: Tensor, h: Tensor, variance: Tensor, steps: Tensor) -> Tensor:
    """LLRs of the label of each data tone's point, from its two neighbours and the steps to them.

    A tone's own value is left out, so the result can serve as its prior. `forward_backward` is
    exact; this is what weights of version 1 were trained with.

    Args:
        y, h, variance: as for `Ofdm.demap`.
        steps: LLRs of the bits, [..., symbols, bits_per_symbol]. The result has this shape.
    """
    constellation, device = ofdm.constellation, y.device
    order, axis = len(constellation.points), chain_axis(ofdm)
    places = torch.arange(order, device=device)
    labels = places ^ (places >> 1)
    bits = (labels[:, None] >> torch.arange(constellation.bits - 1, -1, -1, device=device)) & 1
    points = constant(constellation.points, y, y.dtype)[labels].view(-1, *[1] * y.ndim)
    gain = data_gain(ofdm, h, y)
    seen = (2 * (ofdm.data(y) * (gain * points).conj()).real / ofdm.data(variance)).softmax(0)
    by_tone = steps.unflatten(-1, (len(ofdm.data_tones), -1))
    turns = matmul(by_tone, bits.to(steps.dtype).T).movedim(-1, 0).softmax(0)

    length, edge = seen.shape[axis], torch.ones_like(seen.narrow(axis, 0, 1))
    origin = edge * (places == 0).view(points.shape)
    earlier = torch.cat([origin, seen], axis).narrow(axis, 0, length)
    forwards = torch.stack([turns[k] * earlier.roll(k, 0) for k in range(order)]).sum(0)
    backwards = torch.stack([turns[k] * seen.roll(-k, 0) for k in range(order)]).sum(0)
    backwards = torch.cat([backwards, edge], axis).narrow(axis, 1, length)
    chance = (forwards + _LEAST_CHANCE) * (backwards + _LEAST_CHANCE)
    chance, ones = chance.movedim(0, -1), bits.to(steps.dtype)
    return (matmul(chance, ones) / matmul(chance, 1 - ones)).log().flatten(-2)
