import math

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

from sblnet import Ofdm, Scenario
from sblnet.core import draws
from sblnet.core.seeds import generator
from sblnet.link.constellation import COHERENT, DIFFERENTIAL
from sblnet.link.presets import PRESETS

q = stats.norm.sf


def dqpsk(snr):
    a, b = (math.sqrt(snr * (1 + sign * math.sqrt(0.5))) for sign in (-1, 1))
    return stats.ncx2.sf(b**2, 2, a**2) - special.i0(a * b) * math.exp(-(a**2 + b**2) / 2) / 2


def d8psk(snr):
    """Pawula's symbol error rate, at one bit for each error."""

    def term(t):
        factor = 1 - math.cos(math.pi / 8) * math.cos(t)
        return math.exp(-snr * factor) / factor

    return math.sin(math.pi / 8) / math.pi * integrate.quad(term, 0, math.pi / 2)[0] / 3


# Es/N0 in dB, and the BER there. The larger constellations count nearest neighbours only.
CLOSED_FORMS = {
    "bpsk": (4, lambda snr: q(math.sqrt(2 * snr))),
    "qpsk": (7, lambda snr: q(math.sqrt(snr))),
    "8psk": (12, lambda snr: 2 / 3 * q(math.sqrt(2 * snr) * math.sin(math.pi / 8))),
    "16qam": (14, lambda snr: 3 / 4 * q(math.sqrt(snr / 5))),
    "64qam": (20, lambda snr: 7 / 12 * q(math.sqrt(snr / 21))),
    "dbpsk": (6, lambda snr: math.exp(-snr) / 2),
    "dqpsk": (9, dqpsk),
    "d8psk": (14, d8psk),
}


@pytest.mark.parametrize("preset", ["lin2013", "g3-fcc", "prime"])
@pytest.mark.parametrize("modulation", CLOSED_FORMS)
def test_ber_in_white_noise_is_the_closed_form(modulation, preset):
    ofdm, (tone_db, closed_form) = (
        Ofdm.preset(preset, modulation=modulation),
        CLOSED_FORMS[modulation],
    )
    snr_db = tone_db + 10 * math.log10(ofdm.signal_power)
    batch = Scenario(ofdm, "gaussian").draw(50, snr_db, generator(modulation, preset))
    llr = ofdm.demap(batch.y, batch.h, batch.variance)
    ber = ((llr > 0) != batch.coded).float().mean()
    assert ber == pytest.approx(closed_form(10 ** (tone_db / 10)), rel=0.07)


@given(
    size=st.integers(12, 64),
    real=st.booleans(),
    modulation=st.sampled_from([*COHERENT, *DIFFERENTIAL]),
    axis=st.sampled_from(["time", "frequency"]),
    data=st.data(),
)
def test_any_layout_returns_its_bits(size, real, modulation, axis, data):
    bins = st.integers(1, (size - 1) // 2) if real else st.integers(0, size - 1)
    pilot, *tones = data.draw(st.lists(bins, min_size=2, unique=True))
    ofdm = Ofdm(
        size, tones, pilot_tones=[pilot], modulation=modulation, real=real, differential_axis=axis
    )
    bits = draws.bits(6, ofdm.bits_per_symbol, generator(size)).view(2, 3, -1)
    sent = ofdm.map(bits, torch.complex128)
    h = torch.full((size,), 0.3 - 0.4j, dtype=torch.complex128)
    assert torch.equal(ofdm.demap(h * sent, h, torch.full((size,), 1e-3)) > 0, bits.bool())
    known = list(ofdm.known_tones)
    assert torch.equal(sent[..., known], ofdm.pilots(sent)[known].expand(2, 3, -1))
    assert len(known) == size - len(tones) * (2 if real else 1)
    if real:
        assert np.allclose(np.fft.ifft(sent).imag, 0)


def test_lin2013_puts_qpsk_on_bins_33_to_104_in_rising_order():
    bits = draws.bits(1, 144, generator(0))
    expected = np.zeros(128, complex)
    expected[33:105] = (1 - 2.0 * bits.numpy().reshape(72, 2)) @ [1, 1j] / math.sqrt(2)
    assert np.allclose(Ofdm.preset("lin2013").map(bits)[0], expected)


@pytest.mark.parametrize("preset", PRESETS)
def test_signal_power_is_that_of_a_time_sample(preset):
    ofdm = Ofdm.preset(preset)
    samples = np.fft.ifft(ofdm.map(draws.bits(4, ofdm.bits_per_symbol, generator(0))), norm="ortho")
    assert np.mean(abs(samples) ** 2) == pytest.approx(ofdm.signal_power, rel=1e-5)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"data_tones": []}, "empty"),
        ({"data_tones": "100-130"}, "tone 128 is outside"),
        ({"data_tones": "9-3"}, "rising ranges"),
        ({"data_tones": [3, 3]}, "listed twice"),
        ({"data_tones": [-1, 127]}, "tone 127 is listed twice"),
        ({"data_tones": [-65]}, "tone -65 is outside"),
        ({"data_tones": [2.5]}, "whole bin numbers"),
        ({"fft_size": "1k"}, "1000 or 1024"),
        ({"data_tones": [3], "pilot_tones": [3]}, "both"),
        ({"real": True}, "tone 64 is outside"),
        ({"pilot_tones": [40], "pilot_values": [1, 1]}, "2 pilot_values"),
        ({"modulation": "32qam"}, "unknown modulation"),
        ({"modulation": "dqpsk", "differential_axis": "frequency"}, "needs a pilot"),
        ({"cyclic_prefix": -1}, "cyclic_prefix"),
        ({"overlap": 9}, "overlap"),
        ({"sample_rate": 0}, "sample_rate"),
    ],
    ids=str,
)
def test_bad_layouts_name_the_cause(changes, message):
    with pytest.raises(ValueError, match=message):
        Ofdm.preset("lin2013", **changes)


def test_bits_of_the_wrong_shape_are_refused():
    with pytest.raises(ValueError, match="144"):
        Ofdm.preset("lin2013").map(torch.zeros(2, 143))


def test_what_is_not_a_tensor_of_bits_is_refused():
    ofdm = Ofdm.preset("lin2013")
    for value in (-1, 2, 0.5):
        with pytest.raises(ValueError, match="only zeros and ones"):
            ofdm.map(torch.full((2, 144), value))
    with pytest.raises(TypeError, match="must be a tensor"):
        ofdm.map(np.zeros((2, 144)))


@pytest.mark.parametrize("tones", ["-26--1,1-26", "-26:-1,1:26", [range(-26, 0), range(1, 27)]])
def test_negative_bins_count_down_from_dc(tones):
    signed = np.fft.fftfreq(64, 1 / 64)[list(Ofdm(64, tones).data_tones)]
    assert sorted(signed) == [*range(-26, 0), *range(1, 27)]


def test_pilot_values_follow_the_bins_as_written():
    ofdm = Ofdm(64, [1], pilot_tones=[-21, -7, 7, 21], pilot_values=[1, 2, 3, 4])
    assert ofdm.pilots(torch.zeros(1) + 0j)[[-21, -7, 7, 21]].tolist() == [1, 2, 3, 4]
    assert Ofdm(**vars(ofdm)) == ofdm
    assert 100 not in Ofdm.preset("lin2013", pilot_tones=-28).data_tones


def test_a_lone_number_of_data_tones_is_not_taken_for_a_count():
    with pytest.warns(UserWarning, match="one bin, not a count"):
        assert Ofdm(64, 52).data_tones == (52,)
