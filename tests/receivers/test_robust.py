import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

import sblnet
from tests.cleaning.transmitter import gaussian, mixture

LIN = sblnet.Ofdm.preset("lin2013")
TRACES = [
    *("mains-narrow", "mains-impulses", "mains-carrier"),
    *("line-pulses", "line-ringing", "line-carriers"),
]


def link(noise, snr_db, ofdm=LIN, symbols=50):
    """Bits and received tones, for unit-power noise [frames · symbols · N]."""
    noise = torch.from_numpy(noise).view(-1, symbols, ofdm.fft_size)
    shape = (*noise.shape[:2], ofdm.bits_per_symbol)
    bits = torch.randint(2, shape, generator=torch.Generator().manual_seed(1))
    tones = torch.fft.fft(noise, norm="ortho") * (ofdm.signal_power / 10 ** (snr_db / 10)) ** 0.5
    return bits, ofdm.map(bits) + tones.to(torch.complex64)


def errors(name, bits, y, ofdm=LIN):
    return int(((sblnet.receiver(name, ofdm)(y).llr > 0) != bits).sum())


def assert_no_harm(noise, shifts):
    for shift in shifts:
        shifted = noise * np.exp(2j * np.pi * shift * np.arange(len(noise)))
        for snr_db in (-12, 0, 10):
            bits, y = link(shifted, snr_db)
            plain = errors("conventional", bits, y)
            assert errors("sbl-robust", bits, y) <= 1.15 * plain + 2 * plain**0.5 + 3


@pytest.mark.parametrize("name", TRACES)
def test_no_harm_on_measured_noise(measured, name):
    assert_no_harm(np.load(measured / "noise" / f"{name}.npy")[9000:][:12800], (0, 0.37))


@pytest.mark.parametrize(("name", "snr_db"), [("line-pulses", 3), ("line-ringing", -3)])
def test_gains_on_measured_pulses(measured, name, snr_db):
    bits, y = link(np.load(measured / "noise" / f"{name}.npy")[:25600], snr_db)
    assert errors("sbl-robust", bits, y) < 0.7 * errors("conventional", bits, y)


def test_pulses_that_each_ring_at_their_own_frequency():
    rng, time = np.random.default_rng(9), np.arange(80)
    noise = gaussian(rng, 12880, real=False)
    for at in rng.integers(12800, size=64):
        pole = 2j * np.pi * rng.random() - 1 / rng.uniform(3, 12)
        noise[at : at + 80] += 30 * gaussian(rng, 1, real=False) * np.exp(pole * time)
    bits, y = link(noise[:12800] / noise.std(), 2)
    assert errors("sbl-robust", bits, y) < errors("blanking", bits, y) / 4


@pytest.mark.parametrize("symbols", [1, 5])
def test_no_harm_to_short_frames_in_gaussian_noise(symbols):
    bits, y = link(gaussian(np.random.default_rng(10), 51200, real=False), 6, symbols=symbols)
    assert errors("sbl-robust", bits, y) <= 1.2 * errors("conventional", bits, y)


@pytest.mark.parametrize("kind", ["white", "carriers", "ringing", "bursts"])
def test_no_harm_on_noise_that_is_not_white_impulses(kind):
    rng, time = np.random.default_rng(0), np.arange(12800)
    white = gaussian(rng, len(time), real=False)
    rare = rng.random(len(time))
    noise = {
        "white": white,
        "carriers": (1 + 0.8 * np.sin(0.011 * time)) * np.exp(0.09j * time) + np.exp(-0.7j * time),
        "ringing": signal.lfilter([1], [1, -0.85], white * (rare < 0.01)),
        "bursts": signal.lfilter(
            signal.firwin(15, 0.4), 1, white * np.convolve(rare < 0.002, np.ones(25), "same")
        ),
    }[kind] + 0.003 * gaussian(rng, len(time), real=False)
    assert_no_harm(noise / noise.std(), (0, 0.35))


