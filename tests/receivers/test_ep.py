"""`sbl-ep` and `sbl-turbo`, against a literal version and against the genie bound."""

import numpy as np
import pytest
import torch

import sblnet
from sblnet import Code, Ofdm, Scenario
from sblnet.core.seeds import generator
from sblnet.core.tensors import power

LIN2013 = Ofdm.preset("lin2013")


def literal(ofdm, y, h, rounds):
    """One frame, with DFT matrices and every message formed by dividing a posterior."""
    symbols, size = y.shape
    bins = np.arange(size)
    dft = np.exp(-2j * np.pi * np.outer(bins, bins) / size) / np.sqrt(size)
    data, points = np.isin(bins, ofdm.data_tones), np.array(ofdm.constellation.points)

    def blur(x, width):
        taper = np.exp(-2 * (np.pi * width * np.minimum(bins, size - bins)) ** 2)
        return dft.conj() @ (taper * (dft @ x))

    def mean(x):
        return x.mean(-1, keepdims=True)

    seen = abs(y) ** 2
    beyond = np.maximum(mean(seen - abs(h) ** 2 * data), 0.1 * mean(seen))
    vu = (seen[:, ~data].sum(-1, keepdims=True) + 0.01 * beyond) / ((~data).sum() + 0.01)
    u, r, v, sigma2, rate = 0 * y, 0, 0, 0.1 * vu, 0.1
    shape, background = np.ones(size, complex), np.zeros(size)
    for index in range(rounds):
        model = abs(shape) ** 2 * vu
        c = model + background
        tempered = c * np.exp(0.3 * blur(data, 0.1).real * (index > 0))
        candidates = (h * data)[:, None] * points
        logs = -(abs((y - shape * u)[..., None] - candidates) ** 2) / tempered[..., None]
        weights = np.exp(logs - logs.max(-1, keepdims=True))
        weights /= weights.sum(-1, keepdims=True)
        x = (weights * candidates).sum(-1)
        spread = (weights * abs(candidates - x[..., None]) ** 2).sum(-1)
        left = y - shape * u - x
        posterior = u + vu * shape.conj() * left / c
        alpha = 1 - np.maximum(mean(model / c * (1 - spread / tempered)), 0.05 * mean(model / c))
        damping = 1 / (1 + np.exp(-2)) if index else 1
        r += damping * ((posterior - alpha * u) / (1 - alpha) @ dft.conj() - r)
        v += damping * (alpha * vu / (1 - alpha) - v)

        removed, overlap = (
            (abs(shape * u) ** 2 / c).mean(0),
            (left * (shape * u).conj() / c).mean(0),
        )
        total, expected = ((abs(left) ** 2 + spread) / c).mean(0), (model / c).mean(0)
        deviations = np.log((total + 1e-6) / (expected + 1e-6)) * np.sqrt(symbols)
        background = np.maximum(total - expected, 0) / (1 / c).mean(0)
        background /= 1 + np.exp(-2 * (deviations - 3.5))
        removed = blur(removed, 0.015).real + 0.1
        change = blur(overlap, 0.015) / removed
        evidence = symbols * max(1, 3.5 * 0.015 * size) * abs(change) ** 2 * removed
        change *= evidence / (evidence + 6)
        shape = shape * (1 + 0.9 * change / np.sqrt(1 + abs(change) ** 2))

        ratio = abs(r) ** 2 / (v + sigma2)
        p = 1 / (1 + np.exp(2.1 + 1.5 * np.log((1 - rate) / rate) - ratio))
        share = ratio / (1 + ratio)
        weight = 1 - p * share
        slope = mean(weight - p * (1 - p) * ratio * share**2)
        alpha = 1 - np.maximum(slope, 0.3 * mean(weight)) * v / (v + sigma2)
        posterior = r * (1 - weight * v / (v + sigma2))
        message = (posterior - alpha * r) / (1 - alpha)
        overlap = np.maximum(mean((message * r.conj()).real) / (v + sigma2), 1e-6)
        own, rest = (mean(abs(x) ** 2) / (v + sigma2) for x in (message, r - message))
        shrinkage = np.clip(overlap / (own + 1e-6) - 4 * rest / size / overlap, index == 0, 1)
        u = shrinkage * message @ dft
        inflation = (2.0, 1.3, 0.7, 0.0)[min(index, 3)]
        vu = sigma2 + (alpha * v / (1 - alpha) - sigma2) * np.exp(inflation)
        level = (mean((1 - p) * ratio) + 1e-3) / (mean(1 - p) + 1e-3)
        sigma2 = sigma2 * (1 + (level - 1) * sigma2 / (v + sigma2) + 1e-6)
        rate = np.clip((p * (1 - (1 - shrinkage) / symbols)).mean(), 1e-4, 0.35)
        kept = np.maximum(slope, 0.3 * mean(weight))
    impulses = (shape * (kept * u + (1 - kept) * r @ dft)) @ dft.conj()
    return y - shape * u, abs(shape) ** 2 * vu + background, impulses


def errors(scenario, name, snr_db, frames, **options):
    batch = scenario.draw(frames, snr_db, generator("ep", snr_db))
    with torch.no_grad():
        llr = scenario.detect(sblnet.receiver(name, scenario.ofdm, **options), batch).llr
    bits = (llr > 0).flatten(1) if scenario.code is None else scenario.code.decode(llr)
    return int((bits != batch.bits).sum())


