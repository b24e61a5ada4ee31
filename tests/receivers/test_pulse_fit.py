"""The pulse fit beside `unfolded`'s network: what it gains, and what it must leave alone."""

import math
from dataclasses import replace

import pytest
import torch

import sblnet
from sblnet import Code, Ofdm, Scenario
from sblnet.core.seeds import generator
from sblnet.core.tensors import power
from sblnet.receivers.ep import pulse_fit, pulse_frames
from sblnet.receivers.ep.decoder import Feedback
from sblnet.receivers.ep.ofdm_adapter import OfdmPasses

LIN2013, G3 = Ofdm.preset("lin2013"), Ofdm.preset("g3-cenelec-a", modulation="qpsk")
OWN_FREQUENCIES = {"kind": "pulses", "decays": [[3, 25]] * 24, "rates": 2.5e-4}


@pytest.fixture(autouse=True)
def _no_gradients():
    with torch.no_grad():
        yield


def draw(ofdm, noise, snr_db, frames, symbols=30, **link):
    scenario = Scenario(ofdm, noise, symbols=symbols, snr_over="n0", **link)
    return scenario, scenario.draw(frames, snr_db, generator("pulse fit"))


def errors(scenario, batch, **options):
    rx = sblnet.receiver("unfolded", scenario.ofdm, code=scenario.code, **options)
    return (scenario.decode(scenario.detect(rx, batch).llr) != batch.bits).sum()


def mixed(symbols, code=None):
    """A ringing frame between two that do not ring."""
    noises = ("gm", "appliances", "gaussian")
    return torch.cat([draw(LIN2013, noise, 11.0, 1, symbols, code=code)[1].y for noise in noises])


def test_three_resonances_come_within_4_db_of_the_genie():
    scenario, batch = draw(LIN2013, "appliances", 13.8, 30)  # The genie has 1e-3 at 9.86 dB.
    assert errors(scenario, batch) < 1e-3 * batch.bits.numel()


@pytest.mark.parametrize(
    ("ofdm", "noise", "snr_db", "link", "most"),
    [
        (LIN2013, OWN_FREQUENCIES, 14.0, {}, 0.2),
        (
            replace(LIN2013, pilot_tones=(30, 106)),
            "appliances",
            22.0,
            {"channel": "multipath"},
            0.8,
        ),
        (replace(G3, overlap=15), "appliances", 13.0, {}, 0.25),
        (G3, "appliances", 13.0, {"front_end": {"filter": True}}, 0.6),
        (LIN2013, "appliances", 3.5, {"code": Code()}, 0.2),
    ],
    ids=["own frequencies", "pilots", "turned windows", "filter", "coded"],
)
def test_it_leaves_a_share_of_the_network_s_errors(ofdm, noise, snr_db, link, most):
    scenario, batch = draw(ofdm, noise, snr_db, 8, **link)
    assert errors(scenario, batch) < most * errors(scenario, batch, pulses=False)


def test_packets_arrive_where_the_network_alone_loses_them(monkeypatch):
    line = {"noise": "appliances", "snr_db": 4.5, "snr_over": "n0", "front_end": {"filter": True}}
    samples = sblnet.transmit([bytes(range(200))] * 6, modulation="dqpsk", **line)

    def arrived():
        return sum(packet.payload is not None for packet in sblnet.decode(samples))

    assert arrived() >= 5
    monkeypatch.setattr(pulse_frames, "LEAST_UNCERTAINTY", math.inf)
    assert arrived() <= 2


def test_the_noise_estimate_includes_the_pulses():
    _, batch = draw(LIN2013, "appliances", 13.0, 3)
    with_fit, without = (
        power(
            sblnet.receiver("unfolded", LIN2013, pulses=on)(batch.y).impulses - batch.noise
        ).mean()
        for on in (True, False)
    )
    assert with_fit < min(without, 1.2 * 10**-1.3)


@pytest.mark.parametrize("noise", ["gaussian", "gm", "dense", "alpha-stable"])
def test_independent_impulses_never_start_the_fit(noise, monkeypatch):
    monkeypatch.delattr(pulse_frames, "PulseFit")
    _, batch = draw(LIN2013, noise, 8.0, 8)
    on, off = (sblnet.receiver("unfolded", LIN2013, pulses=x)(batch.y).llr for x in (True, False))
    assert torch.equal(on, off)


