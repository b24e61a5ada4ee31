import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import sblnet
from sblnet.core.tensors import power, to_tones
from sblnet.receivers.base import Detection
from sblnet.training.data import Stream
from sblnet.training.family import Family
from sblnet.training.group import Group
from sblnet.training.links import Link
from sblnet.training.loss import cross_entropy, over_layers, residual_noise
from sblnet.training.recipe import load_recipe

SMALL = {"layouts": "random", "fft_sizes": 32, "symbols": 4, "frames": 2}


def fingerprints(groups):
    return [group.batch.y.numpy().tobytes() for group in groups]


def test_data_depend_on_seed_rank_and_step_alone():
    state = torch.get_rng_state()
    one, again, other = (Stream(Family(**SMALL), seed, 2, 8) for seed in (0, 0, 1))
    steps = [one.step(rank, step) for rank in (0, 1) for step in range(4)]
    every = [
        x for groups in (*steps, other.step(0, 0), one.validation) for x in fingerprints(groups)
    ]
    assert len(set(every)) == len(every)
    assert fingerprints(again.step(1, 3)) == fingerprints(steps[-1])
    assert torch.equal(state, torch.get_rng_state())


@given(st.integers(0, 10**6))
def test_a_group_is_a_consistent_link_at_unit_peak(seed):
    family = Family(**SMALL, channels=["flat", "multipath"], modulations=["bpsk", "16qam"])
    group = Group.draw(family, seed)
    batch = group.batch
    torch.testing.assert_close(
        batch.y, batch.h * group.scenario.ofdm.map(batch.coded) + to_tones(batch.noise)
    )
    torch.testing.assert_close(torch.view_as_real(batch.y).abs().amax((1, 2, 3)), torch.ones(2))


def strongest_bins(groups):
    spectra = torch.cat([power(to_tones(group.batch.noise)) for group in groups])
    return set(spectra.argmax(-1).flatten().tolist())


@pytest.mark.parametrize("in_a_sum", [False, True])
def test_training_never_sees_the_end_of_a_recording(recording, in_a_sum):
    noise = {"kind": "sum", "parts": [recording, "gaussian"], "powers": [100, 1]}
    noise = noise if in_a_sum else recording
    stream = Stream(Family(**SMALL, noise=noise), 0, 40, 40)
    assert strongest_bins(stream.step(0, 0)) == {4}
    assert strongest_bins(stream.validation) == {12}
    ofdm = {"fft_size": 32, "data_tones": "1-9"}
    settings = {
        "ofdm": ofdm,
        "noise": noise,
        "symbols": 4,
        "snr_db": 0,
        "receivers": "conventional",
    }
    assert strongest_bins(Link("line", settings, 40, 0).groups.values()) == {12}


def test_the_usual_links_have_the_snr_and_the_front_end_of_the_data():
    data = {"snr_over": "background", "snr_db": [0, 16], "front_ends": {"clip_db": 12}}
    recipe = load_recipe(sblnet.NullToneRule, {"data": data})
    stored = load_recipe({**recipe.plain(), "model": "unfolded-null"}, {})
    for name in ("uncoded", "coded"):
        link = Link(name, {**stored.validation.links[name], "receivers": "conventional"}, 1, 0)
        assert (link.scenario.snr_over, link.scenario.front_end.clip_db) == ("background", 12)


@pytest.mark.parametrize("keys", [{"noise": "appliances"}, {"front_end": {"clip_db": 12}}])
def test_a_link_tells_the_genie_all_that_a_sweep_does(keys):
    link = Link("a", {**keys, "snr_db": -10, "symbols": 4, "receivers": "genie"}, 2, 0)
    scenario, batch = link.scenario, link.groups[-10].batch
    llr = scenario.detect(link.plan.receivers["genie"].receiver, batch).llr
    curves = link.compare(sblnet.receiver("conventional", scenario.ofdm), batch.y.device)
    assert curves["genie"].points[0].errors == (scenario.decode(llr) != batch.bits).sum()


@pytest.mark.parametrize(
    ("samples", "cause"),
    [(np.sin(np.arange(500)), "needs 2048"), (np.arange(5000.0) < 100, "nothing to validate")],
)
def test_a_recording_that_cannot_be_split_is_refused(tmp_path, samples, cause):
    np.save(tmp_path / "poor.npy", samples.astype(float))
    with pytest.raises(ValueError, match=cause):
        Stream(Family(**SMALL, noise=tmp_path / "poor.npy"), 0, 1, 1)


def test_losses_have_their_closed_forms():
    batch = Group.draw(Family(**SMALL), 0).batch
    right = 2.0 * batch.coded - 1
    blind, fair = Detection(0 * right, 0 * batch.noise), Detection(2 * right, 0.9 * batch.noise)
    assert cross_entropy(blind, batch).mean() == pytest.approx(np.log10(np.log(2)), abs=0.01)
    expected = np.log10(np.log1p(np.exp(-2)))
    assert cross_entropy(fair, batch).mean() == pytest.approx(expected, abs=0.01)
    assert residual_noise(fair, batch).mean() == pytest.approx(-2, abs=0.01)
    assert over_layers(residual_noise, [fair], batch) == pytest.approx(-2, abs=0.01)
    assert over_layers(residual_noise, [blind, blind, fair], batch) < -1
    assert over_layers(residual_noise, [fair, fair, blind], batch) > -1
