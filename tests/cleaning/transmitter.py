"""A DQPSK transmitter, a line and a plain demodulator in NumPy, which share no code with sblnet."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Modem:
    size: int
    prefix: int
    taper: int
    low: int
    high: int
    real: bool = True

    @property
    def pitch(self):
        return self.size + self.prefix - self.taper

    def body(self, phases):
        tones = np.zeros((len(phases), self.size), complex)
        tones[:, self.low : self.high + 1] = np.exp(1j * phases)
        body = np.fft.ifft(tones) * self.size / np.sqrt(phases.shape[1])
        return np.sqrt(2) * body.real if self.real else body

    def frame(self, rng, symbols, preamble=False):
        """Samples of unit power, the first symbol's start in them, and the steps of phase."""
        steps = rng.integers(4, size=(symbols, self.high - self.low + 1))
        first = rng.uniform(0, 2 * np.pi, (1, steps.shape[1]))
        body = self.body(first + np.pi / 2 * steps.cumsum(0))
        rise = np.sin(np.pi / 2 * (np.arange(self.taper) + 0.5) / max(self.taper, 1)) ** 2
        shape = np.r_[rise, np.ones(self.pitch - self.taper), rise[::-1]]
        samples = np.zeros(symbols * self.pitch + self.taper, body.dtype)
        for at, symbol in zip(self.pitch * np.arange(symbols), body, strict=True):
            samples[at : at + len(shape)] += shape * np.r_[symbol[-self.prefix :], symbol]
        sync = self.body(first)[0]
        lead = np.r_[np.tile(sync, 8), -sync, -sync[: self.size // 2]] if preamble else []
        return np.r_[lead, samples], len(lead), steps[1:]

    def errors(self, samples, start, steps):
        at = start + self.pitch * np.arange(1, len(steps) + 2)[:, None] + np.arange(-self.size, 0)
        tones = np.fft.fft(samples[at])[:, self.low : self.high + 1]
        turns = np.round(np.angle(tones[1:] * tones[:-1].conj()) / (np.pi / 2)) % 4
        return int((turns != steps).sum())

    def in_band(self, samples):
        bins = np.arange(len(samples)) / len(samples) * self.size
        return (abs(np.fft.fft(samples)[(bins >= self.low) & (bins <= self.high)]) ** 2).sum()

    def gain_db(self, noisy, cleaned, clean):
        return 10 * np.log10(self.in_band(noisy - clean) / self.in_band(cleaned - clean))


MODEMS = {
    "g3-cenelec-a": Modem(256, 30, 8, 23, 58),
    "g3-fcc": Modem(256, 30, 8, 33, 104),
    "prime": Modem(512, 48, 0, 86, 182),
    "lin2013": Modem(128, 16, 0, 33, 104, real=False),
}


def gaussian(rng, length, real=True):
    draws = rng.standard_normal((2, length))
    return draws[0] if real else (draws[0] + 1j * draws[1]) / np.sqrt(2)


def mixture(rng, length, real=True):
    """The noise `gm`, at unit power."""
    variance = rng.choice([1, 100, 1000], length, p=[0.9, 0.07, 0.03]) / 37.9
    return gaussian(rng, length, real) * np.sqrt(variance)


def echoes(rng, samples):
    taps = np.zeros(10)
    taps[[0, *rng.choice(np.arange(1, 10), 3, replace=False)]] = 1, 0.5, -0.3, 0.15
    return np.convolve(samples, taps / np.linalg.norm(taps))[: len(samples)]


def capture(modem, seed, snr_db, symbols=40, preamble=False, noise=mixture):
    """A frame at an unknown start: noisy and clean samples, its start, its steps of phase."""
    rng = np.random.default_rng(seed)
    frame, lead, steps = modem.frame(rng, symbols, preamble)
    before = int(rng.integers(300, 3000))
    clean = echoes(rng, np.pad(frame, (before, 1000)))
    noisy = clean + noise(rng, len(clean), modem.real) * 10 ** (-snr_db / 20)
    return noisy, clean, before + lead, steps