@pytest.mark.parametrize("code", [None, Code()], ids=["uncoded", "coded"])
def test_masking_as_on_an_accelerator_equals_dropping(code, monkeypatch):
    rx, y = (
        sblnet.receiver("unfolded", LIN2013, code=code, backend="torch"),
        mixed(8, code).cdouble(),
    )
    dropped = rx(y)
    monkeypatch.setattr(pulse_frames, "has_values", lambda _: False)
    torch.testing.assert_close(tuple(rx(y)), tuple(dropped), rtol=1e-5, atol=1e-5)
    plain = sblnet.receiver("unfolded", LIN2013, code=code, pulses=False, backend="torch")(y)
    assert ((dropped.llr - plain.llr).abs().amax((1, 2)) > 1e-3).tolist() == [False, True, False]


def test_half_precision_does_not_reach_the_fit():
    scenario, batch = draw(LIN2013, "appliances", 14.0, 1, 16)
    with torch.autocast("cpu", torch.float16):
        with_fit = errors(scenario, batch, backend="torch")
    assert with_fit < 0.3 * errors(scenario, batch, pulses=False)


class DoneAfter:
    def __init__(self, rounds):
        self.rounds = torch.tensor(rounds)

    def wants(self, rounds, layers):
        return True

    def feedback(self, seen):
        return Feedback(0 * seen.llr(), done=self.rounds[seen.frames] <= seen.rounds)

    def llr(self, seen):
        return seen.llr()


def test_a_frame_that_is_done_keeps_its_blend():
    rx, (_, batch) = sblnet.receiver("unfolded", LIN2013), draw(LIN2013, "appliances", 11.0, 3, 8)
    y, h, after = batch.y / 8, batch.h / 8, [8, 2, 11]
    llr = rx.begin(y, h, DoneAfter(after)).run().detection().llr
    for frame, rounds in enumerate(after):
        alone = rx.begin(y, h, DoneAfter([99] * 3)).run(rounds).detection().llr
        torch.testing.assert_close(llr[frame], alone[frame], rtol=0.02, atol=0.02)


def test_a_fit_that_fails_leaves_the_network_s_output_and_gradient(monkeypatch):
    def failed(*given, refit=pulse_fit.ringing.refit, **more):
        fit = refit(*given, **more)
        return fit._replace(mean=fit.mean * math.nan)

    monkeypatch.setattr(pulse_fit.ringing, "refit", failed)
    monkeypatch.setattr(pulse_frames, "LEAST_MERIT", -math.inf)
    with torch.enable_grad():
        y = mixed(3)[1].requires_grad_()
        on, off = (sblnet.receiver("unfolded", LIN2013, pulses=x)(y).llr for x in (True, False))
        gradients = [torch.autograd.grad(llr.tanh().sum(), y) for llr in (on, off)]
    torch.testing.assert_close((on, gradients[0]), (off, gradients[1]))


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize("modulation", ["qpsk", "8psk", "16qam"])
def test_the_likelihood_is_that_of_the_mixture_over_the_points(modulation, real):
    ofdm, source = Ofdm(8, "1-2", modulation=modulation, real=real), generator("likelihood")
    y, h = torch.randn(2, 2, 1, 8, dtype=torch.complex128, generator=source)
    variance = 0.2 + torch.rand(2, 1, 8, dtype=torch.float64, generator=source)
    bits = ofdm.constellation.bits
    prior = torch.randn(1, 1, 2 * bits, dtype=torch.float64, generator=source).expand(2, 1, -1)
    if real:
        y, h, variance = (x + x.flip(-1).roll(1, -1).conj() for x in (y, h, variance))
    labels = (torch.arange(4**bits)[:, None] >> torch.arange(2 * bits)) & 1
    sent = ofdm.map(labels, torch.complex128)
    given = -(power(y - h * sent) / variance + variance.log()).sum(-1) / (1 + real)
    expected = (given + (labels * prior).sum(-1)).logsumexp(-1)
    found = OfdmPasses(ofdm, y, h).likelihood(y, variance.reciprocal(), prior)
    torch.testing.assert_close(found.flatten(), expected)


def test_an_fft_size_without_a_kernel_is_given_the_torch_fit_s_memory():
    auto, plain = (
        sblnet.receiver("unfolded", Ofdm(120, "33-104"), backend=backend).working_values()
        for backend in ("auto", "torch")
    )
    assert auto == plain
