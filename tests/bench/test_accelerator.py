"""What a call hands to an accelerator, and `sblnet bench` on one."""

from dataclasses import replace

import pytest
import torch

import sblnet
from sblnet import Code, Ofdm
from sblnet.bench.counting import count
from sblnet.bench.launches import of_decoder, of_receiver
from sblnet.bench.record import load_benchmark
from sblnet.bench.rig import CODED, UNCODED
from sblnet.cli.main import main
from sblnet.receivers.table import RECEIVERS, options_of
from tests.bench.stand_in import accelerator

PILOTS = Ofdm(32, "9-26", pilot_tones=(8, 27), modulation="16qam")
REAL = Ofdm(64, "8-19", real=True, modulation="dqpsk")


@pytest.fixture(autouse=True)
def _inference():
    with torch.no_grad():
        yield


def tones(ofdm, frames=2, symbols=1):
    return torch.empty(frames, symbols, ofdm.fft_size, dtype=torch.complex64, device="meta")


@pytest.mark.parametrize("decoder", [Code().decode, Code().extrinsic], ids=["Viterbi", "BCJR"])
def test_the_decoders_operators_do_not_grow_with_the_frame(decoder):
    counts = of_decoder(decoder)
    assert 0 < counts.operators <= 2500
    assert (counts.waits, counts.copies) == (0, 0)
    long = torch.empty(2, 1000, 144, device="meta")
    assert count(lambda: decoder(long, check=False), warm=False).operators < 1.05 * counts.operators


@pytest.mark.parametrize(
    ("name", "scenario", "most"),
    [("sbl-null", UNCODED, 2000), ("unfolded", UNCODED, 7000), ("unfolded", CODED, 40_000)],
    ids=["sbl-null", "unfolded", "coded"],
)
def test_256_frames_take_few_operators(name, scenario, most):
    counts = of_receiver(name, scenario)
    assert 0 < counts.operators <= most
    assert (counts.waits, counts.copies) == (0, 0)


@pytest.mark.parametrize("ofdm", [PILOTS, REAL], ids=["pilots", "real"])
@pytest.mark.parametrize("name", RECEIVERS)
def test_no_receiver_waits_or_uploads(name, ofdm):
    short = {"iterations": 2, "rounds": 1, "round_iterations": 1, "weights": None, "layers": 2}
    options = {**short, "code": Code(), "noise": "gm"}
    options = {key: x for key, x in options.items() if key in options_of(name)}
    rx, y = sblnet.receiver(name, ofdm, **options).to("meta"), tones(ofdm)
    oracle = {key: y if key == "sent" else y.real for key in rx.oracle}
    counts = count(lambda: rx(y, check=False, **oracle))
    # The sequential receiver asks after each step whether every symbol is done.
    assert (counts.waits, counts.copies) == (name == "sbl-sequential", 0)


def test_a_link_with_an_estimated_channel_never_waits_or_uploads():
    link = replace(UNCODED, ofdm=PILOTS, symbols=2, channel_estimate="pilots")
    counts = of_receiver("conventional", link)
    assert counts.operators > 0
    assert (counts.waits, counts.copies) == (0, 0)


def test_the_checks_are_on_by_default_and_a_budget_that_is_set_holds_on_any_device():
    rx, y = sblnet.receiver("conventional", PILOTS), tones(PILOTS, 256, 100)
    whole = count(lambda: rx(y))
    assert whole.waits == 1
    rx.memory_budget = int(rx.memory_budget)
    assert count(lambda: rx(tones(PILOTS, 512, 100))).operators > 1.5 * whole.operators


@pytest.fixture
def bench(tmp_path, monkeypatch):
    def run():
        out = tmp_path / "bench.json"
        options = "--device meta --parts batches,agreement --receivers conventional --batches 1"
        status = main(["bench", *options.split(), "--seconds", "0", "--out", str(out)])
        return status, load_benchmark(out).parts

    monkeypatch.setattr("sblnet.bench.agreement._SYMBOLS", 1)
    return run


def test_bench_checks_a_device_and_waits_for_it_around_each_timing(bench, capsys):
    with accelerator() as synchronize:
        status, parts = bench()
    assert (status, synchronize.call_count) == (0, 2)
    assert [row.deviation < 1e-3 for row in parts["agreement"].rows] == [True] * 5
    assert "agrees with the CPU" in capsys.readouterr().out


def test_bench_names_what_a_device_gets_wrong_and_goes_on(bench, capsys):
    def fault(name, result):
        if name == "maximum":
            raise NotImplementedError("maximum is not implemented here")
        if name == "median":
            return type(result)((result[0] * torch.nan, result[1]))
        return result * 1.1 if name == "logaddexp2" else result

    with accelerator(fault):
        status, parts = bench()
    assert parts["agreement"].failed == {
        "Code.decode": "maximum is not implemented here",
        "Code.extrinsic": "its LLRs are not those of the CPU",
        "conventional, estimated channel": "its LLRs hold NaN or infinity",
    }
    assert (status, len(parts["batches"].rows)) == (1, 1)
    assert "Code.extrinsic" in capsys.readouterr().err


def test_an_accelerators_e_step_gives_the_cpus_results():
    ofdm = Ofdm(16, "5-13")
    y = sblnet.Scenario(ofdm, "gm", symbols=3).draw(1, 0.0, torch.Generator().manual_seed(0)).y
    rx = sblnet.receiver("sbl-null", ofdm, iterations=5)
    with accelerator():
        found = rx(y.to("meta")).impulses.cpu()
    torch.testing.assert_close(found, rx(y).impulses)
