"""Pulses in continuous time, gated bursts, and the level at which a link gets them."""

import math
import pickle

import numpy as np
import pytest
import torch
from scipy import signal

from sblnet import Ofdm, Scenario, noise_model
from sblnet.core.seeds import generator
from sblnet.noise.pulses import Sampler

LIN, G3 = Ofdm.preset("lin2013"), Ofdm.preset("g3-cenelec-a")
TWO = {"kind": "pulses", "decays": [0, 5], "frequencies": [0, 0.2], "rates": [0.02, 0.05]}


def raised_cosine(t):
    return np.sinc(t) * np.cos(0.2 * np.pi * t) / (1 - (0.4 * t) ** 2)


@pytest.mark.parametrize(("centre", "frequency"), [(0, 0.17), (0.5, 0.7), (0.5, -0.3)])
@pytest.mark.parametrize("decay", [0, 3, 14])
def test_a_pulse_is_a_damped_sinusoid_through_the_samplers_filter(centre, frequency, decay):
    sampler, late = Sampler(160, centre, torch.complex128), 0.37
    given = torch.tensor([[frequency], [decay], [5 + late]], dtype=torch.float64)
    shape = sampler.shapes(sampler.spectra(*given[:2]), given[2])[0].numpy()
    t = (np.arange(4000) + 0.5) / 25 if decay else np.zeros(1)
    pulse = np.exp(2j * np.pi * (frequency % 1) * t - t / (decay or 1))
    lag = np.arange(160)[:, None] - 16 - late - t
    expected = (raised_cosine(lag) * np.exp(2j * np.pi * centre * lag)) @ pulse
    shape, expected = (x / np.linalg.norm(x) for x in (shape, expected))
    assert np.abs(shape - expected).max() < 1e-3


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize(
    "spec",
    [
        TWO,
        {"kind": "ringing", "rate": 0.05},
        {"kind": "bursts", "rate": 0.02, "decays": [3, [1, 8]]},
        {"kind": "mains", "sample_rate": 6e3},
        {"kind": "sum", "parts": ["gm", "appliances"]},
    ],
    ids=str,
)
def test_the_covariance_that_an_oracle_is_told_whitens_the_noise(spec, real):
    ofdm = Ofdm(32, "5-11", cyclic_prefix=6, overlap=2, real=real, preamble_symbols=1)
    link = Scenario(ofdm, spec, symbols=20, channel_estimate="preamble")
    batch = link.draw(30, torch.linspace(-9, 9, 30), generator(0))
    covariance = pickle.loads(pickle.dumps(batch)).covariance(torch.arange(600))
    root = torch.linalg.cholesky(covariance.real if real else covariance)
    white = torch.linalg.solve(root, batch.noise.reshape(600, 32).to(root))
    assert (white.mT @ white.conj() / 600 - torch.eye(32)).abs().max() < 0.25
    assert white.abs().square().mean() == pytest.approx(1, abs=0.04)
    assert white.abs().pow(4).mean() == pytest.approx(3 if real else 2, rel=0.1)


def test_clicks_come_at_their_rate_and_fall_between_the_samples():
    spec = {"kind": "clicks", "rates": 0.001, "energies_db": 90}
    x = noise_model(spec).draw(1, 400_000, generator(0)).samples[0].abs().numpy()
    peaks, _ = signal.find_peaks(x, height=0.1, distance=16)
    assert len(peaks) == pytest.approx(400, rel=0.15)
    neighbour = np.maximum(x[peaks - 1], x[peaks + 1]) / x[peaks]
    # Evenly spread delays have quartiles of 1/8, 1/4 and 3/8 of a sample from the nearest one.
    late = np.array([1, 2, 3]) / 8
    expected = raised_cosine(1 - late) / raised_cosine(late)
    assert np.quantile(neighbour, [0.25, 0.5, 0.75]) == pytest.approx(expected, abs=0.06)


