import json
import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest
import safetensors.torch
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch import nn

import sblnet
from sblnet.receivers import learned
from sblnet.receivers.learned import Learned
from sblnet.receivers.weights import Weights, load_weights, save_weights

FORMATS = Path(__file__).parents[1] / "formats"
SAMPLES = [FORMATS / "weights-v1.safetensors", FORMATS / "weights-v1.ckpt"]
OFDM = sblnet.Ofdm.preset("lin2013")


class Toy(Learned):
    name, classic = "toy", "sbl-null"
    default_architecture = {"layers": 2, "hidden": 3}  # noqa: RUF012

    def build(self, layers, hidden):
        return nn.Linear(layers, hidden + 1)


@pytest.fixture
def weights():
    tensors = {"weight": torch.arange(8.0).view(2, 4), "bias": torch.ones(2)}
    return Weights("toy", {"layers": 4, "hidden": 1}, tensors, {"seed": 7}, {"step": 9})


def test_stored_weights_bring_their_architecture_and_recipe(weights, tmp_path):
    save_weights(tmp_path / "toy.safetensors", weights)
    toy = Toy(OFDM, weights=tmp_path / "toy.safetensors", layers=4)
    assert toy.architecture == weights.architecture
    torch.testing.assert_close(dict(toy.network.state_dict()), weights.tensors)
    stored = load_weights(tmp_path / "toy.safetensors")
    assert (stored.recipe, stored.figures) == (weights.recipe, weights.figures)


def test_the_format_samples_open_without_lightning():
    script = (
        "import sys, torch, sblnet\n"
        "ofdm = sblnet.Ofdm.preset('lin2013')\n"
        "a, b = (sblnet.receiver('unfolded-null', ofdm, weights=x) for x in sys.argv[1:])\n"
        "assert a.architecture == {'layers': 2, 'hidden': 4}\n"
        "assert all(map(torch.equal, a.parameters(), b.parameters()))\n"
        "assert not {'lightning', 'matplotlib'} & set(sys.modules)\n"
    )
    subprocess.run([sys.executable, "-c", script, *SAMPLES], check=True)


def test_untrained_networks_are_alike_and_leave_the_global_generator_alone():
    first = Toy(OFDM, weights=None)
    torch.rand(1)
    state = torch.get_rng_state()
    assert torch.equal(Toy(OFDM, weights=None).network.weight, first.network.weight)
    assert torch.equal(state, torch.get_rng_state())


def test_another_layout_shares_the_network():
    toy, ofdm = Toy(OFDM, weights=None, layers=5), sblnet.Ofdm.preset("prime")
    other = toy.for_layout(ofdm)
    assert other.network is toy.network
    assert (other.ofdm, other.architecture, toy.ofdm) == (ofdm, toy.architecture, OFDM)


def test_shipped_weights_of_another_size_say_what_to_do(weights, tmp_path, monkeypatch):
    save_weights(tmp_path / "toy.safetensors", weights)
    monkeypatch.setattr(learned, "shipped", lambda _: tmp_path)
    assert Toy(OFDM).architecture["layers"] == 4
    with pytest.raises(ValueError, match=r"layers=4, not 3.*weights=None"):
        Toy(OFDM, layers=3)


class Grown(Toy):
    default_architecture = {"layers": 2, "hidden": 3, "extra": 2}  # noqa: RUF012
    optional_parts = ("extra",)

    def build(self, layers, hidden, extra=0):
        network = super().build(layers, hidden)
        if extra:
            network.extra = nn.Parameter(torch.ones(extra, dtype=torch.complex128))
        return network


