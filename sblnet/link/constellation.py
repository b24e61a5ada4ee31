"""Gray-labelled constellations at unit mean energy."""

import cmath
import math
from dataclasses import dataclass

import torch
from torch import Tensor

from sblnet.core.tensors import constant, matmul, power


@dataclass(frozen=True)
class Constellation:
    """2^m points; point i carries the m bits of i, most significant first.

    Soft inputs are in information form, which needs no division by a channel that may be zero:
    for y = h·x + CN(0, v), `matched` is conj(h)·y/v and `precision` is |h|²/v.

    Attributes:
        points: the complex points.
        levels: for square QAM, the amplitudes of one axis by their label. The even bits label
            the real axis and the odd bits the imaginary one, so each is handled alone.
    """

    points: tuple[complex, ...]
    levels: tuple[float, ...] | None = None

    @property
    def bits(self) -> int:
        """Bits a point."""
        return len(self.points).bit_length() - 1

    def labels(self, bits: Tensor) -> Tensor:
        """Bits [..., m] to the indices [...] of their points, int64."""
        labels = bits[..., 0].to(torch.int32)
        for position in range(1, self.bits):
            labels = 2 * labels + bits[..., position].to(torch.int32)
        return labels.long()

    def map(self, bits: Tensor, dtype: torch.dtype = torch.complex64) -> Tensor:
        """Bits [..., m] to points [...]."""
        return constant(self.points, bits, dtype).take(self.labels(bits))

    def demap(self, matched: Tensor, precision: Tensor, prior: Tensor | None = None) -> Tensor:
        """Exact LLRs, log P(1)/P(0), [..., m]; extrinsic to the `prior` LLRs [..., m] if given."""
        if self.bits == 1:
            return -4 * (matched * self.points[0].conjugate()).real[..., None]
        if self.levels is not None and self.bits == 2:
            return -4 * self.levels[0] * torch.stack([matched.real, matched.imag], -1)
        scores, _ = self._scores(matched, precision, prior)
        width = len(scores).bit_length() - 1
        cube = scores.unflatten(0, (2,) * width)
        halves = [cube.movedim(bit, 0).reshape(2, -1, *scores.shape[1:]) for bit in range(width)]
        llr = torch.stack([half.logsumexp(1).diff(dim=0)[0] for half in halves], -1)
        if self.levels is not None:
            llr = llr.movedim(0, -1).flatten(-2)
        return llr if prior is None else llr - prior

    def posterior(
        self, matched: Tensor, precision: Tensor, prior: Tensor | None = None
    ) -> tuple[Tensor, Tensor]:
        """The mean (complex) and variance [...] of the point, with `prior` LLRs [..., m]."""
        if self.levels is not None and self.bits == 2:
            half = 2 * self.levels[0] * torch.view_as_real(matched)
            soft = (half if prior is None else half - prior / 2).tanh()
            mean = torch.view_as_complex(self.levels[0] * soft)
            return mean, (1 - power(mean)).relu()
        scores, values = self._scores(matched, precision, prior)
        weights = scores.softmax(0)
        mean = (weights * values).sum(0)
        variance = (weights * power(values - mean)).sum(0)
        if self.levels is None:
            return mean, variance
        return torch.complex(mean[0], mean[1]), variance.sum(0)

    def evidence(self, matched: Tensor, precision: Tensor, prior: Tensor | None = None) -> Tensor:
        """log p(tone)/p(tone without a point) [...], but for a term in the `prior` LLRs alone."""
        total = self._scores(matched, precision, prior)[0].logsumexp(0)
        return total if self.levels is None else total.sum(0)

    def _scores(
        self, matched: Tensor, precision: Tensor, prior: Tensor | None
    ) -> tuple[Tensor, Tensor]:
        """Log posteriors and the values they are for: [points, ...], or [levels, 2, ...]."""
        if self.levels is not None:
            matched = torch.stack([matched.real, matched.imag])
            prior = None if prior is None else prior.unflatten(-1, (-1, 2)).movedim(-1, 0)
        values = constant(self.levels or self.points, matched, matched.dtype)
        values = values.view(-1, *[1] * matched.ndim)
        scores = 2 * (matched * values.conj()).real - precision * power(values)
        if prior is not None:
            shifts = torch.arange(prior.shape[-1] - 1, -1, -1, device=prior.device)
            table = (torch.arange(len(values), device=prior.device)[:, None] >> shifts) & 1
            scores = scores + matmul(prior, table.to(prior.dtype).T).movedim(-1, 0)
        return scores, values


def square_qam(bits: int) -> Constellation:
    """Square QAM of `bits` bits a point, labelled as in 3GPP TS 38.211."""
    width = bits // 2
    scale = math.sqrt(1.5 / (2**bits - 1))

    def level(label: str) -> int:
        inner = 2 ** (len(label) - 1) - level(label[1:]) if len(label) > 1 else 1
        return -inner if label[0] == "1" else inner

    labels = [f"{index:0{bits}b}" for index in range(2**bits)]
    return Constellation(
        points=tuple(scale * complex(level(label[::2]), level(label[1::2])) for label in labels),
        levels=tuple(scale * level(f"{index:0{width}b}") for index in range(2**width)),
    )


def psk(bits: int) -> Constellation:
    """PSK with label 0 at phase 0, and Gray labels anticlockwise from there."""
    order = 2**bits
    by_label = sorted(range(order), key=lambda place: place ^ (place >> 1))
    return Constellation(tuple(cmath.exp(2j * math.pi * place / order) for place in by_label))


COHERENT = {
    "bpsk": psk(1),
    "qpsk": square_qam(2),
    "8psk": psk(3),
    "16qam": square_qam(4),
    "64qam": square_qam(6),
}
DIFFERENTIAL = {"dbpsk": psk(1), "dqpsk": psk(2), "d8psk": psk(3)}