@pytest.mark.parametrize("symbols", [1, 4, 200])
@pytest.mark.parametrize("preset", ["lin2013", "g3-fcc"])
def test_gains_as_much_as_null_tone_sbl(preset, symbols):
    ofdm = sblnet.Ofdm.preset(preset, modulation="qpsk")
    noise = mixture(np.random.default_rng(2), 200 * ofdm.fft_size, ofdm.real)
    bits, y = link(noise, -3, ofdm, symbols)
    robust = errors("sbl-robust", bits, y, ofdm)
    assert robust <= errors("sbl-null", bits, y, ofdm)
    assert robust < errors("conventional", bits, y, ofdm) / 20


def test_pilots_stand_in_for_null_tones_under_an_unknown_channel():
    data, pilots = np.random.default_rng(3).permutation(128).reshape(2, 64).tolist()
    ofdm = sblnet.Ofdm(128, data, pilot_tones=pilots)
    noise = mixture(np.random.default_rng(3), 100 * 128, real=False)
    bits, y = link(noise, 0, ofdm, 100)
    turned = y + (2j - 1) * ofdm.pilots(y)
    assert errors("sbl-robust", bits, turned, ofdm) < errors("conventional", bits, y, ofdm) / 10


def test_impulses_need_neither_channel_nor_modulation():
    _, y = link(mixture(np.random.default_rng(4), 1280, real=False), 0, symbols=10)
    other = sblnet.receiver("sbl-robust", sblnet.Ofdm.preset("lin2013", modulation="64qam"))
    expected = sblnet.receiver("sbl-robust", LIN)(y).impulses
    assert torch.equal(other(y, torch.full((128,), 0.3j)).impulses, expected)
    assert 0.02 < (expected != 0).float().mean() < 0.2


def test_white_noise_is_left_alone():
    _, y = link(gaussian(np.random.default_rng(5), 12800, real=False), 5)
    assert (sblnet.receiver("sbl-robust", LIN)(y).impulses != 0).float().mean() < 1e-3


def test_a_symbol_among_silent_ones_is_no_burst():
    bits, y = link(gaussian(np.random.default_rng(6), 6400, real=False), 20)
    y[:, 2:] -= LIN.map(bits)[:, 2:]
    assert sblnet.receiver("sbl-robust", LIN)(y).impulses.abs().max() < 0.3


def test_the_estimate_is_near_the_dense_solution_on_the_true_support():
    at = [5, 40, 77, 110]
    noise = 0.1 * gaussian(np.random.default_rng(7), 6400, real=False).reshape(50, 128)
    noise[20, at] += [6, -5j, 4 + 4j, -7]
    _, y = link(noise.ravel(), 10 * np.log10(LIN.signal_power))
    occupied = torch.isin(torch.arange(128), torch.tensor(LIN.data_tones))
    weight = 1 / np.sqrt(0.01 + occupied.numpy())
    columns = np.fft.fft(np.eye(128), norm="ortho")[:, at] * weight[:, None]
    dense = np.linalg.lstsq(columns, y[0, 20].numpy() * weight)[0]
    found = sblnet.receiver("sbl-robust", LIN, iterations=30)(y).impulses[0, 20, at]
    np.testing.assert_allclose(found, dense, atol=0.15)


@given(st.integers(1, 20), st.sampled_from([0, 1e-30, 1, 1e4, 1e30]), st.booleans())
def test_finite_and_independent_of_the_batch(symbols, size, real):
    ofdm = sblnet.Ofdm(32, range(3, 9), real=real)
    samples = torch.from_numpy(mixture(np.random.default_rng(8), 2 * symbols * 32, real))
    y = torch.fft.fft(samples.view(2, symbols, 32) * size)
    robust = sblnet.receiver("sbl-robust", ofdm)
    both, alone = robust(y), robust(y[1])
    assert both.llr.isfinite().all()
    assert robust(y.to(torch.complex64)).llr.isfinite().all()
    torch.testing.assert_close(both.impulses[1], alone.impulses, atol=1e-6 * size, rtol=1e-6)


def test_runs_without_values():
    y = torch.empty(3, 20, 512, dtype=torch.complex64, device="meta")
    assert sblnet.receiver("sbl-robust", sblnet.Ofdm.preset("prime"))(y).llr.shape == (3, 20, 192)


def test_iterations_are_checked():
    with pytest.raises(ValueError, match="iterations"):
        sblnet.receiver("sbl-robust", LIN, iterations=0)
