import numpy as np
import pytest

from sblnet import Ofdm, transmit
from sblnet.modem.bands import BANDS
from sblnet.modem.coding import pn


def symbols_of(samples):
    """The tones of each symbol after the preamble, from windows that miss the tapers."""
    windows = samples[2424 : len(samples) - 8].reshape(-1, 278)[:, 22:]
    return np.fft.rfft(np.roll(windows, -8, 1), norm="ortho")


def test_the_preamble_is_eight_syncp_and_one_and_a_half_syncm_three_db_up():
    samples = transmit(["ack"])
    assert len(samples) == 2432 + 13 * 278
    periods = np.fft.rfft(samples[256:2304].reshape(8, 256), norm="ortho")
    first = 2**0.5 * np.exp(1j * np.pi / 8 * np.array([2, 1, 0, 15, 14, 12, 10, 7, 3]))
    assert np.allclose(periods[0, 23:32], first, atol=1e-5)
    assert np.allclose(periods, np.outer([1] * 7 + [-1], periods[0]), atol=1e-5)
    assert np.allclose(abs(periods[0]) ** 2, 2 * np.isin(np.arange(129), range(23, 59)), atol=1e-5)
    assert np.allclose(samples[:8], samples[256:264] * np.sin(np.pi * np.arange(8) / 16) ** 2)


@pytest.mark.parametrize("modulation", ["8psk", "d8psk"])
def test_one_pn_stream_fills_pilots_and_unmapped_and_masked_tones(modulation):
    mask, coherent = range(39, 50), modulation == "8psk"
    tones = symbols_of(transmit(b"x", modulation=modulation, mask="39-49", tone_map=0b111110))
    assert abs(tones[:, mask]).max() < 1e-5
    active, header = [k for k in range(29, 59) if k not in mask], 19  # 468 bits on 25 tones.
    turns = tones[:, 23:59] / BANDS["g3-cenelec-a"].syncp
    if coherent:
        assert np.allclose(turns[header : header + 2, 0], [-(2**0.5), 2**0.5], atol=1e-5)
        turns = turns[header + 2 :]
    else:
        turns = turns[header:] * turns[header - 1 : -1].conj()
    at, checked = len(mask) * header, 0
    for symbol, row in enumerate(turns):
        pilots = [active[(6 + 12 * i + 2 * symbol) % 19] for i in range(2)] * coherent
        for k, turn in enumerate(row, 23):
            width = 2 if k in pilots else 0 if k in active else 3
            label = "".join(map(str, pn(np.arange(at, at + width))[::-1]))
            at += width
            if width and k not in mask:
                order = "00 01 11 10" if width == 2 else "000 001 011 010 110 111 101 100"
                place = order.split().index(label)
                assert abs(turn - np.exp(2j * np.pi * place / 2**width)) < 1e-4
                checked += 1
    assert checked == len(turns) * (6 + 2 * coherent)


def test_two_blocks_are_two_payloads_coded_alone():
    def steps(payload, **options):
        samples = transmit(payload, ofdm="g3-fcc", modulation="dbpsk", **options)
        tones = symbols_of(samples)[11:, 33:105]
        return tones[1:] * tones[:-1].conj()

    first, second = bytes(range(37)), bytes(range(50, 87))
    both = np.vstack([steps(first), steps(second)])
    assert np.allclose(steps(first + second, blocks=2), both, atol=1e-4)


def test_a_layout_gives_the_mask_and_the_modulation():
    ofdm = Ofdm.preset("g3-fcc", data_tones="33-60,70-104", modulation="d8psk")
    named = transmit(b"x", ofdm="FCC", mask="61-69", modulation="D8PSK")
    assert np.array_equal(transmit(b"x", ofdm=ofdm), named)


def test_the_line_has_the_snr_clock_and_channel_that_were_asked_for():
    options = {"modulation": "robust", "symbols": 252}
    clean = transmit(b"x", **options)
    noise = transmit(b"x", **options, snr_db=10, snr_over="n0") - clean
    assert noise.var() == pytest.approx(0.1, rel=0.03)
    echoed = transmit(b"x", **options, channel={"kind": "taps", "taps": [1, 0, -0.5]})
    assert np.allclose(echoed, np.convolve(clean, [1, 0, -0.5])[:-2], atol=1e-4)
    fast = transmit(b"x", **options, clock_ppm=100)
    assert np.allclose(fast[49_990:50_010], clean[49_995:50_015], atol=0.01)


@pytest.mark.parametrize(
    ("payloads", "options", "message"),
    [
        ([], {}, "no payload"),
        (["hello"], {}, "must be bytes"),
        ([bytes(236)], {}, "236 bytes is too long: dqpsk in g3-cenelec-a holds 235"),
        ([bytes(134)], {"modulation": "robust"}, "holds 133"),
        ([b"x"], {"symbols": 41}, "the nearest is 40"),
        ([b"x"], {"blocks": 2}, "blocks in g3-cenelec-a"),
        ([b"x"], {"ofdm": "prime"}, "unknown band"),
        ([b"x"], {"ofdm": Ofdm.preset("lin2013")}, "G3-PLC preset"),
        ([b"x"], {"modulation": "16qam"}, "unknown modulation"),
        ([b"x"], {"mask": "10-30"}, "from 23 to 58"),
        ([b"x"], {"mask": "23-55"}, "leaves 3 tones"),
        ([b"x"], {"tone_map": "0x40"}, "tone_map"),
        ([b"x"], {"tone_map": 1, "mask": "23-28"}, "no tone for data"),
        ([b"x"], {"noise": "gm"}, "snr_db"),
        ([b"x", b"y"], {"gap": 1e12}, "over the limit"),
    ],
)
def test_bad_arguments_are_named(payloads, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        transmit(payloads, **options)
