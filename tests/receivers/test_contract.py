"""What every receiver in the table promises, whatever its algorithm."""

import math

import numpy as np
import pytest
import torch

import sblnet
from sblnet import Code, Ofdm, Scenario
from sblnet.core.seeds import generator
from sblnet.core.tensors import power, to_tones
from sblnet.receivers.table import RECEIVERS, options_of

# Small layouts keep the torch paths quick; each takes another route through the E-step.
PLAIN = Ofdm(32, "9-26")
LAYOUTS = {
    "pilots": Ofdm(32, "6-8,10-15,17-23", pilot_tones=(9, 16, 24), modulation="16qam"),
    "real": Ofdm(64, "8-19", real=True, modulation="dqpsk"),
    "prime-like": Ofdm(
        32, "5-10", pilot_tones=(4,), real=True, modulation="dbpsk", differential_axis="frequency"
    ),
    "odd-size": Ofdm(45, "10-25", modulation="8psk"),
}
DTYPES = [torch.complex64, torch.complex128]

pytestmark = pytest.mark.parametrize("name", RECEIVERS)


@pytest.fixture(autouse=True)
def _inference():
    with torch.no_grad():
        yield


def build(name, ofdm=PLAIN, **options):
    needed = {"code": Code(), "noise": sblnet.noise_model("gm")}
    for option, parameter in options_of(name).items():
        if parameter.default is parameter.empty:
            options[option] = needed[option]
    return sblnet.receiver(name, ofdm, **options)


def draw(ofdm=PLAIN, noise="gm", snr_db=10.0, frames=2, symbols=4, dtype=torch.complex128):
    scenario = Scenario(ofdm, sblnet.noise_model(noise), code=Code(), symbols=symbols)
    return scenario.draw(frames, snr_db, generator("contract"), dtype=dtype)


def call(rx, batch, take=lambda x: x):
    h = batch.h.expand(len(batch.y), -1, -1)
    return rx(take(batch.y), take(h), **{key: take(getattr(batch, key)) for key in rx.oracle})


def errors(out, batch):
    return int(((out.llr > 0) != batch.coded).sum())


def assert_finite(out):
    assert out.llr.isfinite().all()
    assert out.impulses.isfinite().all()


def assert_same(out, expected, tolerance=1e-5):
    for x, wanted in zip(out, expected, strict=True):
        assert x.shape == wanted.shape
        assert (x - wanted).abs().max() <= tolerance * wanted.abs().max()


@pytest.mark.parametrize("dtype", DTYPES)
def test_shapes_and_precision(name, dtype):
    batch = draw(dtype=dtype)
    given = batch.y.clone()
    out = call(build(name), batch)
    assert (out.llr.shape, out.llr.dtype) == (batch.coded.shape, dtype.to_real())
    assert (out.impulses.shape, out.impulses.dtype) == (batch.y.shape, dtype)
    assert torch.equal(batch.y, given)


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("backend", ["auto", "torch"])
def test_extreme_frames_give_finite_and_useful_results(name, dtype, backend):
    batch = draw(noise="gaussian", snr_db=30.0, frames=5, symbols=8, dtype=dtype)
    y, variance, h = batch.y.clone(), batch.variance.clone(), batch.h.repeat(5, 1, 1)
    silent, noiseless, plain, struck, notched = range(5)
    y[silent], y[noiseless] = 0, batch.sent[noiseless]
    variance[silent] = variance[noiseless] = 0
    spikes = torch.zeros_like(y[struck])
    spikes[torch.arange(0, 8, 2), torch.tensor([3, 12, 20, 31])] = 1e4
    y[struck] += to_tones(spikes)
    variance[struck] += power(spikes)
    y[notched, :, 10:13] -= batch.sent[notched, :, 10:13]
    h[notched, :, 10:13] = 0
    out = call(build(name, backend=backend), batch._replace(y=y, variance=variance, h=h))
    assert_finite(out)
    wrong = ((out.llr > 0) != batch.coded).double().mean((1, 2))
    assert wrong[noiseless] == wrong[plain] == 0
    assert wrong[struck] < 0.3
    assert not out.llr[notched, :, 2:8].any()
    if name != "conventional":
        assert power(out.impulses[struck] - spikes).sum() < 1e-4 * power(spikes).sum()


