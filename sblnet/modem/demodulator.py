"""From tones to information bits: as a plain modem does it, or as the decoder in a turbo loop."""

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import numpy as np
import torch
from torch import Tensor

from sblnet.core.tensors import constant, power
from sblnet.link.constellation import psk
from sblnet.link.convolutional import bcjr
from sblnet.link.differential import chain
from sblnet.modem.tracking import Tracker
from sblnet.modem.windows import Windows

Result = TypeVar("Result")

_SUREST = 30.0  # The LLR of a known bit. One wrong LLR beyond it could outvote a whole word.
_FLOOR = 1e-11  # The least variance, against samples that peak near 1.


class Attempt(NamedTuple):
    """One decoding of one frame's section.

    Attributes:
        word: the LLRs that went into the convolutional decoder, [blocks, coded bits].
        info: those of the information bits that came out, [blocks, k].
        match: given information bits [blocks, k], the least share of the preamble's channel that
            a block's tones show if those were sent. It is near 1 if they were.
    """

    word: np.ndarray
    info: np.ndarray
    match: Callable[[np.ndarray], float]


class Demodulator(Generic[Result]):
    """Decodes a batch of frames again and again, until `judge` is satisfied with each.

    Methods take the indices [frames] of those that they are given, and their tones with a
    receiver's estimate of the noise taken off, [frames, symbols, N].

    Args:
        judge: what an attempt amounts to, if anything, and whether that is final.

    Attributes:
        results: the latest of each frame.
        done: whether each is final, [frames].
    """

    def __init__(
        self, windows: Windows, judge: Callable[[Attempt], tuple[Result | None, bool]]
    ) -> None:
        self.windows, self.judge, self.section = windows, judge, windows.section
        known, self.constellation = windows.known, psk(self.section.bits)
        unknown = np.zeros(known.shape[1:], bool)
        unknown.flat[windows.cells] = True
        self.bins = constant(windows.band.bins, known)
        self.cells = torch.from_numpy(windows.cells).to(known.device)
        self.tracker = Tracker(
            windows.band.bins, windows.times, unknown, len(self.constellation.points), windows.clock
        )
        self.results: list[Result | None] = [None] * len(known)
        self.done = np.zeros(len(known), bool)
        # What the decoder believes: of the bits that were sent, and of every tone's point.
        self.sent = known.real.new_zeros(len(known), *self.cells.shape, self.section.bits)
        self.labels = torch.zeros_like(self.sent)
        self.certain = torch.from_numpy(~unknown).to(known)

    def plain(self, frames: Tensor, tones: Tensor) -> None:
        """Decode once, by differential or coherent detection, trusting loud symbols and tones less.

        Differential detection needs no channel, so it also serves where that does not hold still.
        """
        z, energy = self._unturned(frames, tones)
        tracker, mean = self.tracker, self.certain
        tracker.fit_channel(frames, z, energy / _separable(energy * power(z)), mean)
        precision = energy / self._scatter(frames, z, energy)
        tracker.fit_clock(frames, z, precision)
        h = tracker.fit_channel(frames, z, precision, mean)
        if self.section.coherent:
            gain, weight = h, precision
        else:
            gain = (z * h.sgn().conj()).roll(1, 1) * h.sgn()
            weight = (precision.reciprocal() + precision.reciprocal().roll(1, 1)).reciprocal()
        matched, strength = self._data(z * gain.conj() * weight), self._data(power(gain) * weight)
        self._decode(frames, self.constellation.demap(matched, strength), z * h.conj(), h)

    def turbo(self, frames: Tensor, tones: Tensor, variance: Tensor, clock: bool) -> None:
        """Make one round through the channel, the phase steps and the convolutional code.

        `variance` is that of the noise left on `tones`. With `clock`, its offset is fitted anew.
        """
        z, energy = self._unturned(frames, tones)
        precision = energy / (variance.expand(tones.shape)[..., self.bins] + _FLOOR)
        if clock:
            self.tracker.fit_clock(frames, z, precision)
        h = self.tracker.fit_channel(frames, z, precision, self._points(self.labels[frames]))
        aligned = z * h.conj()
        matched, prior = self._data(aligned * precision), self.sent[frames]
        if self.section.coherent:
            llr = self.constellation.demap(matched, self._data(power(h) * precision), prior)
        else:
            llr = _chains(matched, prior)[1]
        self._decode(frames, llr, aligned, h)
        self.labels[frames] = self._point_priors(frames, matched)

    def decide(self, frames: Tensor, tones: Tensor) -> Tensor:
        """The likeliest points [frames, symbols, tones], given the last decoding."""
        z, energy = self._unturned(frames, tones)
        h, precision = self.tracker.response[frames], energy / self._scatter(frames, z, energy)
        matched, strength = self._data(z * h.conj() * precision), self._data(power(h) * precision)
        prior = self._point_priors(frames, matched)
        labels = prior + self.constellation.demap(matched, strength, prior)
        return self._points(_SUREST * labels.sign())

    def channel(self, frames: Tensor) -> Tensor:
        """What each tone would show if its point were 1, [frames, symbols, tones]."""
        return self.tracker.response[frames] * self.windows.known[frames]

    def priors(self, frames: Tensor) -> Tensor:
        """The LLRs of every tone's label, [frames, symbols, tones · bits]; 0 names the point 1."""
        shape = (len(frames), self.certain.numel(), self.section.bits)
        every = self.labels.new_full(shape, -_SUREST)
        every[:, self.cells] = self.labels[frames]
        return every.view(len(frames), len(self.certain), -1)

    def measured(self) -> list[tuple[float, float]]:
        """Each frame's SNR in dB and clock offset in ppm, as a `Packet` has them."""
        frames, lead = torch.arange(len(self.done), device=self.bins.device), self.windows.lead
        noise = self.windows.y[:, :lead, self.bins] - self.channel(frames)[:, :lead]
        ratio = power(self.tracker.channel).mean(1) / (power(noise).mean((1, 2)) + _FLOOR)
        snr_db, clock_ppm = 10 * (ratio + _FLOOR).log10(), 1e6 * self.tracker.clock
        return list(zip(snr_db.tolist(), clock_ppm.tolist(), strict=True))

    def _decode(self, frames: Tensor, llr: Tensor, aligned: Tensor, h: Tensor) -> None:
        """Judge the LLRs of the bits sent, and keep what the code adds to each."""
        section = self.section
        word = section.block.gather(llr.reshape(len(llr), section.blocks, -1))
        bounded = word.clamp(-_SUREST, _SUREST).flatten(0, 1)
        extrinsic, info = bcjr(bounded, information=True)
        words, infos = (x.unflatten(0, word.shape[:2]).numpy(force=True) for x in (bounded, info))
        for at, index in enumerate(frames.tolist()):

            def match(bits: np.ndarray, at: int = at) -> float:
                points = torch.from_numpy(section.points(bits) / section.blank).to(aligned)
                shown = (aligned[at, -len(points) :] * points.conj()).real.reshape(len(bits), -1)
                return float(shown.mean(1).min() / (power(h[at]).mean() + _FLOOR))

            attempt = Attempt(words[at], infos[at], match)
            self.results[index], self.done[index] = self.judge(attempt)
        posterior = section.block.spread(word + extrinsic.view_as(word), -torch.inf)
        self.sent[frames] = (posterior.view(llr.shape) - llr).clamp(-_SUREST, _SUREST)

    def _point_priors(self, frames: Tensor, matched: Tensor) -> Tensor:
        """The LLRs of the points' labels that follow from the last decoding."""
        if self.section.coherent:
            return self.sent[frames]
        return _chains(matched, self.sent[frames])[0].clamp(-_SUREST, _SUREST)

    def _unturned(self, frames: Tensor, tones: Tensor) -> tuple[Tensor, Tensor]:
        """The band's tones over what is known of them, and the energy of that."""
        known = self.windows.known[frames]
        energy = power(known)
        return tones[..., self.bins] * known.conj() * energy.reciprocal(), energy

    def _scatter(self, frames: Tensor, z: Tensor, energy: Tensor) -> Tensor:
        """The noise's variance, from how far the tones stray from PSK's circle."""
        radius = power(self.tracker.channel[frames, None]).sqrt()
        return _separable(2 * energy * (power(z).sqrt() - radius).square())

    def _points(self, labels: Tensor) -> Tensor:
        """Every point's mean [frames, symbols, tones], from the LLRs of the unknown ones."""
        nothing = labels.new_zeros(1, 1, 1, dtype=torch.complex64)
        mean = self.certain.flatten().repeat(len(labels), 1)
        mean[:, self.cells] = self.constellation.posterior(nothing, nothing.real, labels)[0]
        return mean.view(-1, *self.certain.shape)

    def _data(self, x: Tensor) -> Tensor:
        return x.flatten(1)[:, self.cells]


def _chains(matched: Tensor, steps: Tensor) -> list[Tensor]:
    """`chain` along the symbols of [frames, symbols, tones]."""
    return [llr.transpose(1, 2) for llr in chain(matched.mT, steps.transpose(1, 2))]


def _separable(levels: Tensor) -> Tensor:
    """Powers [frames, symbols, tones] as a symbol's level, at least the median, times a tone's."""
    by_symbol = levels.mean(2, keepdim=True) + _FLOOR
    by_symbol = by_symbol.maximum(by_symbol.median(1, keepdim=True).values)
    return by_symbol * (levels / by_symbol).mean(1, keepdim=True) + _FLOOR
