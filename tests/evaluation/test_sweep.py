from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from scipy import special

import sblnet
from sblnet.core.recipes import shipped_recipes
from sblnet.evaluation.plan import Plan
from sblnet.evaluation.recipe import load_recipe
from sblnet.receivers.table import RECEIVERS

OFDM = sblnet.Ofdm.preset("lin2013")


def sweep(**keys):
    keys = {"receivers": "conventional", "max_symbols": 1000, **keys}
    return sblnet.evaluate(quiet=True, **keys)["sweep"]


def slicer(y, h):
    return SimpleNamespace(llr=-torch.view_as_real((y * h.conj())[..., 33:105]).flatten(-2))


def test_ber_and_crossing_in_gaussian_noise_match_the_closed_form():
    comparison = sweep(noise="gaussian", snr_db="0:10:1", target_ber=1e-3, seed=1)
    assert comparison.ebn0_offset_db == pytest.approx(10 * np.log10(128 / 144))
    curve = comparison["conventional"]
    for snr_db, (_, low, high) in curve.bit_error_rates().items():
        assert low < special.ndtr(-np.sqrt(10 ** (snr_db / 10) * 128 / 72)) < high
    _, low, high = curve.snr_at(1e-3)
    assert high - 0.5 < low < 10 * np.log10(special.ndtri(1e-3) ** 2 * 72 / 128) < high


def test_a_point_depends_on_neither_the_grid_nor_the_other_receivers():
    def vandal(y, h):
        y.zero_(), h.zero_()
        return slicer(y, h)

    alone = sweep(snr_db=8)["conventional"].point(8)
    together = sweep(snr_db="2:8:3", receivers=[vandal, "blanking", "conventional", slicer])
    assert together["conventional"].point(8) == together["slicer"].point(8) == alone
    assert sweep(snr_db=8, seed=1)["conventional"].point(8) != alone


def test_counts_and_llrs_do_not_depend_on_threads():
    def with_threads(count):
        seen, before = set(), torch.get_num_threads()

        def spy(y, h):
            seen.add(y.abs().exp().sum().item())
            return slicer(y, h)

        torch.set_num_threads(count)
        try:
            curves = sweep(receivers=["sbl-null", spy], snr_db=[0, 9], max_symbols=2200).curves
            assert torch.get_num_threads() == count
        finally:
            torch.set_num_threads(before)
        return curves, seen

    (one, needed), (three, computed) = with_threads(1), with_threads(3)
    assert one == three
    assert needed <= computed


def test_each_point_stops_for_its_own_reason():
    comparison = sweep(receivers="conventional,genie", snr_db=[0, 11, 20, 30], max_symbols=1700)
    stops = {label: [point.stop for point in c.points] for label, c in comparison.curves.items()}
    assert stops["conventional"][:2] == ["errors", "budget"]
    assert stops["genie"] == ["budget", "skipped", "skipped", "skipped"]
    assert [point.frames for point in comparison["conventional"].points[:2]] == [10, 17]
    assert comparison["genie"].ber(0).value == 0 < comparison["genie"].ber(0).high
    with pytest.raises(ValueError, match="not measured at 11 dB"):
        comparison["genie"].ber(11)
    assert comparison.gain("genie") is None


def test_minimum_sizes_and_no_floor():
    def frames(**keys):
        curve = sweep(snr_db=[0, 9], errors=1, error_frames=1, max_symbols=3000, **keys)
        return [point.frames for point in curve["conventional"].points]

    assert frames() == [5, 5]
    assert frames(min_symbols=1000) == [10, 10]
    assert frames(near_symbols=2000) == [5, 20]
    assert len(sweep(snr_db=[20, 30], floor="off")["conventional"].measured) == 2


def test_blocks_stay_small_however_long_the_point():
    sizes = []

    def spy(y, h):
        sizes.append(y.numel())
        return slicer(y, h)

    sweep(receivers=spy, noise="gaussian", snr_db=30, max_symbols=20_000)
    assert sum(sizes) == 20_000 * 128
    assert max(sizes) <= 2**18