def test_a_silent_symbol_or_a_dead_channel_is_finite(name):
    batch = draw(dtype=torch.complex64)
    batch.y[0, 1] = 0
    h = batch.h.repeat(2, 1, 1)
    h[1] = 0
    assert_finite(call(build(name), batch._replace(h=h)))


@pytest.mark.parametrize("shape", [(0, 4), (2, 0, 4), (3, 0)])
def test_an_empty_batch(name, shape):
    rx, y = build(name), torch.zeros(*shape, 32, dtype=torch.complex64)
    out = rx(y, **{key: y if key == "sent" else y.real for key in rx.oracle})
    assert (out.llr.shape, out.impulses.shape) == ((*shape, 36), y.shape)


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_scale_does_not_matter(name, scale):
    rx, batch = build(name), draw()
    y, h, variance = batch.y * scale, batch.h * scale, batch.variance * scale**2
    out = call(rx, batch._replace(y=y, h=h, variance=variance))
    assert_same((out.llr, out.impulses / scale), call(rx, batch))
    single = {"y": y.to(torch.complex64), "h": h.to(torch.complex64), "variance": variance.float()}
    assert_same(call(rx, batch._replace(**single)), (out.llr, out.impulses), 0.02)


@pytest.mark.parametrize("ofdm", [PLAIN, LAYOUTS["pilots"]], ids=["plain", "pilots"])
def test_a_channel_far_off_the_scale_of_the_tones_is_finite(name, ofdm):
    batch = draw(ofdm, frames=4, dtype=torch.complex64)
    scale = torch.tensor([1e-37, 1e-20, 1e-10, 1e15])[:, None, None]
    faint = batch._replace(y=batch.y * scale, variance=batch.variance * scale**2)
    assert_finite(call(build(name, ofdm), faint))


def test_the_channel_may_be_any_numpy_view(name):
    rx, batch = build(name), draw()
    gains = np.exp(1j * np.arange(32))
    oracle = {key: getattr(batch, key) for key in rx.oracle}
    expected = rx(batch.y, torch.from_numpy(gains).flip(0), **oracle)
    for view in (gains[::-1], np.broadcast_to(gains[::-1], batch.y.shape)):
        assert_same(rx(batch.y, view, **oracle), expected)


def test_a_frame_does_not_depend_on_its_batch(name):
    rx, batch = build(name), draw(frames=6, symbols=3)
    batch.y[0] *= 1e6
    whole = call(rx, batch)
    assert_same(call(rx, batch, lambda x: x[3]), [x[3] for x in whole])
    nested = call(rx, batch, lambda x: x.unflatten(0, (2, 1, 3)))
    assert_same([x[1] for x in nested], [x.unflatten(0, (2, 1, 3))[1] for x in whole])
    rx.memory_budget = 1
    assert_same([x[1:] for x in call(rx, batch)], [x[1:] for x in whole])


def test_a_frame_of_one_symbol(name):
    batch = draw(noise="gaussian", snr_db=25.0, symbols=1)
    out = call(build(name), batch)
    assert_finite(out)
    assert errors(out, batch) == 0


@pytest.mark.parametrize("ofdm", [PLAIN, *LAYOUTS.values()], ids=["plain", *LAYOUTS])
def test_layouts_are_detected_alike_by_kernel_and_torch(name, ofdm):
    batch = draw(ofdm, snr_db=30.0)
    gain = torch.randn(ofdm.fft_size, dtype=batch.y.dtype, generator=generator("h")).sgn() * 2
    if ofdm.differential:
        gain = torch.full_like(gain, 0.6 + 0.8j)
    h = ofdm.place(gain[list(ofdm.used_tones)], ofdm.used_tones)[None, None]
    batch = batch._replace(y=batch.y + (h - 1) * batch.sent, h=h)
    out = call(build(name, ofdm), batch)
    assert out.impulses.is_complex() != ofdm.real
    assert errors(out, batch) == 0
    assert_same(out, call(build(name, ofdm, backend="torch"), batch), 1e-4)


