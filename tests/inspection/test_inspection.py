"""Inspection of noise whose make-up is known."""

import tracemalloc

import numpy as np
import pytest
import scipy.signal
import scipy.stats
import torch
import yaml

from sblnet import inspect_capture, write_capture
from sblnet.captures import Source
from sblnet.cli.main import main
from sblnet.inspection import report
from sblnet.noise.table import noise_model

pytestmark = pytest.mark.filterwarnings("error")

N = 60_000
TIME = np.arange(N)


def gaussian(seed=0, real=False, length=N):
    parts = np.random.default_rng(seed).normal(size=(2, length))
    return parts[0] if real else (parts[0] + 1j * parts[1]) / 2**0.5


def impulsive(real=False):
    return gaussian(1, real) * np.where(np.random.default_rng(2).random(N) < 0.02, 100, 1)


def inspect(samples, rate=None):
    return inspect_capture(Source.of(samples, rate))


def redraw(found):
    """Noise from the model as it is printed."""
    model = noise_model(yaml.safe_load(report.recipe(found))["noise"])
    draw = model.draw(4, N, torch.Generator().manual_seed(0), real=not found.source.is_complex)
    return draw.samples.numpy()


def assert_alike(samples, drawn, decibels):
    """The upper quantiles of the power, and the power in eight bands, agree."""

    def summary(x):
        powers = abs(x) ** 2 / (abs(x) ** 2).mean()
        spectrum = scipy.signal.welch(x, nperseg=64, detrend=False, return_onesided=False)[1]
        bands = np.roll(np.atleast_2d(spectrum).mean(0), 4).reshape(8, 8).sum(1)
        return 10 * np.log10([*np.quantile(powers, [0.5, 0.995]), *(bands / bands.sum() + 0.02)])

    np.testing.assert_allclose(summary(drawn), summary(samples), atol=decibels)


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_nothing_is_found_in_gaussian_noise(real, seed):
    found = inspect(gaussian(seed, real), 50e3)
    assert found.kurtosis == pytest.approx(2 + real, abs=0.1)
    assert found.impulse_share < 1e-4
    assert (found.mains, found.carriers, found.model) == (None, [], {"kind": "gaussian"})
    assert found.spectrogram.mean() == pytest.approx(1, rel=0.02)


@pytest.mark.parametrize("scale", [1, 1e-200, 1e200])
def test_figures_of_a_mixture(scale):
    samples = impulsive(real=True)
    found = inspect((samples + 50) * scale)
    assert found.kurtosis == pytest.approx(scipy.stats.kurtosis(samples, fisher=False))
    assert found.rms / scale == pytest.approx(samples.std())
    assert found.impulse_share == pytest.approx(0.02, rel=0.1)
    assert found.model["weights"] == pytest.approx([0.98, 0.02], rel=0.1)
    assert found.model["variances"] == pytest.approx([1, 1e4], rel=0.15)


@pytest.mark.parametrize("real", [False, True])
def test_carriers_are_found_and_do_not_hide_impulses(real):
    waves = 30 * np.exp(2j * np.pi * 0.1234 * TIME) + 10 * np.exp(-2j * np.pi * 0.3 * TIME)
    samples = impulsive(real) + (waves.real * 2**0.5 if real else waves)
    found = inspect(samples)
    assert [c.frequency for c in found.carriers] == pytest.approx(
        [0.1234, 0.3 if real else -0.3], abs=1e-4
    )
    assert [c.share for c in found.carriers] == pytest.approx([0.75, 0.083], rel=0.1)
    assert found.impulse_share == pytest.approx(0.02, rel=0.2)
    assert_alike(samples, redraw(found), 1)


def test_the_lines_of_a_pulse_train_are_not_carriers():
    samples = gaussian() + 40 * (TIME % 25 == 0) + 3 * np.exp(2j * np.pi * 0.1 * TIME)
    found = inspect(samples)
    assert found.pulse_period == pytest.approx(25, rel=1e-3)
    assert [c.frequency for c in found.carriers] == pytest.approx([0.1], abs=1e-4)
    assert found.impulse_share == pytest.approx(0.04, rel=0.05)


@pytest.mark.parametrize("mains", [49.9, 60.05])
@pytest.mark.parametrize("rate", [5e3, 400e3])
def test_mains(mains, rate):
    samples = gaussian() * np.where(TIME / rate * 2 * mains % 1 < 0.2, 10, 1)
    found = inspect(samples, rate)
    assert found.mains.nominal == found.model["mains"] == round(mains)
    assert found.mains.frequency == pytest.approx(mains, abs=0.2)
    assert found.model["levels_db"] == pytest.approx([0, 20], abs=0.5)
    assert inspect(redraw(found)[0], rate).mains.nominal == round(mains)


