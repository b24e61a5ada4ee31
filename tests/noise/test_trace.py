import numpy as np
import pytest
import torch

from sblnet import noise_model
from sblnet.core.seeds import generator


@pytest.fixture
def trace(tmp_path):
    def save(samples, **options):
        np.save(tmp_path / "noise.npy", samples)
        return noise_model({"kind": "trace", "path": tmp_path / "noise.npy", **options})

    return save


def white(length, real=False):
    values = np.random.default_rng(0).standard_normal((length, 2))
    return values[:, 0] if real else values @ [1, 1j]


def peak(samples):
    return torch.fft.fft(samples).abs().square().mean(0).argmax().item() / samples.shape[-1]


@pytest.mark.parametrize("scale", [1e-30, 1, 1e30])
def test_frames_are_runs_at_a_random_offset_and_phase(trace, scale):
    recording = white(1000)
    samples, variance = trace(recording * scale).draw(20, 100, generator(0))
    runs = np.lib.stride_tricks.sliding_window_view(recording / np.std(recording), 100)
    offsets = abs(samples.numpy() @ runs.conj().T).argmax(1)
    turns = samples.numpy() / runs[offsets]
    assert variance is None
    assert np.allclose(turns, np.exp(1j * np.angle(turns[:, :1])), atol=5e-3)
    assert len(set(offsets)) > 15
    assert abs(turns.mean()) < 0.6


@pytest.mark.parametrize("shift", [0, 0.3])
@pytest.mark.parametrize("real_link", [False, True])
@pytest.mark.parametrize("real_trace", [False, True])
@pytest.mark.parametrize("length", [500, 4000, 9000])
def test_any_trace_gives_unit_power_on_any_link(trace, length, real_trace, real_link, shift):
    model = trace(white(4000, real_trace), shift=shift)
    samples = model.draw(40, length, generator(0), real=real_link).samples
    assert samples.shape == (40, length)
    assert samples.dtype == (torch.float32 if real_link else torch.complex64)
    assert samples.abs().square().mean() == pytest.approx(1, abs=0.05)


def test_a_shift_moves_the_spectrum(trace):
    model = trace(np.exp(0.2j * np.pi * np.arange(1000)), shift=0.5)
    assert peak(model.draw(2, 200, generator(0)).samples) == 0.6


def test_a_real_trace_fills_a_complex_band_without_its_offset(trace):
    model = trace((2048 + 100 * np.cos(0.8 * np.pi * np.arange(1000))).astype(np.int16))
    assert peak(model.draw(2, 200, generator(0)).samples) == 0.8
    assert peak(model.draw(2, 200, generator(0), real=True).samples) in (0.4, 0.6)


def test_the_stored_mapping_notices_a_changed_file(trace):
    model = trace(white(1000))
    assert noise_model(model.spec()) == model == noise_model(model.path)
    assert trace(white(1001)).spec() != model.spec()
    with pytest.raises(ValueError, match="has changed"):
        noise_model(model.spec())


@pytest.mark.parametrize(
    ("samples", "options", "message"),
    [
        (np.zeros(1000), {}, "silent"),
        (np.full(1000, 7.0), {}, "silent"),
        (white(10), {}, "10 samples"),
        (np.append(white(999), np.nan), {}, "NaN|finite"),
        (white(1000), {"shift": 5e3}, "trace shift"),
        (white(1000), {"reader": {"chanel": 1}}, "Did you mean 'channel'"),
    ],
)
def test_unusable_traces_are_refused(trace, samples, options, message):
    with pytest.raises(ValueError, match=message):
        trace(samples, **options)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(OSError, match="absent"):
        noise_model(str(tmp_path / "absent.npy"))


def test_a_measured_trace_is_impulsive(measured):
    model = noise_model(measured / "noise" / "mains-impulses.npy")
    powers = model.draw(50, 7200, generator(0)).samples.abs().square()
    assert powers.mean() == pytest.approx(1, abs=0.2)
    assert powers.square().mean() > 4
