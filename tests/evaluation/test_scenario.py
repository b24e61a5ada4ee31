import math
from dataclasses import dataclass

import numpy as np
import pytest
import torch
from scipy.signal import lfilter

import sblnet
from sblnet import Code, Noise, NoiseDraw, Ofdm, Scenario
from sblnet.core.seeds import generator
from sblnet.link import waveform
from sblnet.link.presets import PRESETS
from sblnet.link.time_interleaver import deinterleave
from sblnet.noise.table import NOISES

LIN = Ofdm.preset("lin2013")
TAPS = [1, 0, -0.6, 0.2]
ECHOES = {"kind": "taps", "taps": TAPS}


@dataclass(frozen=True)
class Chirp(Noise):
    """The same run in every frame, so that a test can add it to a waveform itself."""

    def sample(self, shape, generator, dtype):
        return NoiseDraw(chirp(shape[1]).to(dtype).expand(shape), None)


def chirp(length):
    return (1e-3 * torch.arange(length, dtype=torch.float64) ** 2).cos()


def over_the_line(ofdm, tones):
    samples = torch.tensor(lfilter(TAPS, 1, waveform.modulate(ofdm, tones)))
    samples += math.sqrt(ofdm.signal_power / 10) * chirp(samples.shape[-1])
    return waveform.demodulate(ofdm, samples, tones.shape[-2])


@pytest.mark.parametrize("preset", PRESETS)
def test_a_batch_equals_the_waveform_through_the_channel(preset):
    ofdm = Ofdm.preset(preset)
    batch = Scenario(ofdm, Chirp(), ECHOES, symbols=5).draw(2, 10, generator(0), torch.complex128)
    assert torch.allclose(batch.y, over_the_line(ofdm, batch.sent))
    assert np.allclose(batch.y - batch.h * batch.sent, np.fft.fft(batch.noise, norm="ortho"))


@pytest.mark.parametrize("preset", ["lin2013", "g3-fcc"])
def test_time_interleaving_is_interleave_prefix_channel_equalise_deinterleave(preset):
    ofdm = Ofdm.preset(preset)
    scenario = Scenario(ofdm, Chirp(), ECHOES, symbols=5, time_interleave=True)
    batch = scenario.draw(2, 10, generator(0), torch.complex128)
    shuffle = deinterleave(torch.arange(5 * ofdm.fft_size).view(5, -1)).flatten().argsort()
    shuffled = torch.fft.ifft(batch.sent).flatten(1)[:, shuffle].view(batch.sent.shape)
    received = over_the_line(ofdm, torch.fft.fft(shuffled))
    equalised = torch.fft.ifft(received / torch.tensor(np.fft.fft(TAPS, ofdm.fft_size)))
    assert torch.allclose(batch.y, torch.fft.fft(deinterleave(equalised)))
    assert (batch.h == 1).all()


def test_time_interleaving_spreads_bursts_over_the_frame():
    def loud_shares(time_interleave):
        batch = Scenario(LIN, "cyclo", time_interleave=time_interleave).draw(2, 0, generator(0))
        return (batch.variance > 0.1).float().mean(-1)

    assert loud_shares(False).std() > 0.4
    assert loud_shares(True).std() < 0.06


@pytest.mark.parametrize(("preset", "period"), [("lin2013", 35.97), ("prime", 3.72)])
def test_cyclo_bursts_come_twice_a_mains_cycle(preset, period):
    batch = Scenario(Ofdm.preset(preset), "cyclo", symbols=1000).draw(1, 0, generator(0))
    loud = (batch.variance[0] > batch.variance.min()).float().mean(-1)
    assert 1000 / (abs(np.fft.rfft(loud)[1:]).argmax() + 1) == pytest.approx(period, rel=0.02)


@pytest.mark.parametrize("time_interleave", [False, True])
@pytest.mark.parametrize("noise", ["gm", "markov"])
@pytest.mark.parametrize("preset", ["lin2013", "g3-fcc"])
def test_the_variance_is_that_of_each_noise_sample(preset, noise, time_interleave):
    scenario = Scenario(Ofdm.preset(preset), noise, "multipath", time_interleave=time_interleave)
    batch = scenario.draw(40, torch.linspace(-20, 20, 40), generator(0))
    ratio = batch.noise.abs().square() / batch.variance
    loud = batch.variance > batch.variance.mean((1, 2), keepdim=True)
    assert [ratio[loud].mean(), ratio[~loud].mean()] == pytest.approx([1, 1], abs=0.04)


