"""A program written against sblnet 0.1.0, which every later release must run. Do not adapt it.

It uses every public name, option and flag, on inputs that are as small as they can be, and writes
into the working folder.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

import numpy as np
import torch

import sblnet
from sblnet.cli.main import main
from sblnet.link import waveform
from sblnet.receivers.learned import Learned
from sblnet.sbl.loop import iterate

rng, generator = np.random.default_rng(0), torch.Generator().manual_seed(0)
np.save("line.npy", rng.normal(size=4096) * np.where(rng.random(4096) < 0.02, 30, 1))

# Layouts, the code and waveforms.
ofdm = sblnet.Ofdm(
    32,
    "9-11,13-19,21-24",
    pilot_tones=[8, 12, 20],
    pilot_values=[1, 1j, -1],
    modulation="qpsk",
    cyclic_prefix=12,
    overlap=1,
    real=False,
    differential_axis="time",
    preamble_symbols=1,
    sample_rate=400e3,
)
code = sblnet.Code(soft=True, seed=0)
for preset in ("lin2013", "g3-cenelec-a", "g3-fcc", "prime"):
    for modulation in ("bpsk", "qpsk", "8psk", "16qam", "64qam", "dbpsk", "dqpsk", "d8psk"):
        layout = sblnet.Ofdm.preset(preset, modulation=modulation)
        tones = layout.map(torch.zeros(2, layout.bits_per_symbol, dtype=torch.uint8))
        lead = waveform.preamble(layout, like=tones)
        frame = torch.cat([lead, waveform.modulate(layout, tones)])
        assert torch.allclose(waveform.demodulate(layout, frame[len(lead) :], 2), tones, atol=1e-4)

# Noise models and channels, with every key.
NOISES = {
    "gaussian": {},
    "mixture": {"weights": [0.9, 0.1], "variances": [1, 100]},
    "class-a": {"overlap": 0.1, "power_ratio": 0.01, "terms": 10},
    "class-a-network": {"rate": 0.1, "duration": 1, "path_loss": 0.2, "emission_power": 1}
    | {"interferers": 1, "terms": 10},
    "alpha-stable": {"alpha": 1.5},
    "markov": {"share": 0.05, "length": 8, "level_db": 25},
    "cyclo": {"shares": [0.7, 0.3], "levels_db": [0, 20], "poles": [0.1, 0.2], "mains": 50}
    | {"sample_rate": 4e5},
    "coloured": {"spectrum_db": [0, -20]},
    "carriers": {"frequencies": [0.11], "powers": [1], "linewidth": 0},
    "ringing": {"rate": 0.005, "frequency": 0.1, "background": 0.01, "decay": 4},
    "band-limited": {"rate": 0.005, "frequency": 0.1, "background": 0.01, "bandwidth": 0.5},
    "assorted": {"shaped": 0.7},
    "trace": {"path": "line.npy", "shift": 0.1, "reader": {"channel": 0}, "digest": None},
    "sum": {"parts": ["gm", "mca", "dense", "cyclo", "line.npy"], "powers": [1, 2, 3, 4, 5]},
}
for kind, keys in NOISES.items():
    noise = sblnet.noise_model({"kind": kind, **keys})
    samples, variance = noise.draw(2, 100, generator)
    assert samples.shape == (2, 100)
    assert sblnet.noise_model(noise.spec()) == noise
CHANNELS = {
    "flat": {},
    "taps": {"taps": [1, "0.5-0.2j"]},
    "multipath": {"length": 8, "decay": 2},
    "zimmermann-dostert": {"gains": [1, 0.3], "lengths": [200, 220], "a0": 0, "a1": 7.8e-10}
    | {"exponent": 1, "speed": 1.5e8, "sample_rate": 2e6},
}
for kind, keys in CHANNELS.items():
    link = sblnet.Scenario(ofdm, "gm", {"kind": kind, **keys}, None, 2, time_interleave=True)
    assert link.draw(1, 0.0, generator, torch.complex128).y.shape == (1, 2, 32)

# Every receiver, with every option.
ONCE = {"iterations": 2, "scatter": False}
UNTRAINED = {"weights": None, "layers": 2, "hidden": 4}
RECEIVERS = {
    **{name: {} for name in ("conventional", "blanking", "clipping", "mmse-nsi", "genie")},
    "cs-ls": ONCE,
    "mmse": {"noise": sblnet.noise_model("gm")},
    "sbl-null": ONCE,
    "sbl-all": {**ONCE, "start": "cold"},
    "sbl-feedback": {**ONCE, "code": code, "rounds": 1, "round_iterations": 1},
    "sbl-sequential": {**ONCE, "tolerance": 0.1, "known_noise": False},
    "unfolded-null": {**UNTRAINED, "scatter": False},
    "sbl-robust": {"iterations": 2},
    "sbl-ep": {"iterations": 2},
    "sbl-turbo": {"iterations": 2, "code": code},
    "unfolded": {**UNTRAINED, "code": code},
}
link = sblnet.Scenario(ofdm, noise="gm", channel="flat", code=code, symbols=4)
batch = link.draw(frames=2, snr_db=30.0, generator=generator)
for name, options in RECEIVERS.items():
    rx = sblnet.receiver(name, ofdm, backend="torch", **options)
    with torch.inference_mode():
        detection = link.detect(rx, batch)
    assert detection.impulses.shape == batch.y.shape
    assert torch.equal(code.decode(detection.llr), batch.bits), name
estimated = sblnet.EstimatedChannel(sblnet.receiver("blanking", ofdm), preamble=0, rounds=1)
assert torch.equal(link.decode(estimated(batch.y).llr), batch.bits)

dictionary = torch.randn(10, 20, generator=generator)
fit = sblnet.sparse_bayes(
    dictionary,
    3 * dictionary[:, 7],
    iterations=50,
    tolerance=1e-4,
    noise_variance=1e-4,
    hyperprior=(0.0, 0.0),
    backend="torch",
)
assert fit.mean.argmax() == 7
assert fit.log_likelihood().isfinite()


# A receiver, a learned receiver and a noise of one's own, in a sweep with every key.
class Plain(sblnet.Receiver):
    def detect(self, y, h):
        return sblnet.Detection(self.ofdm.demap(y, h, y.real.new_ones(1)), torch.zeros_like(y))


class Gains(Learned):
    name, classic = "gains", "conventional"
    default_architecture: ClassVar = {"layers": 2, "hidden": 0}

    def build(self, *args, **architecture):
        return torch.nn.ModuleList(torch.nn.Softplus() for _ in range(architecture["layers"]))

    def detect(self, y, h):
        variance = iterate(lambda x, rule: rule(x), y.real.new_ones(1), self.network)
        return sblnet.Detection(self.ofdm.demap(y, h, variance), torch.zeros_like(y))

    def by_layer(self, y, h, skip=0):
        return [self.detect(y, h)]

    def step_parameters(self):
        return {}


@dataclass(frozen=True)
class White(sblnet.Noise):
    kind = "white"

    def sample(self, shape, generator, dtype):
        return sblnet.NoiseDraw(torch.randn(shape, generator=generator, dtype=dtype), None)


SWEEP = {"channel": "flat", "code": False, "symbols": 4, "time_interleave": False, "seed": 1}
SWEEP |= {
    "snr_db": "-10:20:10",
    "target_ber": 1e-2,
    "errors": 10,
    "error_frames": 1,
    "floor": "off",
}
SWEEP |= {"min_symbols": 4, "near_symbols": 4, "max_symbols": 40, "channel_estimate": None}
SWEEP |= {"title": "Mine", "published": {"class": 0}}
gains = Gains(ofdm, weights=None).for_layout(ofdm)
results = sblnet.evaluate(
    {"version": 1, "experiments": {"a": {}, "b": {}}},
    only="a",
    device="cpu",
    fresh=False,
    quiet=True,
    ofdm=ofdm,
    noise=White(),
    receivers={"conventional": "conventional", "class": Plain, "call": lambda y, h: gains(y, h)},
    **SWEEP,
)
comparison = results["a"]
curve = comparison["class"]
value, low, high = estimate = curve.ber(0)
assert low < value < high
assert comparison.gain("class").value == comparison.gain("call").value == 0
assert curve.snr_at(1e-2).value > 0

# Training, with every key.
run = sblnet.train(
    {
        "version": 1,
        "model": {"name": "unfolded-null", "weights": None, "layers": 1, "hidden": 2},
        "data": {"noise": ["gm", "line.npy"], "channels": "flat", "layouts": ["random"]}
        | {"fft_sizes": [32], "data_share": [0.3, 0.8], "modulations": ["qpsk"], "frames": 1}
        | {"snr_db": [-5, 5], "coded": 0, "coded_snr_db": [-9, 0], "snr_over": "background"}
        | {"symbols": 2, "stretch": [1]},
        "optimizer": {"groups": 1, "loss": "cross-entropy", "free_layers": 0, "final": 0.1}
        | {"learning_rate": 0.01, "warmup": 0.1},
        "validation": {"groups": 1, "frames": 1, "links": {}},
    },
    out="run",
    device="cpu",
    fresh=True,
    quiet=True,
    seed=1,
    trainer={"max_steps": 1, "limit_val_batches": 0},
)
for weights in (run.best, run.last, run.folder / "last.ckpt", "shipped"):
    sblnet.receiver("unfolded-null", ofdm, weights=weights)

# Captures.
Path("scope.csv").write_text("Time;A;B\n(ms);(V);(mV)\n0,000;0,5;12\n0,001;-1,5;9\n0,002;2,0;7\n")
capture = sblnet.read_capture("scope.csv", channel="B", decimal=",", time_column=True, iq=False)
assert (capture.samples.tolist(), capture.sample_rate) == ([12, 9, 7], 1e6)
assert capture.metadata["unit"] == "mV"
source = sblnet.open_capture("scope.csv")
assert source.read(1, 2).tolist() == [-1.5, 2.0]
sblnet.write_capture("half.csv", (x / 2 for x in source.blocks()), like=source, overwrite=True)
assert "0,001;-0,75;9" in Path("half.csv").read_text()
ramp = np.array([0.5, -0.25, 0.125, 0], np.float32)
for suffix in ("sigmf-meta", "wav", "f32", "s16", "npy", "npz", "mat", "csv", "tsv", "txt"):
    sblnet.write_capture(f"x.{suffix}", ramp, like=sblnet.captures.Source.of(ramp, 8e3))
    assert sblnet.read_capture(f"x.{suffix}").samples.tolist() == ramp.tolist(), suffix
assert sblnet.read_capture("x.f32", datatype="cf32_le", sample_rate=1.0).samples[0] == 0.5 - 0.25j
np.savez("two.npz", a=ramp, b=-ramp)
assert sblnet.read_capture("two.npz", variable="b").samples[0] == -0.5
found = sblnet.inspect_capture("line.npy", sample_rate=400e3)
assert found.kurtosis > 10
assert found.model["kind"] == "mixture"

# Cleaning.
tones = np.zeros((30, 129), complex)
tones[:, 23:59] = 1j ** rng.integers(4, size=(30, 36))
symbols = np.fft.irfft(tones) * 30
sent = np.pad(np.hstack([symbols[:, -22:], symbols]).ravel(), 1000)
noisy = sent + rng.normal(size=sent.size) * np.where(rng.random(sent.size) < 0.02, 10, 0.1)
np.save("noisy.npy", noisy)
cleaned = sblnet.denoise(noisy, ofdm="g3-cenelec-a", sample_rate=400e3, progress=lambda *_: None)
assert np.std(cleaned.samples - sent) < 0.2 * np.std(noisy - sent)
layout = sblnet.Ofdm(256, "23-58", cyclic_prefix=22)
frame = {"ofdm": layout, "start": 1000, "symbols": 4, "device": "cpu", "overwrite": True}
for name in ("sbl-null", "sbl-sequential", "unfolded-null", "cs-ls", "blanking", "clipping"):
    sblnet.denoise("noisy.npy", "clean.npy", receiver=name, **frame)

# The commands.
READING = "--channel 0 --sample-rate 400e3 --no-iq"
for command in (
    "eval demo --out sweep --fresh --quiet --device cpu --only demo --noise line.npy --snr_db -2,0"
    " --noise.shift 0.25 --receivers conventional --receivers+ blanking --max_symbols 1e2",
    "train mine.yaml --out run --fresh --quiet --device cpu --trainer.max_steps 1"
    " --data.noise line.npy --data.noise.reader.channel 0 --data.snr_db -10,0",
    f"inspect line.npy --model --overwrite {READING}",
    f"denoise noisy.npy out.wav --preset g3-cenelec-a --receiver blanking --device cpu {READING}",
    "denoise noisy.npy clean.npy --fft-size 256 --cyclic-prefix 22 --tones 23-58 --start 1000"
    " --symbols 4 --overwrite",
    "bench --parts batches --receivers conventional --backends torch --batches 1,2 --symbols 100"
    " --fft-sizes 128 --sweep-symbols 100 --seconds 0 --device cpu --out bench.json --overwrite",
):
    Path("mine.yaml").write_text(
        "model: {name: unfolded-null, layers: 1}\ndata: {symbols: 2, frames: 1}\n"
        "validation: {groups: 1}\ntrainer: {limit_val_batches: 0}"
    )
    assert main(command.split()) == 0, command
assert list(sblnet.load_results("sweep")["demo"].curves) == ["conventional", "blanking"]

# What these calls returned has public attributes too.
RETURNED = [batch, fit, results, comparison, curve, curve.points[0], estimate, run]
RETURNED += [capture, source, found, cleaned]
