"""Scoring a network: its loss and error by layer, its BER on the links, and its speed."""

import time
from dataclasses import dataclass

import torch
from torch import Tensor

from sblnet.evaluation.results import Comparison
from sblnet.receivers.base import Receiver
from sblnet.training.group import Group
from sblnet.training.links import Link
from sblnet.training.loss import Loss, mean_loss, residual_noise

_TIMED_SAMPLES, _TIMINGS = 2**16, 3
_CREST_QUANTILE = 0.97


@dataclass(frozen=True)
class Scores:
    """One validation. The first three are means over the frames, after each layer.

    Attributes:
        losses: the loss.
        ber: the error rate of the transmitted bits.
        residual_db: the share of the noise power that is left.
        links: the BER curves, by link.
        impulses: the true and the estimated noise [samples] around one frame's largest impulse.
        speed: symbols a second, in inference. On the CPU that is a second of one core's time.
    """

    losses: list[float]
    ber: list[float]
    residual_db: list[float]
    links: dict[str, Comparison]
    impulses: tuple[Tensor, Tensor]
    speed: float

    @property
    def loss(self) -> float:
        """The loss of the network's output, by which the best weights are chosen."""
        return self.losses[-1]

    def link_ber(self) -> dict[str, dict[str, float]]:
        """By receiver, the BER at each point, named like "coded-gm at -9 dB"."""
        rates: dict[str, dict[str, float]] = {}
        for name, comparison in self.links.items():
            for label, curve in comparison.curves.items():
                rates.setdefault(label, {}).update(
                    {f"{name} at {x.snr_db:g} dB": x.errors / x.bits for x in curve.points}
                )
        return rates


@torch.no_grad()
def score(receiver: Receiver, loss: Loss, groups: list[Group], links: list[Link]) -> Scores:
    """Validate `receiver` on the device of `groups`."""
    tables, examples = [], []
    groups = [group.for_parameters(receiver) for group in groups]
    for group in groups:
        batch = group.batch
        layers = group.by_layer(receiver)
        rows = [
            [
                mean_loss(loss, out, batch),
                ((out.llr > 0) != batch.coded).to(out.llr.dtype).mean(),
                10 * residual_noise(out, batch).mean(),
            ]
            for out in layers
        ]
        tables.append(torch.stack([torch.stack(row) for row in rows]))
        examples.append(_around_peak(batch.noise[0], layers[-1].impulses[0]))
    losses, ber, residual_db = torch.stack(tables).mean(0).T.tolist()
    device = groups[0].batch.y.device
    comparisons = {link.name: link.compare(receiver, device) for link in links}
    impulses = max(examples, key=lambda pair: _crest(pair[0]))
    return Scores(losses, ber, residual_db, comparisons, impulses, _speed(receiver, groups[0]))


def _speed(receiver: Receiver, group: Group) -> float:
    """Symbols a second, on copies of the frames of `group`: the best of a few calls."""
    batch, fitted = group.batch, group.receiver(receiver)
    copies = -(-_TIMED_SAMPLES // batch.y.numel())
    y, h, *told = (
        x.expand(len(batch.y), -1, -1).repeat(copies, 1, 1)
        for x in (batch.y, batch.h, *[getattr(batch, name) for name in receiver.oracle])
    )
    # Processor time is the same whether or not other runs share the machine.
    clock, seconds = time.process_time if y.is_cpu else time.perf_counter, []
    for _ in range(_TIMINGS):
        start = clock()
        fitted(y, h, **dict(zip(receiver.oracle, told, strict=True))).llr.sum().item()
        seconds.append(clock() - start)
    return y.shape[0] * y.shape[1] / max(min(seconds), 1e-6)


def _around_peak(noise: Tensor, estimate: Tensor) -> tuple[Tensor, Tensor]:
    """Of both [symbols, N], the symbol in which `noise` is largest."""
    symbol = noise.abs().amax(-1).argmax()
    return noise[symbol].cpu(), estimate[symbol].cpu()


def _crest(noise: Tensor) -> float:
    """How far the few largest samples stand above the typical one."""
    size = noise.abs()
    return float((size.quantile(_CREST_QUANTILE) / size.median()).nan_to_num(0, 0))