@pytest.mark.parametrize("preset", PRESETS)
def test_snr_is_transmitted_power_over_noise_power_for_each_frame(preset):
    snr_db = torch.tensor([-10.0, 0, 25])
    batch = Scenario(Ofdm.preset(preset), "gaussian").draw(3, snr_db, generator(0))
    signal, noise = (x.abs().square().sum((1, 2)) for x in (batch.sent, batch.y - batch.sent))
    assert torch.allclose(10 * (signal / noise).log10(), snr_db, atol=0.15)


def test_ebn0_counts_information_bits():
    assert Scenario(LIN, "gm").ebn0_db(0) == pytest.approx(10 * math.log10(128 / 144))
    assert Scenario(LIN, "gm", code=Code()).ebn0_db(3) == pytest.approx(
        3 + 10 * math.log10(12800 / 7194)
    )


def test_real_bpsk_meets_the_closed_form_at_its_ebn0():
    scenario = Scenario(Ofdm.preset("g3-fcc", modulation="bpsk"), "gaussian")
    batch = scenario.draw(30, 2 - scenario.ebn0_db(0), generator(0))
    ber = ((scenario.ofdm.data(batch.y).real < 0) != batch.coded).float().mean()
    assert ber == pytest.approx(math.erfc(math.sqrt(10**0.2)) / 2, rel=0.05)


def test_bits_are_fair_and_a_coded_frame_decodes_to_them():
    scenario = Scenario(LIN, "gaussian", code=Code(), symbols=20)
    batch = scenario.draw(8, 4, generator(0))
    assert batch.bits.float().mean() == pytest.approx(0.5, abs=0.02)
    assert batch.bits.float().diff().abs().mean() == pytest.approx(0.5, abs=0.02)
    llr = scenario.detect(sblnet.receiver("genie", LIN), batch).llr
    assert ((llr > 0) != batch.coded).any()
    assert torch.equal(scenario.code.decode(llr, backend="torch"), batch.bits)


# The training mix is the same on any number of threads only up to rounding.
@pytest.mark.parametrize("noise", [name for name in NOISES if name != "assorted"])
@pytest.mark.parametrize(("frames", "symbols"), [(1, 301), (7, 51)])
def test_a_batch_does_not_depend_on_the_thread_count(noise, frames, symbols):
    scenario = Scenario(LIN, noise, "multipath", symbols=symbols, time_interleave=frames > 1)
    before, batches = torch.get_num_threads(), []
    try:
        for threads in (1, 3):
            torch.set_num_threads(threads)
            batches.append(scenario.draw(frames, 0, generator(0)))
    finally:
        torch.set_num_threads(before)
    assert torch.equal(batches[0].y, batches[1].y)


@pytest.mark.parametrize("options", [{}, {"time_interleave": True}, {"code": Code()}], ids=str)
def test_no_frames_give_an_empty_batch(options):
    batch = Scenario(LIN, "cyclo", "multipath", **options).draw(0, 0, generator(0))
    assert batch.y.shape == batch.variance.shape == (0, 100, 128)


@pytest.mark.parametrize(
    ("options", "snr_db", "message"),
    [
        ({"symbols": 0}, 0, "symbols"),
        ({"channel": {"kind": "multipath", "length": 18}}, 0, "cyclic prefix"),
        ({"channel": {"kind": "taps", "taps": [1, 1]}, "time_interleave": True}, 0, "bin 64"),
        ({"channel_estimate": "pilot"}, 0, "Did you mean 'pilots'"),
        ({"channel_estimate": "pilots"}, 0, "pilot_tones"),
        ({"channel_estimate": "preamble"}, 0, "preamble_symbols"),
        ({"channel_estimate": "pilots", "time_interleave": True}, 0, "true channel"),
        ({}, math.nan, "snr_db"),
        ({}, torch.zeros(3), r"shape \[2\]"),
    ],
    ids=str,
)
def test_bad_scenarios_name_the_cause(options, snr_db, message):
    with pytest.raises(ValueError, match=message):
        Scenario(LIN, "gm", **options).draw(2, snr_db, generator(0))


def test_an_oracle_is_refused_where_the_variance_is_unknown():
    scenario = Scenario(LIN, "carriers", symbols=2)
    with pytest.raises(ValueError, match="variance of each noise sample"):
        scenario.detect(sblnet.receiver("genie", LIN), scenario.draw(1, 0, generator(0)))
