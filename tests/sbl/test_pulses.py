import numpy as np
import pytest
import torch
from torch.utils._pytree import tree_leaves

from sblnet.sbl.pulses import ringing
from sblnet.sbl.pulses.pursuit import pursue
from sblnet.sbl.robust import impulses
from sblnet.sbl.robust.removal import BOLD, WARY

SIZE = 128
TRUE = [(20, -1 / 9 + 0.9j, 8 - 3j), (70, -1 / 5 + 1.7j, 6 + 2j), (115, -1 / 12 + 0.5j, 5)]


def tones(real, symbols=5, noise=0.3):
    """The pulses of `TRUE`, the last one cut off by the window, and those with white noise."""
    time, rng = np.arange(SIZE), np.random.default_rng(0)
    pulses = sum(c * np.exp(s * (time - t).clip(0)) * (time >= t) for t, s, c in TRUE)
    white = noise * rng.standard_normal((2, symbols, SIZE, 2)) @ [1, 1j]
    both = [x.real if real else x for x in (pulses, pulses + white)]
    return [torch.from_numpy(np.fft.fft(x, norm="ortho")).to(torch.complex64) for x in both]


def fitted(y, real, compiled, rounds=8):
    seen = ringing.Measurement(torch.ones_like(y[:, :1]), torch.full(y.shape, 6.0), real, compiled)
    pulses, mean = ringing.no_pulses(y), 0 * y
    for _ in range(rounds):
        pulses, mean, _ = ringing.refit(ringing.search(pulses, y - mean, seen), y, seen)
    return ringing.refit(pulses, y, seen, leverage=True), seen


@pytest.mark.parametrize("real", [False, True])
def test_finds_each_pulse_and_the_kernels_agree(real):
    pulses, y = tones(real)
    fit, twin = (fitted(y, real, compiled)[0] for compiled in (False, True))
    assert (fit.mean - pulses).norm() < 0.1 * pulses.expand_as(y).norm()
    found = fit.pulses.onset[0, 0].masked_fill(~fit.pulses.kept[0, 0], SIZE).argsort()[:3]
    np.testing.assert_allclose(fit.pulses.onset[0, 0, found], [t for t, *_ in TRUE], atol=0.3)
    np.testing.assert_allclose(fit.pulses.pole[0, 0, found], [s for _, s, _ in TRUE], atol=0.04)
    torch.testing.assert_close(twin.mean, fit.mean, atol=0.02, rtol=0)
    torch.testing.assert_close(twin.leverage, fit.leverage, atol=2e-3, rtol=0)


def test_the_extrinsic_prediction_does_not_follow_its_own_tone():
    _, y = tones(real=False)
    (pulses, *_), seen = fitted(y, False, False)

    def at_a_resonance(nudge):
        nudged = y + nudge * (torch.arange(SIZE) == 18)
        fit = ringing.refit(pulses, nudged, seen, leverage=True)
        return torch.stack([fit.mean, fit.extrinsic(nudged, 1 / seen.weight)[0]])[..., 18]

    base = at_a_resonance(0)
    mean, extrinsic = sum(((at_a_resonance(step) - base) / step).real for step in (1, 1j)) / 2
    assert mean.min() > 0.1
    assert extrinsic.abs().max() < 1e-3


@pytest.mark.parametrize("compiled", [False, True])
def test_only_frames_that_ring_keep_pulses(compiled):
    pulses, y = tones(real=False, symbols=12)
    y[1] -= pulses
    found = pursue(y, False, compiled, rounds=6)
    assert found.pulses.kept[0].sum(-1).min() >= 3
    assert not found.mean[1].any()


@pytest.mark.parametrize(("setting", "pull"), [(BOLD, 1e-6), (WARY, 1e-6), (BOLD, 1.0)])
@pytest.mark.parametrize(("real", "symbols"), [(False, 19), (True, 3)])
def test_the_impulses_kernel_is_the_twin_of_torch(real, symbols, setting, pull):
    _, y = tones(real, symbols, noise=1.0)
    occupied = (torch.fft.fftfreq(SIZE).abs() - 0.2).abs() < 0.1
    start = impulses.start(y, occupied, torch.ones_like(y[:, :1]), setting)
    mode = impulses.Mode(real, True, setting.steady_white, pull)
    both = [impulses.advance(y, start, range(11), mode, compiled) for compiled in (False, True)]
    for plain, compiled in zip(*map(tree_leaves, both), strict=True):
        assert (plain - compiled).norm() <= 2e-3 * plain.norm()