@pytest.mark.parametrize("ofdm", [PLAIN, LAYOUTS["real"]], ids=["plain", "real"])
def test_runs_on_meta_tensors_and_so_never_waits_for_the_device(name, ofdm):
    # Meta operations are slow, and one round runs the same code as many.
    short = {"iterations": 1, "rounds": 1, "round_iterations": 1}
    if "weights" in options_of(name):
        short |= {"weights": None, "layers": 1}
    rx = build(name, ofdm, **{key: x for key, x in short.items() if key in options_of(name)})
    batch = draw(ofdm, symbols=1, dtype=torch.complex64)
    out = call(rx, batch, lambda x: x.to("meta"))
    assert out.llr.is_meta
    assert (out.llr.shape, out.impulses.shape) == (batch.coded.shape, batch.y.shape)


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA device")
def test_cuda_agrees_with_the_cpu(name):
    for ofdm in (PLAIN, *LAYOUTS.values()):
        rx, batch = build(name, ofdm), draw(ofdm)
        out = call(rx, batch, torch.Tensor.cuda)
        assert out.llr.is_cuda
        assert_same([x.cpu() for x in out], call(rx, batch), 1e-4)


def test_a_layout_with_no_known_tones_works_or_is_refused_by_name(name):
    full = Ofdm(16, "0-15")
    try:
        rx = build(name, full)
    except ValueError as error:
        refusal = str(error)
    else:
        batch = draw(full, noise="gaussian", snr_db=25.0, symbols=8)
        assert errors(call(rx, batch), batch) == 0
        return
    assert "no known tones" in refusal


def test_bad_input_is_named(name):
    rx, batch = build(name), draw()
    broken = batch.y.clone()
    broken[1, 2, 3] = math.nan
    with pytest.raises(ValueError, match=r"y holds NaN.*\(1, 2, 3\)"):
        call(rx, batch._replace(y=broken))
    with pytest.raises(ValueError, match=r"y must have shape \[..., symbols, 32\]"):
        call(rx, batch._replace(y=batch.y[..., :31]))
    with pytest.raises(ValueError, match="h has shape"):
        call(rx, batch._replace(h=batch.h[..., :5]))
    with pytest.raises(TypeError, match="complex64 or complex128"):
        call(rx, batch._replace(y=batch.y.real))
    with pytest.raises(TypeError, match=r"not ndarray; convert it with torch\.tensor"):
        call(rx, batch._replace(y=batch.y.numpy()))
    with pytest.raises(TypeError, match="oracle"):
        rx(batch.y, truth=batch.y)
    with pytest.raises(ValueError, match=f"unknown receiver.*Did you mean '{name}'"):
        sblnet.receiver(name + "x", PLAIN)
    with pytest.raises(ValueError, match="Did you mean 'backend'"):
        build(name, bakend="torch")
    if "iterations" in options_of(name):
        for count in (-1, 2.5, "many"):
            with pytest.raises(ValueError, match="iterations"):
                build(name, iterations=count)


@pytest.mark.parametrize("ofdm", [LAYOUTS["pilots"], LAYOUTS["real"]], ids=["pilots", "real"])
def test_half_precision_is_safe(name, ofdm):
    coded = {"code": Code()} if "code" in options_of(name) else {}
    rx = build(name, ofdm, backend="torch", **coded).half()
    batch = draw(ofdm, snr_db=40.0, dtype=torch.complex64)
    with torch.autocast("cpu", torch.float16):
        out = call(rx, batch)
    assert out.llr.dtype == torch.float32
    assert_finite(out)
    assert errors(out, batch) == 0
