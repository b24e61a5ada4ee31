import math

import numpy as np
import pytest
import torch

import sblnet
from sblnet import Ofdm, Scenario
from sblnet.core.seeds import generator
from sblnet.core.tensors import power, to_samples, to_tones
from sblnet.receivers.residual import noise_by_frame

PAPER = Ofdm.preset("lin2013")
FULL = Ofdm(64, "0-63")
REAL = Ofdm(128, "10-45", real=True)


def draw(ofdm, noise, snr_db, frames=3):
    scenario = Scenario(ofdm, sblnet.noise_model(noise))
    return scenario.draw(frames, snr_db, generator("baselines"), dtype=torch.complex128)


def detect(name, ofdm, batch, **options):
    rx = sblnet.receiver(name, ofdm, **options, **({"noise": "gm"} if name == "mmse" else {}))
    return rx(batch.y, **{key: getattr(batch, key) for key in rx.oracle})


def ber(out, batch):
    return float(((out.llr > 0) != batch.coded).double().mean())


def tail(snr):
    """The BER of QPSK at this SNR of a tone."""
    return torch.special.ndtr(-torch.as_tensor(snr).sqrt())


@pytest.mark.parametrize("name", ["conventional", "blanking", "clipping", "mmse-nsi", "genie"])
def test_white_gaussian_noise_gives_the_closed_form(name):
    batch = draw(PAPER, "gaussian", 3.0, frames=6)
    wanted = float(tail(10**0.3 / PAPER.signal_power))
    assert ber(detect(name, PAPER, batch), batch) == pytest.approx(wanted, rel=0.08)


def test_the_genie_sees_each_tone_at_the_mean_inverse_variance():
    batch = draw(PAPER, "gm", -14.0, frames=6)
    wanted = float(tail(batch.variance.reciprocal().mean(-1)).mean())
    assert ber(detect("genie", PAPER, batch), batch) == pytest.approx(wanted, rel=0.08)


@pytest.mark.parametrize("snr_db", [0.0, 12.0, 40.0])
@pytest.mark.parametrize(
    "ofdm",
    [PAPER, FULL, Ofdm(64, "0-63", modulation="16qam"), Ofdm(64, "8-63", pilot_tones="0-7")],
    ids=["nulls", "full", "full-16qam", "pilots"],
)
def test_the_noise_power_is_measured(ofdm, snr_db):
    batch = draw(ofdm, "gaussian", snr_db, frames=1)
    measured = noise_by_frame(ofdm, batch.y, batch.h)
    assert float(measured) == pytest.approx(float(batch.variance.mean()), rel=0.12)


@pytest.mark.parametrize("ofdm", [PAPER, REAL, FULL], ids=["nulls", "real", "full"])
@pytest.mark.parametrize("name", ["blanking", "clipping", "mmse", "mmse-nsi"])
def test_llrs_foretell_their_own_errors_and_beat_no_mitigation(name, ofdm):
    batch = draw(ofdm, "gm", -3.0)
    out = detect(name, ofdm, batch)
    assert ber(out, batch) < 0.6 * ber(detect("conventional", ofdm, batch), batch)
    foretold = float(torch.sigmoid(-out.llr.abs()).mean())
    assert foretold == pytest.approx(ber(out, batch), rel=0.35, abs=2e-4)


@pytest.mark.parametrize("name", ["blanking", "clipping", "mmse", "mmse-nsi"])
@pytest.mark.parametrize("ofdm", [PAPER, REAL], ids=["iq", "real"])
def test_the_signal_comes_out_at_unit_gain(name, ofdm):
    batch = draw(ofdm, "gm", 0.0)
    cleaned = batch.y - to_tones(detect(name, ofdm, batch).impulses)
    gain = (cleaned * batch.sent.conj()).real.sum() / power(batch.sent).sum()
    assert float(gain) == pytest.approx(1, abs=0.04)


@pytest.mark.parametrize("name", ["blanking", "clipping"])
@pytest.mark.parametrize("snr_db", [-8.0, 0.0])
def test_the_chosen_threshold_is_as_good_as_the_best_fixed_one(name, snr_db):
    batch = draw(PAPER, "gm", snr_db)
    fixed = [ber(detect(name, PAPER, batch, threshold=t), batch) for t in (1, 1.5, 2, 2.5, 3, 4)]
    assert ber(detect(name, PAPER, batch), batch) <= 1.15 * min(fixed)


def test_mmse_is_the_conditional_mean_up_to_a_gain():
    batch, (weights, variances) = draw(PAPER, "gm", 0.0, 1), sblnet.noise_model("gm").mixture()
    r, signal = to_samples(batch.y[0, 0]).numpy(), PAPER.signal_power
    total = signal + np.array(variances)[:, None] * float(noise_by_frame(PAPER, batch.y, batch.h))
    density = np.array(weights)[:, None] * np.exp(-(abs(r) ** 2) / total) / (math.pi * total)
    wanted = r * (density * signal / total).sum(0) / density.sum(0)
    ratio = (r - detect("mmse", PAPER, batch).impulses[0, 0].numpy()) / wanted
    np.testing.assert_allclose(ratio, ratio[0], rtol=1e-9)


def test_mmse_refuses_noise_that_is_no_mixture():
    with pytest.raises(ValueError, match="Gaussian mixture"):
        sblnet.receiver("mmse", PAPER, noise={"kind": "alpha-stable"})


@pytest.mark.parametrize("ofdm", [PAPER, REAL], ids=["iq", "real"])
def test_cs_ls_recovers_a_few_impulses_exactly(ofdm):
    spikes = torch.zeros(1, 128, dtype=torch.complex128)
    spikes[0, [7, 40, 43, 90]] = torch.tensor([30, -8, 12, 100], dtype=torch.complex128)
    y = draw(ofdm, "gm", 0.0, 1).sent[0, :1] + to_tones(spikes)
    assert (sblnet.receiver("cs-ls", ofdm)(y).impulses - spikes).abs().max() < 1e-6


@pytest.mark.parametrize("name", ["cs-ls", "sbl-sequential"])
def test_support_methods_beat_no_mitigation_and_own_up_to_their_errors(name):
    batch = draw(PAPER, "gm", -4.0)
    out = detect(name, PAPER, batch)
    assert ber(out, batch) < 0.2 * ber(detect("conventional", PAPER, batch), batch)
    assert torch.sigmoid(-out.llr.abs()).mean() > 0.3 * ber(out, batch)
