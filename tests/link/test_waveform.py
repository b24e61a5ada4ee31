import numpy as np
import pytest
import torch
from scipy.signal import lfilter

from sblnet import Ofdm
from sblnet.core import draws
from sblnet.core.seeds import generator
from sblnet.link import waveform
from sblnet.link.presets import PRESETS


def tones_of(ofdm, symbols=4):
    bits = draws.bits(2 * symbols, ofdm.bits_per_symbol, generator(0))
    return ofdm.map(bits.view(2, symbols, -1), torch.complex128)


@pytest.mark.parametrize("preset", PRESETS)
def test_the_waveform_is_tapered_symbols_added_at_their_pitch(preset):
    ofdm = Ofdm.preset(preset)
    tones, size, overlap = tones_of(ofdm), ofdm.fft_size + ofdm.cyclic_prefix, ofdm.overlap
    rise = (1 - np.cos(np.pi * (np.arange(overlap) + 0.5) / max(overlap, 1))) / 2
    taper = np.concatenate([rise, np.ones(size - 2 * overlap), rise[::-1]])
    expected = np.zeros(4 * (size - overlap) + overlap, complex)
    for index, body in enumerate(np.fft.ifft(tones[0], norm="ortho")):
        start = index * (size - overlap)
        expected[start : start + size] += taper * np.append(body[-ofdm.cyclic_prefix :], body)
    samples = waveform.modulate(ofdm, tones)
    assert samples.is_complex() != ofdm.real
    assert np.allclose(samples[0], expected)


@pytest.mark.parametrize(("excess", "exact"), [(0, True), (1, False)])
@pytest.mark.parametrize("preset", PRESETS)
def test_echoes_act_tone_by_tone_up_to_the_usable_prefix(preset, excess, exact):
    ofdm = Ofdm.preset(preset)
    tones, taps = tones_of(ofdm), np.linspace(1, 0.5, waveform.usable_prefix(ofdm) + 1 + excess)
    received = torch.tensor(lfilter(taps, 1, waveform.modulate(ofdm, tones)))
    expected = tones.numpy() * np.fft.fft(taps, ofdm.fft_size)
    assert np.allclose(waveform.demodulate(ofdm, received, 4), expected) == exact


def test_a_layout_with_no_prefix_round_trips():
    ofdm = Ofdm(16, "2-9")
    tones = tones_of(ofdm)
    assert torch.allclose(waveform.demodulate(ofdm, waveform.modulate(ofdm, tones), 4), tones)


def test_the_preamble_repeats_the_reference():
    ofdm, like = Ofdm.preset("g3-cenelec-a"), torch.zeros(0, dtype=torch.complex128)
    samples = waveform.preamble(ofdm, like)
    assert samples.shape == (2432,)
    assert torch.equal(samples[256:], samples[:-256])
    assert np.allclose(np.fft.fft(samples[:256], norm="ortho"), ofdm.reference(like))


def test_wrong_sizes_are_refused():
    ofdm = Ofdm.preset("lin2013")
    with pytest.raises(ValueError, match="288 or more"):
        waveform.demodulate(ofdm, torch.zeros(287), 2)
    with pytest.raises(ValueError, match="128"):
        waveform.modulate(ofdm, torch.zeros(2, 64, dtype=torch.complex64))