def test_errors_in_one_frame_do_not_stop_a_point():
    def one_bad_frame_a_block(y, h):
        out = slicer(y, h)
        out.llr[0] *= -1
        return out

    (curve,) = sweep(receivers=one_bad_frame_a_block, snr_db=40, error_frames=2).curves.values()
    assert (curve.point(40).error_frames, curve.point(40).stop) == (2, "errors")
    assert curve.ber(40).high > 2 * curve.ber(40).value


def test_the_code_and_the_noise_go_to_receivers_that_ask(tmp_path):
    given = {}

    class Asking(RECEIVERS["conventional"]):
        def __init__(self, ofdm, *, noise, code=None, tag=None):
            super().__init__(ofdm)
            given[tag] = (code, noise.mixture()[0])

    entries = {"a": {"name": Asking, "tag": "a"}, "b": {"name": Asking, "tag": "b", "code": False}}
    comparison = sweep(receivers=entries, code={"seed": 4}, symbols=4, snr_db=-3, max_symbols=40)
    assert (given["a"][0], given["b"][0]) == (sblnet.Code(seed=4), None)
    assert given["a"][1] == pytest.approx((0.9, 0.07, 0.03))
    assert comparison["a"].point(-3).bits == 10 * (4 * 72 - 6)


def test_what_cannot_apply_to_a_recording_is_named(tmp_path, capsys):
    np.save(tmp_path / "line.npy", np.random.default_rng(0).standard_t(3, 40_000))
    names = "conventional,genie,mmse,sbl-feedback"
    results = sblnet.evaluate(noise=tmp_path / "line.npy", receivers=names, snr_db=[0, 1])
    assert list(results["sweep"].curves) == ["conventional"]
    printed = capsys.readouterr().out
    assert all(f"Skipped {name}: it needs" in printed for name in names.split(",")[1:])


def test_experiments_at_one_snr_print_intervals_and_one_table_of_all(capsys):
    recipe = {"experiments": {"quiet": {"snr_db": 30}, "loud": {"snr_db": -30}}}
    sblnet.evaluate(recipe, receivers="conventional", max_symbols=1000)
    rows = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    # With no errors in 10 frames, the FER is at most 1 - 0.025^(1/10).
    assert any(row.endswith("<3.1e-1 0 to 3.1e-1") for row in rows)
    assert [row[:9] for row in rows if row.startswith(("quiet", "loud"))] == [
        "quiet 30 ",
        "loud -30 ",
    ]


def test_an_estimated_channel_is_used_in_place_of_the_true_one():
    link = {"noise": "gaussian", "channel": "multipath", "ofdm.preamble_symbols": 1, "snr_db": 5}
    link |= {"receivers": ["conventional", slicer], "symbols": 4, "max_symbols": 400}
    known, estimated = sweep(**link), sweep(**link, channel_estimate="preamble")
    for label in known.curves:
        assert estimated[label].point(5) != known[label].point(5)
        assert estimated[label].ber(5).value < 3 * known[label].ber(5).value


@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        (lambda y, h: y, r"lambda at 0 dB.*\.llr"),
        (lambda y, h: SimpleNamespace(llr=y.real), r"shape \[5, 100, 144\]"),
        (lambda y, h: slicer(y * torch.nan, h), "NaN"),
        (sblnet.receiver("conventional", sblnet.Ofdm.preset("g3-fcc")), "another Ofdm"),
        ({"name": partial(slicer), "iterations": 3}, "built already"),
        (3, "must be a name"),
    ],
)
def test_a_faulty_receiver_is_named(entry, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        sweep(receivers=[entry], snr_db=0)


@pytest.mark.parametrize("name", shipped_recipes("eval"))
def test_every_shipped_recipe_builds(name):
    for experiment in load_recipe(name, {}).experiments.values():
        plan = Plan.of(experiment, torch.device("cpu"))
        assert len(plan.receivers) > 1
        assert set(experiment.published) <= set(plan.receivers)


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA device")
def test_a_sweep_on_cuda_agrees_with_the_cpu():
    cpu, cuda = (sweep(receivers="sbl-null", snr_db=-3, device=name) for name in ("cpu", "cuda"))
    assert cuda["sbl-null"].ber(-3).value == pytest.approx(cpu["sbl-null"].ber(-3).value, rel=0.3)
