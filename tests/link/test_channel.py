import json

import numpy as np
import pytest
import torch

from sblnet import Ofdm
from sblnet.core.seeds import generator
from sblnet.link.channel import channel_model

LIN, G3 = Ofdm.preset("lin2013"), Ofdm.preset("g3-fcc")


def response(spec, ofdm=LIN, frames=1):
    return channel_model(spec).draw(ofdm, frames, generator(0), torch.complex128)[:, 0].numpy()


def test_fixed_taps_give_their_dft():
    assert np.allclose(
        response({"kind": "taps", "taps": [1, 0, "0.5 - 1j"]}), np.fft.fft([1, 0, 0.5 - 1j], 128)
    )
    assert (response(None) == 1).all()


@pytest.mark.parametrize("ofdm", [LIN, G3], ids=["complex", "real"])
def test_multipath_has_an_exponential_profile_of_unit_power(ofdm):
    taps = np.fft.ifft(response({"kind": "multipath", "length": 6, "decay": 3}, ofdm, 4000))
    profile = np.exp(-np.arange(6) / 3)
    assert np.mean(abs(taps[:, :6]) ** 2, 0) == pytest.approx(profile / profile.sum(), rel=0.08)
    assert np.allclose(taps[:, 6:], 0)
    assert np.allclose(taps.imag, 0) == ofdm.real


@pytest.mark.parametrize(
    ("ofdm", "hertz"),
    [
        (G3, np.arange(33, 105) * 20e6 / 256),
        (LIN, np.arange(33, 105) * 20e6 / 128),
        (Ofdm(64, "1-2,62-63", cyclic_prefix=16), np.array([33, 34, 30, 31]) * 20e6 / 64),
    ],
    ids=["real", "complex", "around DC"],
)
def test_zimmermann_dostert_is_the_published_sum_at_unit_gain(ofdm, hertz):
    paths = zip([0.64, 0.38, -0.15, 0.05], [200, 222.4, 244.8, 267.5], strict=True)
    expected = sum(
        g * np.exp(-7.8e-10 * hertz * d - 2j * np.pi * hertz * d / 1.5e8) for g, d in paths
    )
    expected *= np.exp(2j * np.pi * hertz * 200 / 1.5e8) / np.sqrt(np.mean(abs(expected) ** 2))
    h = response({"kind": "zimmermann-dostert", "sample_rate": 20e6}, ofdm)[0]
    assert np.allclose(h[list(ofdm.used_tones)], expected)
    assert np.allclose(np.fft.ifft(h).imag, 0) == ofdm.real


@pytest.mark.parametrize(
    "spec", ["flat", "multipath", "zimmermann-dostert", {"kind": "taps", "taps": [1, 2j]}], ids=str
)
def test_a_channel_comes_back_from_its_stored_mapping(spec):
    model = channel_model(spec)
    assert channel_model(json.loads(json.dumps(model.spec()))) == model


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ({"kind": "multipath", "length": 16}, "last 15 samples.*only 14"),
        ({"kind": "taps", "taps": [1] * 16}, "usable cyclic prefix"),
        ({"kind": "zimmermann-dostert", "sample_rate": 1e8}, "usable cyclic prefix"),
        ({"kind": "zimmermann-dostert", "gains": [0] * 4}, "passes nothing"),
        ({"kind": "taps", "taps": [1, 1j]}, "real channel taps"),
        ({"kind": "taps", "taps": [0]}, "not all zero"),
        ({"kind": "taps", "taps": ["one"]}, "finite numbers"),
        ({"kind": "multipath", "lenght": 3}, "Did you mean 'length'"),
        ("multipat", "Did you mean 'multipath'"),
    ],
    ids=str,
)
def test_bad_channels_name_the_cause(spec, message):
    with pytest.raises(ValueError, match=message):
        response(spec, G3)
