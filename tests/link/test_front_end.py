import math

import numpy as np
import pytest
import torch
from scipy import signal

import sblnet
from sblnet import Ofdm, Scenario
from sblnet.core.seeds import generator
from sblnet.link import waveform
from sblnet.link.front_end import FrontEnd

LIN, G3 = Ofdm.preset("lin2013"), Ofdm.preset("g3-cenelec-a")


def test_a_real_waveform_is_filtered_and_then_clipped():
    x = torch.randn(2, 500, generator=generator(0), dtype=torch.float64)
    expected = signal.lfilter(*signal.butter(2, [0.75 * 23 / 128, 1.25 * 58 / 128], "band"), x)
    limit = math.sqrt(2 * G3.signal_power)
    assert (abs(expected) > limit).any()
    out = FrontEnd(filter=True, clip_db=3.0103).apply(G3, x, generator(0))
    assert np.allclose(out, expected.clip(-limit, limit), atol=1e-5)


def test_a_complex_filter_has_butterworths_gain_about_its_middle():
    gain = FrontEnd((0.25, 0.75), order=3).response(LIN, torch.ones(1, dtype=torch.complex128))
    detuning = np.tan(np.pi * (np.arange(128) / 128 - 0.5)) / np.tan(np.pi / 4)
    assert np.allclose(gain.abs().square(), 1 / (1 + detuning**6), atol=1e-5)


def test_i_and_q_clip_apart_and_the_converter_adds_its_noise():
    out = FrontEnd(clip_db=0).apply(LIN, torch.tensor([9 + 0.1j]), generator(0))
    assert complex(out) == pytest.approx(math.sqrt(LIN.signal_power / 2) + 0.1j)
    out = FrontEnd(noise_db=-20).apply(G3, torch.zeros(20_000), generator(0))
    assert out.square().mean() == pytest.approx(G3.signal_power / 100, rel=0.04)


@pytest.mark.parametrize("ofdm", [LIN, G3], ids=["complex", "real"])
def test_a_filter_within_the_prefix_becomes_part_of_the_channel(ofdm):
    link = Scenario(ofdm, "gaussian", "multipath", symbols=6, front_end={"filter": True})
    batch = link.draw(3, 100, generator(0))
    assert (batch.y - batch.h * batch.sent).norm() < 0.01 * batch.y.norm()
    assert (batch.y - batch.line.y).norm() > 0.1 * batch.y.norm()


def test_clipping_acts_on_signal_plus_noise():
    link = Scenario(G3, "gm", symbols=6, channel_estimate="preamble", front_end={"clip_db": 3})
    batch = link.draw(2, 5, generator(0), torch.complex128)
    limit = math.sqrt(G3.signal_power * 10**0.3)
    for name in ("y", "preamble"):
        clipped, line = (
            torch.fft.ifft(getattr(x, name), norm="ortho") for x in (batch, batch.line)
        )
        assert torch.allclose(clipped.real, line.real.clamp(-limit, limit))
    assert np.allclose(batch.y - batch.h * batch.sent, np.fft.fft(batch.noise, norm="ortho"))
    assert waveform.modulate(G3, batch.sent).abs().max() > limit


def test_a_sweep_takes_a_front_end_and_keeps_its_bound():
    settings = {"noise": "clicks", "snr_over": "n0", "snr_db": [6], "max_symbols": 20}
    settings |= {"symbols": 10, "receivers": "conventional,mmse-nsi,genie", "quiet": True}
    [bare] = sblnet.evaluate(**settings, front_end={"clip_db": 150}).values()
    [clipped] = sblnet.evaluate(**settings, **{"front_end.clip_db": 10}).values()
    assert clipped["conventional"].ber(6).value < bare["conventional"].ber(6).value / 2
    assert clipped["genie"].ber(6) == bare["genie"].ber(6)
    assert list(clipped.skipped) == ["mmse-nsi"]
    assert clipped.snr_name == "Es/N0"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"front_end": {"clip": 3}}, "Did you mean 'clip_db'"),
        ({"front_end": {"filter": [0.3, 0.1]}}, r"\[lowest, highest\]"),
        ({"front_end": {"filter": [0.3, 0.6]}}, "between 0 and 0.5"),
        ({"front_end": {"filter": [0.1, 0.100001]}}, "rings for more"),
        ({"front_end": {"clip_db": 3}, "time_interleave": True}, "no front_end"),
    ],
    ids=str,
)
def test_bad_front_ends_name_the_cause(options, message):
    with pytest.raises(ValueError, match=message):
        Scenario(G3, "gm", **options)