@pytest.mark.parametrize("backend", ["auto", "torch"])
@pytest.mark.parametrize("modulation", ["qpsk", "8psk", "16qam"])
def test_equals_the_literal_equations(backend, modulation):
    ofdm = Ofdm(32, "9-26", modulation=modulation, cyclic_prefix=8)
    noise = {"kind": "sum", "parts": ["gm", "ringing", "carriers"]}
    batch = Scenario(ofdm, noise, "multipath", symbols=19).draw(
        1, -3.0, generator("literal"), torch.complex128
    )
    out = sblnet.receiver("sbl-ep", ofdm, iterations=5, backend=backend)(batch.y, batch.h)
    expected = literal(ofdm, batch.y[0].numpy(), batch.h[0, 0].numpy(), 5)
    cleaned, variance, impulses = map(torch.from_numpy, expected)
    torch.testing.assert_close(out.impulses[0], impulses, rtol=1e-6, atol=1e-8)
    llr = ofdm.demap(cleaned, batch.h[0], variance)
    torch.testing.assert_close(out.llr[0], llr, rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize("symbols", [1, 17, 150])
def test_the_kernel_equals_torch_with_a_channel_for_each_symbol(symbols):
    ofdm = Ofdm(16, "3-12", modulation="16qam")
    batch = Scenario(ofdm, "gm", code=Code(), symbols=symbols).draw(
        2, 3.0, generator("twin"), torch.complex128
    )
    h = torch.randn(batch.y.shape, dtype=batch.y.dtype, generator=generator("h"))
    y = (batch.y + (h - 1) * batch.sent).mT.contiguous().mT
    compiled, plain = (
        sblnet.receiver("sbl-turbo", ofdm, code=Code(), iterations=3, backend=backend)(y, h)
        for backend in ("auto", "torch")
    )
    torch.testing.assert_close(compiled, plain, rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize(("noise", "snr_db"), [("gm", -8.0), ("mca", -12.5), ("gaussian", 6.0)])
def test_is_within_a_third_of_a_db_of_the_genie(noise, snr_db):
    scenario = Scenario(LIN2013, noise)
    assert errors(scenario, "sbl-ep", snr_db, 60) < errors(scenario, "genie", snr_db - 0.35, 60)


def test_llrs_are_calibrated():
    batch = Scenario(LIN2013, "gm").draw(20, -12.0, generator("calibration"))
    llr = sblnet.receiver("sbl-ep", LIN2013)(batch.y).llr
    promised, made = (-llr.abs()).sigmoid().sum(), ((llr > 0) != batch.coded).sum()
    assert float(promised) == pytest.approx(int(made), rel=0.2)


def test_the_impulses_explain_most_of_the_noise():
    batch = Scenario(LIN2013, "gm").draw(2, -5.0, generator("impulses"))
    left = batch.noise - sblnet.receiver("sbl-ep", LIN2013)(batch.y).impulses
    # The background alone is 0.9 / 37.9 of the noise.
    assert power(left).sum() < 0.032 * power(batch.noise).sum()


def test_a_carrier_is_not_taken_for_impulses():
    carrier = {"kind": "carriers", "frequencies": [10 / 128]}
    scenario = Scenario(
        LIN2013, {"kind": "sum", "parts": ["gaussian", carrier], "powers": [1, 100]}
    )
    assert errors(scenario, "sbl-ep", -15.0, 10) < 1.1 * errors(scenario, "conventional", -15.0, 10)


@pytest.mark.parametrize(
    ("ofdm", "snr_db"),
    [
        (LIN2013, -13.0),
        (Ofdm.preset("lin2013", modulation="16qam"), -7.0),
        (Ofdm.preset("lin2013", modulation="dqpsk"), -10.7),
        (
            Ofdm.preset(
                "lin2013", modulation="d8psk", pilot_tones=[33], differential_axis="frequency"
            ),
            -6.3,
        ),
    ],
    ids=["qpsk", "16qam", "along-time", "along-frequency"],
)
def test_the_decoder_in_the_loop_helps(ofdm, snr_db):
    scenario = Scenario(ofdm, "dense", code=Code(), symbols=50)
    alone = errors(scenario, "sbl-ep", snr_db, 6)
    assert errors(scenario, "sbl-turbo", snr_db, 6, code=Code()) < alone / 2
    assert alone > 40


def test_a_code_must_be_a_code():
    with pytest.raises(TypeError, match="code must be"):
        sblnet.receiver("sbl-turbo", LIN2013, code=True)


@pytest.mark.parametrize("symbols", [1, 5])
def test_does_no_harm_in_short_frames_of_gaussian_noise(symbols):
    scenario, frames = Scenario(LIN2013, "gaussian", symbols=symbols), 1500 // symbols
    plain = errors(scenario, "conventional", 6.0, frames)
    assert errors(scenario, "sbl-ep", 6.0, frames) < 1.2 * plain


def test_does_no_harm_in_symbols_that_lie_inside_a_burst():
    scenario = Scenario(LIN2013, "cyclo")
    assert errors(scenario, "sbl-ep", 4.0, 10) < errors(scenario, "conventional", 4.0, 10)


def test_the_inner_code_wins_back_a_db_of_differential_detection():
    scenario = Scenario(Ofdm.preset("g3-cenelec-a"), "gaussian", code=Code(), symbols=40)
    plain = errors(scenario, "conventional", 0.0, 20)
    assert errors(scenario, "sbl-turbo", -1.0, 20, code=Code()) < plain
