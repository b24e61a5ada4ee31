import pytest
import torch

import sblnet
from sblnet import EstimatedChannel, Ofdm, Scenario
from sblnet.core.seeds import generator

COMB = Ofdm.preset("lin2013", pilot_tones=range(36, 105, 8))
LAYOUTS = {"pilots": COMB, "preamble": Ofdm.preset("lin2013", preamble_symbols=2)}


def errors(out, batch):
    return int(((out.llr > 0) != batch.coded).sum())


def error_db(ofdm, estimate, h):
    used = list(ofdm.used_tones)
    return 10 * (estimate - h)[..., used].abs().square().mean().log10()


def estimator(ofdm=COMB, **options):
    return EstimatedChannel(sblnet.receiver("blanking", ofdm), **options)


@pytest.mark.parametrize("snr_db", [-6, 14])
@pytest.mark.parametrize("source", LAYOUTS)
def test_the_estimate_costs_under_half_a_decibel(source, snr_db):
    scenario = Scenario(LAYOUTS[source], "gm", "multipath", channel_estimate=source)
    receiver = sblnet.receiver("blanking", scenario.ofdm)
    batch, noisier = (scenario.draw(6, snr, generator(0)) for snr in (snr_db, snr_db - 0.5))
    estimated = scenario.detect(receiver, batch)
    assert estimated.impulses.shape == batch.y.shape
    assert not torch.equal(estimated.llr, receiver(batch.y, batch.h).llr)
    assert errors(estimated, batch) < errors(receiver(noisier.y, noisier.h), noisier)


def test_decisions_refine_what_the_pilots_cannot_resolve():
    batch = Scenario(COMB, "gm", "multipath").draw(6, 20, generator(0))
    start, refined = (
        error_db(COMB, estimator(rounds=n).estimate(batch.y), batch.h) for n in (0, 2)
    )
    assert refined < start - 10
    assert refined < -50


@pytest.mark.parametrize(
    "channel", ["multipath", {"kind": "zimmermann-dostert", "sample_rate": 2e7}], ids=str
)
@pytest.mark.parametrize("preset", ["g3-cenelec-a", "prime"])
def test_a_real_preamble_survives_impulses(preset, channel):
    ofdm = Ofdm.preset(preset)
    batch = Scenario(ofdm, "gm", channel, symbols=4, channel_estimate="preamble").draw(
        8, 0, generator(0)
    )
    plain = (batch.preamble * ofdm.reference(batch.y).conj()).mean(1, keepdim=True)
    y = torch.cat([batch.preamble, batch.y], 1)
    estimate = estimator(ofdm, preamble=batch.preamble.shape[1]).estimate(y)
    assert error_db(ofdm, estimate, batch.h) < error_db(ofdm, plain, batch.h) - 12


def test_a_channel_that_fills_the_prefix_is_found_in_every_frame():
    channel = {"kind": "multipath", "length": 16, "decay": 6}
    batch = Scenario(COMB, "gm", channel, symbols=30).draw(24, 15, generator(0))
    estimate = EstimatedChannel(sblnet.receiver("sbl-ep", COMB, backend="torch")).estimate(batch.y)
    assert max(error_db(COMB, *pair) for pair in zip(estimate, batch.h, strict=True)) < -25


def test_a_carrier_on_a_pilot_does_not_mislead():
    noise = {"kind": "sum", "parts": ["gm", {"kind": "carriers", "frequencies": [68.05 / 128]}]}
    batch = Scenario(COMB, noise, "multipath").draw(6, 10, generator(0))
    assert error_db(COMB, estimator().estimate(batch.y), batch.h) < -25


@pytest.mark.parametrize("scale", [1e-20, 1, 1e20])
def test_a_frame_depends_on_neither_its_batch_nor_its_scale_nor_h(scale):
    y = Scenario(COMB, "gm", "multipath", symbols=20).draw(3, 5, generator(0), torch.complex128).y
    alone = estimator()(y[1] * scale, torch.zeros(128))
    assert torch.allclose(alone.llr, estimator()(y).llr[1], atol=1e-6)


@pytest.mark.parametrize("frames", [0, 2])
@pytest.mark.parametrize("level", [0, 1])
def test_silence_and_noiseless_frames_are_finite(frames, level):
    batch = Scenario(COMB, "gm", symbols=5).draw(frames, 0, generator(0))
    out = estimator()(level * batch.sent)
    assert out.llr.isfinite().all()
    assert torch.equal(out.llr > 0, level * batch.coded > 0)


def test_it_runs_on_the_device_of_its_input():
    out = estimator(preamble=2)(torch.empty(3, 12, 128, dtype=torch.complex64, device="meta"))
    assert out.llr.is_meta
    assert out.llr.shape == (3, 10, 126)


def test_bad_arguments_name_the_cause():
    with pytest.raises(ValueError, match="pilot_tones"):
        estimator(Ofdm.preset("lin2013"))
    with pytest.raises(ValueError, match="oracle"):
        EstimatedChannel(sblnet.receiver("genie", COMB))
    with pytest.raises(ValueError, match="rounds"):
        estimator(rounds=-1)
    with pytest.raises(ValueError, match="preamble"):
        estimator(preamble=2)(torch.ones(2, 128, dtype=torch.complex64))
    with pytest.raises(TypeError, match="Receiver"):
        EstimatedChannel("blanking")
