"""Viterbi and BCJR in torch, on terminated code words.

An edge's metric is 0 for a bit that agrees with its LLR and −|LLR| for one that does not. The best
path then stays near 0, so a few certain bits do not round the others away.
"""

from collections.abc import Iterator

import torch
from torch import Tensor

from sblnet.core.tensors import constant
from sblnet.kernels.butterflies import (
    BY_LABEL,
    CERTAIN,
    HALF,
    IMPOSSIBLE,
    LABELS,
    MEMORY,
    RECENTRE,
    STATES,
)


def viterbi(llr: Tensor) -> Tensor:
    """LLRs [frames, steps, 2] to the likeliest input bits [frames, steps − 6], uint8."""
    metric, from_high = _zero_state(llr), []
    for step, edges in enumerate(_edges(llr.detach())):
        low, high = (metric.view(-1, 2, HALF, 1) + edges).flatten(2).unbind(1)
        from_high.append(high > low)
        metric = _recentred(torch.maximum(low, high), step)
    states = [llr.new_zeros(len(llr), 1, dtype=torch.int64)]
    for choice in reversed(from_high[1:]):
        states.append((states[-1] >> 1) + HALF * choice.gather(1, states[-1]))
    return (torch.cat(states[MEMORY:][::-1], 1) & 1).to(torch.uint8)


def bcjr(llr: Tensor) -> Tensor:
    """LLRs [frames, steps, 2] to the extrinsic LLRs of the same coded bits. Differentiable."""
    forward, backward = [_zero_state(llr)], [_zero_state(llr)]
    for step, edges in enumerate(_edges(llr[:, :-1])):
        paths = (forward[-1].view(-1, 2, HALF, 1) + edges).flatten(2)
        forward.append(_recentred(torch.logaddexp(*paths.unbind(1)), step))
    for step, edges in enumerate(_edges(llr[:, 1:].flip(1))):
        paths = (backward[-1].view(-1, 1, HALF, 2) + edges).flatten(1, 2)
        backward.append(_recentred(torch.logaddexp(*paths.unbind(2)), step))
    low, high = torch.stack(forward, 1).chunk(2, -1)
    even, odd = torch.stack(backward[::-1], 1).unflatten(-1, (HALF, 2)).unbind(-1)

    by_label = constant(BY_LABEL, llr)
    straight = torch.logaddexp(low + even, high + odd)[..., by_label].unflatten(-1, (4, -1))
    crossed = torch.logaddexp(low + odd, high + even)[..., by_label].unflatten(-1, (4, -1))
    pairs = torch.logaddexp(straight, crossed.flip(-2)).logsumexp(-1).unflatten(-1, (2, 2))
    bits = _bit_metrics(llr)
    first = (pairs + bits[..., 1, None, :]).logsumexp(-1).diff()
    second = (pairs + bits[..., 0, :, None]).logsumexp(-2).diff()
    return torch.cat([first, second], -1).clamp(-CERTAIN, CERTAIN)


def _bit_metrics(llr: Tensor) -> Tensor:
    """LLRs [...] to the metrics [..., 2] of a 0 and of a 1."""
    one = llr.clamp(max=0)
    return torch.stack([one - llr, one], -1)


def _edges(llr: Tensor) -> Iterator[Tensor]:
    """Each step's edge metrics, [frames, low or high origin, butterfly, input bit]."""
    first, second = _bit_metrics(llr).unbind(-2)
    pairs = (first[..., :, None] + second[..., None, :]).flatten(-2)
    from_low = [[label, 3 - label] for label in LABELS]
    labels = constant([from_low, [pair[::-1] for pair in from_low]], llr)
    return (step[:, labels] for step in pairs.unbind(1))


def _zero_state(llr: Tensor) -> Tensor:
    return torch.nn.functional.pad(llr.new_zeros(len(llr), 1), (0, STATES - 1), value=IMPOSSIBLE)


def _recentred(metric: Tensor, step: int) -> Tensor:
    return metric if step % RECENTRE else metric - metric.detach().amax(1, keepdim=True)