@pytest.mark.parametrize("noise", ["pulses", {"kind": "mains", "decays": 12}], ids=str)
@pytest.mark.parametrize(
    ("ofdm", "low", "high"), [(LIN, 33, 104), (G3, 23, 58), (Ofdm(64, "1-12,52-63"), -12, 12)]
)
def test_each_frame_has_its_own_resonance_in_the_links_band(noise, ofdm, low, high):
    noise = Scenario(ofdm, noise, symbols=50).draw(40, 0, generator(0)).noise
    size = ofdm.fft_size
    spectrum = torch.fft.fft(noise).abs().square().mean(1)[:, : size // 2 if ofdm.real else size]
    peaks = (spectrum.argmax(1) - low + 4) % size - 4
    assert -4 <= peaks.min() < 0.2 * (high - low) < 0.8 * (high - low) < peaks.max()
    assert peaks.max() <= high - low + 4


def test_bursts_have_their_length_and_level():
    spec = {"kind": "bursts", "rate": 1e-3, "length": 32, "level_db": 20}
    variance = noise_model(spec).draw(1, 200_000, generator(0)).variance[0]
    active = ((variance / variance.min() - 1) / 100).round().numpy()
    starts, stops = np.flatnonzero(np.diff(active > 0, prepend=0, append=0)).reshape(-1, 2).T
    assert np.median(stops - starts) == 32
    assert active.mean() == pytest.approx(0.032, rel=0.2)


def test_mains_bursts_follow_the_mains_at_the_links_rate():
    model = noise_model({"kind": "mains", "decays": 0, "mains": 50}).on_link(G3)
    variance = model.draw(4, 8000, generator(0)).variance
    assert (variance[:, :4000] != variance[:, 4000:]).float().mean() < 1e-3
    levels, counts = variance.unique(return_counts=True)
    assert (levels / levels[0]).tolist() == pytest.approx([1, 101, 1001])
    assert (counts / 32_000).tolist() == pytest.approx([0.7, 0.29, 0.01], abs=1e-3)


@pytest.mark.parametrize("ofdm", [LIN, G3], ids=["complex", "real"])
@pytest.mark.parametrize(
    "noise",
    [
        "gaussian",
        {"kind": "mixture", "weights": [999, 1], "variances": [1, 1e5]},
        {"kind": "clicks", "rates": 1e-4},
        {"kind": "bursts", "rate": 1e-4},
        {"kind": "mains", "share": 0.002, "spike_share": 0.002},
        {"kind": "sum", "parts": ["gaussian", {"kind": "ringing", "rate": 1e-4}]},
    ],
    ids=str,
)
def test_es_n0_is_a_tones_energy_over_the_background(ofdm, noise):
    batch = Scenario(ofdm, noise, snr_over="n0").draw(2, 7, generator(0))
    median = 0.455 if ofdm.real else math.log(2)  # Of Gaussian noise of unit power.
    assert batch.noise.abs().square().median() / median == pytest.approx(10**-0.7, rel=0.06)


def test_an_unknown_background_is_measured(tmp_path):
    rng = np.random.default_rng(0)
    line = rng.normal(size=(20_000, 2)) @ [1, 1j]
    line[::500] *= 100
    np.save(tmp_path / "line.npy", line)
    link = Scenario(LIN, tmp_path / "line.npy", snr_over="background")
    noise = link.draw(3, 7, generator(0)).noise
    expected = LIN.signal_power * 10**-0.7
    assert noise.abs().square().median() / math.log(2) == pytest.approx(expected, rel=0.05)


def test_ebn0_follows_the_meaning_of_the_snr():
    assert Scenario(LIN, "gm", snr_over="n0").ebn0_db(10) == pytest.approx(10 - 3.0103)
    assert Scenario(G3, "gm", snr_over="n0").ebn0_db(10) == pytest.approx(10 - 3.0103)


@pytest.mark.parametrize(
    ("noise", "message"),
    [
        ("carriers", "needs noise with a background"),
        ({"kind": "pulses", "frequencies": [0.1, 0.2]}, "2 frequencies for 1 decays"),
        ({"kind": "pulses", "frequencies": 60e3}, "pulses frequencies"),
        ({"kind": "appliances", "rates": [0.1, 0.2]}, "2 rates for 3 decays"),
        ({"kind": "pulses", "decays": [[9, 3]]}, r"\[lowest, highest\]"),
        ({"kind": "pulses", "decays": []}, "one or more"),
        ({"kind": "pulses", "decays": 1000, "rates": 0.1}, "overlap at each sample"),
        ({"kind": "bursts", "length": 0}, "bursts length"),
        ({"kind": "mains", "share": 2}, "mains share"),
    ],
    ids=str,
)
def test_bad_specs_name_the_cause(noise, message):
    with pytest.raises(ValueError, match=message):
        Scenario(LIN, noise, snr_over="n0")
