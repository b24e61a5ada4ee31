"""Pulses as they arrive, in NumPy and sharing no code with sblnet's simulator."""

import numpy as np
from scipy import signal

FINE = 8  # Onsets lie on a grid this much finer than the samples.


def _train(rng, length, rate, shape):
    """Copies of `shape(rng, time in samples)`, at random times and through the sampler's filter."""
    fine, time = np.zeros(FINE * (length + 200)), np.arange(200 * FINE) / FINE
    for at in rng.integers(FINE * length, size=round(rate * length)):
        fine[at : at + len(time)] += shape(rng, time)
    return signal.resample_poly(fine, 1, FINE)[:length]


def clicks(rng, length):
    return _train(rng, length, 0.01, lambda rng, t: (t == 0) * FINE * rng.normal(0, 80))


def ringing(rng, length):
    sources = [(rng.uniform(0.09, 0.23), rng.uniform(5, 20)) for _ in range(3)]

    def shape(rng, t):
        frequency, decay = sources[rng.integers(3)]
        wave = np.cos(2 * np.pi * (frequency * t + rng.random())) * np.exp(-t / decay)
        return rng.rayleigh(30) * wave

    return _train(rng, length, 0.005, shape)


def chirps(rng, length):
    """A shape that no part of the model has."""

    def shape(rng, t):
        return rng.normal(0, 60) * np.sin(0.3 * t + 0.05 * t**2) * np.exp(-((t / 8) ** 2))

    return _train(rng, length, 0.004, shape)


def bursts(rng, length):
    return _train(rng, length, 0.002, lambda rng, t: rng.normal(0, 60, len(t)) * (t < 25))


def coupled(samples):
    return signal.sosfilt(signal.butter(3, [0.12, 0.62], "band", output="sos"), samples)


def best_limited(samples, error):
    """The least `error` behind blankers and clippers, each scaled at will."""
    limits = np.median(abs(samples)) / 0.6745 * np.array([1, 1.5, 2, 3, 4, 6])
    outputs = [z for t in limits for z in (samples.clip(-t, t), samples * (abs(samples) < t))]
    return min(map(error, outputs))