@pytest.mark.parametrize("rate", [20e3, 600e3])
def test_other_rhythms_are_not_the_mains(rate):
    for loud in (TIME > N / 3, TIME / rate * 600 % 1 < 0.2, TIME / rate * 87 % 1 < 0.2):
        assert inspect(gaussian() * np.where(loud, 10, 1), rate).mains is None
    assert inspect(impulsive(), rate).mains is None


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize(
    "spec",
    [
        {"kind": "mixture", "weights": [0.9, 0.07, 0.03], "variances": [1, 100, 1000]},
        {"kind": "markov", "share": 0.05, "length": 12, "level_db": 25},
        {"kind": "ringing", "rate": 0.005, "frequency": 0.2, "decay": 4, "background": 0.02},
        {"kind": "coloured", "spectrum_db": [0, -10, -25, -10]},
    ],
    ids=lambda spec: spec["kind"],
)
def test_the_fit_recovers_the_model(spec, real):
    samples = noise_model(spec).draw(1, N, torch.Generator().manual_seed(5), real=real).samples[0]
    found = inspect(samples.numpy())
    assert found.model["kind"] == spec["kind"]
    for key in spec.keys() - {"kind", "spectrum_db"}:
        assert found.model[key] == pytest.approx(spec[key], rel=0.35), key
    assert_alike(samples.numpy(), redraw(found), 1.5)


@pytest.mark.parametrize(
    "samples",
    [
        gaussian(length=64),
        np.eye(1, 500, 77)[0],
        np.tile([1, -1], 4000),
        np.exp(0.3j * TIME),
        np.rint(0.3 * gaussian(real=True)).astype("i1"),
        np.r_[np.zeros(N), gaussian()],
    ],
    ids=["short", "one spike", "square", "pure carrier", "one bit", "silence first"],
)
def test_odd_captures_give_a_model_that_draws(samples):
    found = inspect(samples, 1e3)
    assert "nan" not in str(found) + report.picture(found, 80, colour=True).plain
    assert np.isfinite(redraw(found)).all()


@pytest.mark.parametrize(
    ("samples", "message"),
    [(np.ones(10), "too few"), (np.full(99, 0.1), "no noise"), (np.full(99, np.nan), "NaN")],
)
def test_refusals(samples, message):
    with pytest.raises(ValueError, match=message):
        inspect(samples)


def test_memory_is_bounded_and_late_impulses_count():
    peaks = []
    for length in (2**20 + 1, 2**22):
        samples = gaussian(real=True, length=length).astype("f4")
        samples[-1000::2] = 50
        tracemalloc.start()
        found = inspect(samples, 1e6)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert found.impulse_share * length == pytest.approx(500 + 1e-5 * length, abs=25)
    assert peaks[1] < 1.1 * peaks[0]


def test_command(tmp_path, capsys):
    path, plot = str(tmp_path / "in.wav"), tmp_path / "plot.png"
    write_capture(path, impulsive(), Source.of(impulsive(), 250e3))
    assert main(["inspect", path, "--plot", str(plot)]) == 0
    printed = capsys.readouterr().out
    for part in ("250 kHz", "60,000 complex samples, 240 ms", "kurtosis", "no periodicity", "@"):
        assert part in printed
    assert plot.read_bytes().startswith(b"\x89PNG")

    plot.write_text("mine")
    assert main(["inspect", path, "--plot", str(plot)]) == 1
    assert "--overwrite" in capsys.readouterr().err
    assert plot.read_text() == "mine"
    assert main(["inspect", path, "--model", "--no-iq", "--channel", "1"]) == 0
    assert yaml.safe_load(capsys.readouterr().out)["noise"]["kind"] == "mixture"


@pytest.mark.parametrize(
    ("name", "rate", "carrier"),
    [
        ("mains-narrow", 12001, 0),
        ("mains-impulses", 6000.5, 0),
        ("mains-carrier", 6000.5, 0.5),
        ("line-pulses", 1.6e6, None),
        ("line-ringing", 4e6, None),
        ("line-carriers", 20e6, 0.0305),
    ],
)
def test_measured_noise(name, rate, carrier, measured):
    path = measured / "noise" / f"{name}.npy"
    found = inspect_capture(path, sample_rate=rate)
    assert (found.mains and found.mains.nominal) == (50 if "mains" in name else None)
    frequencies = [abs(carrier.frequency) for carrier in found.carriers[:1]]
    assert frequencies == pytest.approx([] if carrier is None else [carrier], abs=1e-3)
    assert (found.pulse_period is not None) == ("line" in name)


EVEN = pytest.mark.xfail(strict=True, reason="even pulses leave quieter gaps than random ones")


@pytest.mark.parametrize(
    "name",
    [
        *("mains-narrow", "mains-impulses", "mains-carrier", "line-carriers"),
        *(pytest.param(name, marks=EVEN) for name in ("line-pulses", "line-ringing")),
    ],
)
def test_the_fit_resembles_measured_noise(name, measured):
    path = measured / "noise" / f"{name}.npy"
    assert_alike(np.load(path), redraw(inspect_capture(path)), 4)


@pytest.mark.parametrize("duty", [0.6, 0.9])
def test_a_keyed_carrier_has_the_power_of_its_mean(duty):
    n, rng = np.arange(2**15), np.random.default_rng(5)
    carrier = np.exp(0.7j * n) * (n % 2**14 < duty * 2**14)
    x = carrier + 0.3 * rng.normal(size=2 * len(n)).view(complex)
    share = inspect_capture(Source.of(x)).carriers[0].share
    assert share == pytest.approx(duty / (duty + 0.18), abs=0.04)