def test_older_weights_leave_a_new_part_off_unless_it_is_asked_for(weights, tmp_path):
    old, new = tmp_path / "old.safetensors", tmp_path / "new.safetensors"
    save_weights(old, weights)
    assert Grown(OFDM, weights=None).architecture["extra"] == 2
    assert Grown(OFDM, weights=old).architecture == weights.architecture
    grown = Grown(OFDM, weights=old, extra=5)
    tensors = dict(grown.network.state_dict())
    torch.testing.assert_close(tensors, weights.tensors | {"extra": torch.ones(5).cdouble()})

    tensors["extra"] = tensors["extra"] * 1j
    save_weights(new, Weights("toy", grown.architecture, tensors))
    torch.testing.assert_close(dict(Grown(OFDM, weights=new).network.state_dict()), tensors)
    with pytest.raises(ValueError, match="extra=5, not 0"):
        Grown(OFDM, weights=new, extra=0)
    save_weights(old, replace(weights, tensors={"bias": torch.ones(2)}))
    with pytest.raises(ValueError, match="'weight' they have nothing"):
        Grown(OFDM, weights=old, extra=5)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"receiver": "unfolded"}, "for 'unfolded', not for 'toy'"),
        ({"architecture": {"layers": 10**9, "hidden": 1}}, "layers must be"),
        ({"architecture": {"layers": 4, "hidden": "1"}}, "hidden must be"),
        ({"architecture": {"layers": 4}}, "another architecture"),
        ({"architecture": {"layers": 3, "hidden": 1}}, r"'weight' they have shape \[2, 4\]"),
        ({"tensors": {"bias": torch.ones(2)}}, "'weight' they have nothing"),
    ],
)
def test_mismatched_weights_are_refused(weights, tmp_path, changes, cause):
    save_weights(tmp_path / "w.safetensors", replace(weights, **changes))
    with pytest.raises(ValueError, match=cause):
        Toy(OFDM, weights=tmp_path / "w.safetensors")


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (lambda header: json.dumps({**header, "version": 3}), "newer.*upgrade sblnet"),
        (lambda header: json.dumps({**header, "recipe": 3}), "no valid 'recipe'"),
        (lambda header: json.dumps({**header, "sha256": "0"}), "checksum"),
        (lambda header: "{", "header cannot be read"),
        (lambda header: None, "holds no sblnet weights"),
    ],
)
def test_a_bad_header_is_refused(weights, tmp_path, edit, cause):
    header = edit(json.loads(weights.header()))
    safetensors.torch.save_file(weights.tensors, tmp_path / "w", header and {"sblnet": header})
    with pytest.raises(ValueError, match=cause):
        load_weights(tmp_path / "w")


def test_non_finite_weights_are_neither_written_nor_read(weights, tmp_path):
    path = tmp_path / "w.safetensors"
    save_weights(path, weights)
    weights.tensors["bias"][0] = torch.inf
    with pytest.raises(ValueError, match="'bias' holds NaN or infinite"):
        save_weights(path, weights)
    assert load_weights(path).tensors["bias"][0] == 1
    safetensors.torch.save_file(weights.tensors, path, {"sblnet": weights.header()})
    with pytest.raises(ValueError, match="'bias' holds NaN or infinite"):
        load_weights(path)


@pytest.mark.parametrize("sample", SAMPLES, ids=["safetensors", "checkpoint"])
@given(place=st.floats(0, 1, exclude_max=True), cut=st.booleans())
def test_damage_is_refused_or_harmless(tmp_path_factory, sample, place, cut):
    data, path = bytearray(sample.read_bytes()), tmp_path_factory.mktemp("damaged") / sample.name
    at = int(place * len(data))
    data[at] ^= 0x10
    path.write_bytes(data[:at] if cut else data)
    try:
        loaded = load_weights(path).tensors
    except ValueError as error:
        assert sample.name in str(error)  # noqa: PT017
    else:
        assert not cut
        torch.testing.assert_close(loaded, load_weights(sample).tensors, rtol=0, atol=0)


def test_loading_a_checkpoint_runs_no_code(tmp_path):
    class MakesAFolder:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "ran"),)

    torch.save({"state_dict": {}, "extra": MakesAFolder()}, tmp_path / "code.ckpt")
    with pytest.raises(ValueError, match="never loaded"):
        load_weights(tmp_path / "code.ckpt")
    assert not (tmp_path / "ran").exists()


def test_what_is_no_weights_file_is_named(tmp_path):
    torch.save({"state_dict": {"weight": torch.ones(1)}}, tmp_path / "foreign.ckpt")
    with pytest.raises(ValueError, match="holds no sblnet weights"):
        Toy(OFDM, weights=tmp_path / "foreign.ckpt")
    with pytest.raises(FileNotFoundError, match="in that folder"):
        Toy(OFDM, weights=tmp_path)
    with pytest.raises(TypeError, match="weights must be"):
        Toy(OFDM, weights=3)


@pytest.mark.parametrize("pulses", [False, True])
def test_restoring_leaves_a_part_without_weights_as_it_is(pulses, tmp_path):
    size = {"weights": None, "layers": 1, "hidden": 0}
    trained = sblnet.receiver("unfolded", OFDM, pulses=not pulses, **size)
    nn.init.ones_(trained.network.tone_steps)
    stored = Weights("unfolded", trained.architecture, trained.network.state_dict())
    save_weights(tmp_path / "w.safetensors", stored)
    rx = sblnet.receiver("unfolded", OFDM, pulses=pulses, **size)
    sblnet.restore(rx, tmp_path / "w.safetensors")
    assert rx.network.pulses == pulses
    assert rx.network.tone_steps.all()
