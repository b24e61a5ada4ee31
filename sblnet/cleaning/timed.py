"""The noise in a run of symbols whose timing is known."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from scipy import fft
from scipy.special import chdtri

from sblnet.cleaning.alignment import phase_step, quietest_lead
from sblnet.cleaning.outliers import explains_null_tones
from sblnet.cleaning.seams import in_seams
from sblnet.cleaning.untimed import Estimate, in_time
from sblnet.core.tensors import to_tones
from sblnet.link.waveform import usable_prefix
from sblnet.receivers.base import Receiver
from sblnet.receivers.robust import SblRobust, occupied_tones
from sblnet.sbl.robust.evidence import Hypothesis
from sblnet.sbl.robust.removal import remove

# Timing serves to find pulses that are smaller than the signal. It has nothing to add to a signal
# with under this share of the power of the pulses found, or this multiple of the background's.
UNDER_PULSES, OVER_BACKGROUND = 0.5, 5.0
# Nor is it tried where the null tones show no impulses, if they are this share of the tones.
TELLING = 0.4
PLAIN_SHARE = 0.3  # Of the symbols, in which the untimed pulses explain the null tones.
HEAVY = 1.25  # The typical symbol's mean over its median power there, against a Gaussian's.
LONE, FEW = 8.0, 8.0  # Or one symbol's power over the background's, if it lies in so few samples.
# A header of few distinct bits is quiet and peaky. At its own level, its peaks pass for pulses.
LEVEL_PULL = 1.0
RECURRING = 0.3  # The median size of a sample that recurs, over its mean size.
FLATTERY = 0.015  # The leverage that the untimed prediction keeps, having been chosen by its size.


@dataclass(frozen=True)
class SymbolCleaner:
    """Refines an untimed estimate with `receiver`. With `exact`, the starts need no correcting."""

    receiver: Receiver
    device: torch.device
    exact: bool

    @property
    def is_robust(self) -> bool:
        """Whether the receiver is the one that made the untimed estimate."""
        return isinstance(self.receiver, SblRobust)

    def __call__(
        self, samples: np.ndarray, untimed: Estimate, noise: np.ndarray, starts: np.ndarray
    ) -> None:
        """Replace `noise` in the symbols at `starts`. All arrays have room on either side."""
        ofdm, pitch = self.receiver.ofdm, self.receiver.ofdm.symbol_pitch
        span = slice(starts[0] - pitch, starts[-1] + 2 * pitch)
        starts, rough = starts - span.start, samples[span] - untimed.mean[span]
        if self.is_robust and self._is_faint(rough, untimed.mean[span], starts):
            return
        turn = np.ones(len(rough), samples.dtype)
        if not ofdm.real and usable_prefix(ofdm):
            turn[:] = np.exp(1j * phase_step(rough, starts, ofdm) * np.arange(len(turn)))
        stretch, found, *before = (x[span] * turn.conj() for x in (samples, noise, *untimed[:2]))

        guard = pitch - ofdm.fft_size
        windows = starts + (
            guard if self.exact else quietest_lead(rough * turn.conj(), starts, ofdm)
        )
        inside = windows[:, None] + np.arange(ofdm.fft_size)
        unexplained = self.is_robust and untimed.plain[span][inside].mean() < PLAIN_SHARE
        if unexplained and not self._may_hold_impulses((stretch - before[0])[inside]):
            return
        y, *estimate = (
            to_tones(torch.from_numpy(x[inside]).to(self.device))[None] for x in (stretch, *before)
        )
        pulses = self._in_windows(y, *estimate)
        if pulses is None or _are_echoes(in_windows := in_time(pulses[0], ofdm.real)):
            return
        changed = (pulses != estimate[0]).any(-1).float().mean()
        found[inside] = in_windows
        if guard and changed > 0.5:  # Else the windows say too little of the impulses between them.
            neighbours = np.concatenate([windows[:1] - pitch, windows, windows[-1:] + pitch])
            between, values = in_seams(stretch, stretch - found, neighbours, ofdm)
            found[between] = np.where(untimed.loud[span][between], found[between], values)
        noise[span] = found * turn

    def _is_faint(self, rough: np.ndarray, pulses: np.ndarray, starts: np.ndarray) -> bool:
        ofdm = self.receiver.ofdm
        windows = rough[starts[:, None] + np.arange(-ofdm.fft_size, 0) + ofdm.symbol_pitch]
        # The median passes over the pulses that are left. It is about half of a Gaussian's mean.
        background = 2 * np.median(self._beside_the_band(windows)) / max(self._null.mean(), 1e-9)
        return bool(windows.var() < max(UNDER_PULSES * pulses.var(), OVER_BACKGROUND * background))

    def _may_hold_impulses(self, windows: np.ndarray) -> bool:
        """Whether the null tones of `windows` [symbols, N] are not Gaussian, or too few."""
        if self._null.mean() < TELLING:
            return True
        energy, freedom = self._beside_the_band(windows).astype(float), 2 - self.receiver.ofdm.real
        mean, gaussian = energy.mean(1), np.median(energy, 1) * freedom / chdtri(freedom, 0.5)
        sparse = energy.sum(1) ** 2 < FEW * (energy**2).sum(1)
        lone = sparse & (mean > LONE * np.median(gaussian))
        return bool(lone.any() or np.mean(mean > HEAVY * gaussian) > 0.5)

    @cached_property
    def _null(self) -> np.ndarray:
        return np.isin(np.arange(self.receiver.ofdm.fft_size), self.receiver.ofdm.known_tones)

    def _beside_the_band(self, windows: np.ndarray) -> np.ndarray:
        """The power of each sample of `windows` [symbols, N] that their null tones make."""
        return abs(fft.ifft(fft.fft(windows) * self._null)) ** 2

    def _in_windows(
        self, y: torch.Tensor, mean: torch.Tensor, prediction: torch.Tensor
    ) -> torch.Tensor | None:
        """The pulses in tones `y` [1, symbols, N]; None if the untimed estimate is to stand."""
        receiver, ofdm = self.receiver, self.receiver.ofdm
        if not isinstance(receiver, SblRobust):
            return to_tones(receiver(y).impulses)
        occupied = occupied_tones(ofdm, y)
        # Only means are wanted here, so the variances may be anything.
        zero = torch.zeros_like(y.real[..., :1])
        given = [Hypothesis(mean, prediction, zero, zero, zero + FLATTERY, zero, zero)]
        pulses = remove(
            y,
            occupied,
            real=ofdm.real,
            iterations=receiver.iterations,
            level_pull=LEVEL_PULL,
            given=given,
        ).mean
        plain = explains_null_tones(y, pulses, occupied)
        return torch.where(plain, pulses, mean) if plain.any() else None


def _are_echoes(pulses: np.ndarray) -> bool:
    """Whether most of `pulses` [symbols, N] are other symbols' echoes and tails.

    Those reach into a window at its edges, and in every symbol.
    """
    sizes, edge = abs(pulses).mean(0), max(pulses.shape[1] // 8, 1)
    at_edges = sizes[:edge].sum() + sizes[-edge:].sum()
    recurring = np.median(abs(pulses), 0).max() > RECURRING * sizes.max()
    return bool(len(pulses) > 2 and recurring and at_edges > sizes.sum() / 2)
