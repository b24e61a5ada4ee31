"""What a draw asks of an accelerator."""

import numpy as np
import pytest
import torch

from sblnet import Code, Ofdm, Scenario, noise_model
from sblnet.bench.counting import count
from sblnet.noise.table import NOISES

LIN, G3 = Ofdm.preset("lin2013"), Ofdm.preset("g3-cenelec-a")
FRONT_END = {"filter": True, "noise_db": -20, "clip_db": 9}


class OnMeta(torch.Generator):
    device = torch.device("meta")


def assert_cheap(call, operators):
    counts = count(call)
    assert 0 < counts.operators <= operators
    assert (counts.waits, counts.copies) == (0, 0)


@pytest.mark.parametrize("name", NOISES)
def test_a_noise_draw_takes_few_operators_and_never_waits(name):
    noise = noise_model(name)
    assert_cheap(lambda: noise.draw(80, 14_400, OnMeta()), 650 if name == "assorted" else 80)


def test_the_whole_training_mix_does_not_grow_with_the_frames():
    noise = noise_model({"kind": "assorted", "pulses": 0.5})
    assert_cheap(lambda: noise.draw(10_000, 1000, OnMeta()), 1300)


@pytest.mark.parametrize(
    ("ofdm", "options"),
    [
        (LIN, {"channel": "multipath", "code": Code()}),
        (LIN, {"channel": {"kind": "taps", "taps": [1, 0.5]}, "time_interleave": True}),
        (G3, {"channel": "zimmermann-dostert", "front_end": FRONT_END}),
    ],
)
def test_a_links_draw_never_waits(ofdm, options):
    link = Scenario(ofdm, "gm", **options)
    assert_cheap(lambda: link.draw(80, 3.0, OnMeta()), 120)


def test_a_recording_is_uploaded_once(tmp_path):
    np.save(tmp_path / "line.npy", np.random.default_rng(0).normal(size=5000))
    link = Scenario(LIN, tmp_path / "line.npy", snr_over="n0")
    snr_db = torch.zeros(80, device="meta")
    assert_cheap(lambda: link.draw(80, snr_db, OnMeta()), 80)
