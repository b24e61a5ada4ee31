"""What training minimises.

Each loss is the logarithm of an error of one frame. Frames at a high SNR, where errors are rare
and an error floor would show, then weigh as much as the noisy ones.
"""

import math
from collections.abc import Callable

import torch
from torch import Tensor
from torch.nn.functional import softplus

from sblnet.core.tensors import power
from sblnet.evaluation.scenario import Batch
from sblnet.receivers.base import Detection

# Below this cross-entropy, in nats a bit, a frame is as good as clean.
_CROSS_ENTROPY_FLOOR = 1e-4
_RESIDUAL_FLOOR = 1e-6
_LAST_LAYER_SHARE = 0.8


def cross_entropy(out: Detection, batch: Batch) -> Tensor:
    """log10 of the bits' mean cross-entropy, for each frame [frames]."""
    towards_wrong = torch.where(batch.coded.bool(), -out.llr, out.llr)
    return (softplus(towards_wrong).mean((1, 2)) + _CROSS_ENTROPY_FLOOR).log10()


def effective_snr(out: Detection, batch: Batch) -> Tensor:
    """Minus the SNR, roughly and in dB, that would give each frame its cross-entropy [frames].

    A tenth of a dB then counts the same in a noisy frame as in a quiet one.
    """
    return -10 * softplus(-math.log(10) * cross_entropy(out, batch)).log10()


def residual_noise(out: Detection, batch: Batch) -> Tensor:
    """log10 of the share of the noise power that is left, for each frame [frames]."""
    noise = batch.noise
    total = power(noise).mean((1, 2))
    # A recording can hold digital silence; the floor is relative to the received signal too.
    floor = _RESIDUAL_FLOOR * (total + _RESIDUAL_FLOOR * power(batch.y).mean((1, 2)))
    return ((power(noise - out.impulses).mean((1, 2)) + floor) / (total + floor)).log10()


Loss = Callable[[Detection, Batch], Tensor]
LOSSES: dict[str, Loss] = {
    "effective-snr": effective_snr,
    "cross-entropy": cross_entropy,
    "residual-noise": residual_noise,
}


def over_layers(loss: Loss, layers: list[Detection], batch: Batch) -> Tensor:
    """The mean loss of a batch: mostly the last layer's, and some of each earlier one's."""
    ranks = range(1, len(layers))
    weights = [(1 - _LAST_LAYER_SHARE) * rank / sum(ranks) for rank in ranks]
    weights.append(1 - math.fsum(weights))
    losses = torch.stack([mean_loss(loss, out, batch) for out in layers])
    return (losses * losses.new_tensor(weights)).sum()


def mean_loss(loss: Loss, out: Detection, batch: Batch) -> Tensor:
    """The mean of what `loss` gives, which may be one value or many."""
    values = loss(out, batch)
    if not (isinstance(values, Tensor) and values.is_floating_point()):
        found = values.dtype if isinstance(values, Tensor) else type(values).__name__
        raise TypeError(f"the loss must return a tensor of real numbers, not {found}")
    return values.mean()
