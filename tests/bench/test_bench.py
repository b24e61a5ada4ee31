import json
import subprocess
import sys
from pathlib import Path

import pytest
import torch

import sblnet
from sblnet.bench import machine, solvers
from sblnet.bench.record import load_benchmark
from sblnet.bench.rig import LIN2013, UNCODED
from sblnet.bench.tables import REAL_TIME, markdown
from sblnet.cli.main import main
from sblnet.core.seeds import generator
from sblnet.core.tensors import to_tones

SAMPLE = Path(__file__).parents[1] / "formats" / "bench-v1.json"
KNOWN = list(LIN2013.known_tones)
DICTIONARY = to_tones(torch.eye(128, dtype=torch.complex128))[KNOWN]
CPU = torch.device("cpu")


def bench(tmp_path, options):
    out = tmp_path / "new" / "bench.json"
    small = ["--symbols", "100", "--seconds", "0", "--threads", "1", "--out", str(out)]
    assert main(["bench", *small, *options.split()]) == 0
    return load_benchmark(out)


@pytest.mark.parametrize("build", [solvers.textbook, solvers.dense_torch])
def test_the_baselines_do_the_work_of_sbl_null(build):
    y = UNCODED.draw(1, 0.0, generator("bench test"), torch.complex128).y[0, :2]
    ours = sblnet.receiver("sbl-null", LIN2013, backend="torch")(y).impulses
    torch.testing.assert_close(build(DICTIONARY)(y[:, KNOWN]), ours, atol=1e-8, rtol=0)


@pytest.mark.parametrize(
    ("library", "build"),
    [
        ("sklearn", solvers.ard),
        ("fastrvm", solvers.fastrvm),
        ("spgl1", lambda dictionary: solvers.spgl1(dictionary, 1e-4)),
    ],
)
def test_each_peer_is_posed_the_right_problem(library, build):
    pytest.importorskip(library)
    impulses = torch.zeros(1, 128, dtype=torch.complex128)
    impulses[0, [5, 40, 99]] = impulses.new_tensor([3 + 4j, -5 + 2j, 1 - 6j])
    noise = 0.01 * torch.randn(1, 128, dtype=torch.complex128, generator=generator("peers"))
    with machine.threads(1):
        found = build(DICTIONARY)(to_tones(impulses + noise)[:, KNOWN])
    assert (found - impulses).abs().max() < 0.5


def test_receiver_parts_are_printed_and_saved(tmp_path, capsys):
    before = torch.get_num_threads()
    result = bench(
        tmp_path,
        "--parts receivers,link,sweep,sizes,sparse,layouts,batches --receivers conventional,genie "
        "--fft-sizes 256,96 --batches 1,150 --sweep-symbols 300",
    )
    assert torch.get_num_threads() == before
    assert not any(part.skipped for part in result.parts.values())
    textbook, conventional, genie = result.parts["receivers"].rows
    assert (textbook.precision, genie.precision) == ("complex128", "complex64")
    assert genie.ratio == pytest.approx(genie.rate / textbook.rate)
    assert genie.ber < 0.01 < conventional.ber < 0.4
    assert [row.symbols for row in result.parts["batches"].rows] == [1, 1, 200, 200]
    assert [row.case for row in result.parts["sizes"].rows[::2]] == ["N = 96", "N = 256"]
    assert result.parts["sweep"].rows[0].symbols == 300
    assert result.machine["versions"]["torch"] == torch.__version__
    assert "Speed by batch size" in capsys.readouterr().out


def test_missing_peers_are_named_and_decoders_agree(tmp_path, monkeypatch):
    pytest.importorskip("komm")
    monkeypatch.setitem(sys.modules, "sionna.phy.fec", None)
    result = bench(tmp_path, "--parts decoders --backends auto")
    part = result.parts["decoders"]
    assert list(part.skipped) == ["Sionna Viterbi", "Sionna map BCJR", "Sionna log BCJR"]
    assert "Skipped Sionna Viterbi: sionna is not installed." in markdown(result)
    ours, komm = part.rows[:2]
    assert (komm.name, komm.differing, komm.ber, komm.ratio) == ("komm", 0, ours.ber, 1)
    assert 0 < ours.ber < 0.03
    assert all(row.ratio is None for row in part.rows if "BCJR" in row.case)


def test_the_best_run_counts(monkeypatch):
    clock = iter([0, 5, 5, 7, 7, 11])
    monkeypatch.setattr(machine.time, "perf_counter", lambda: next(clock))
    value, timing = machine.measure(lambda: "value", CPU, 10)
    assert (value, timing.seconds, timing.runs) == ("value", 2, 3)


def test_peak_memory_is_that_of_the_call():
    torch.ones(50_000_000)
    peak = machine.measure(lambda: torch.ones(10_000_000).sum(), CPU, 0)[1].peak_bytes
    if peak is None:
        pytest.skip("this system does not report it")
    assert 35e6 < peak < 60e6


@pytest.mark.parametrize("version", [1, 2])
def test_each_version_opens_and_renders(version):
    text = markdown(load_benchmark(SAMPLE.with_name(f"bench-v{version}.json")))
    assert ("| operators |" in text) == (version > 1)
    assert "| textbook loop |" in text
    assert "× textbook" in text
    assert round(REAL_TIME) == 4317


@pytest.mark.parametrize(
    ("change", "message"),
    [({"version": 3}, "upgrade"), ({"format": "other"}, "not hold"), ({"parts": 3}, "damaged")],
)
def test_other_files_are_refused(tmp_path, change, message):
    path = tmp_path / "bench.json"
    path.write_text(json.dumps(json.loads(SAMPLE.read_text()) | change))
    with pytest.raises(ValueError, match=message):
        load_benchmark(path)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--parts decoder", "Did you mean 'decoders'"),
        ("--receivers sbl-nul", "Did you mean 'sbl-null'"),
        ("--backends gpu", "unknown backend"),
        ("--device nothing", "unknown device"),
        ("--symbols 0", "symbols must be"),
        ("--fft-sizes 4", "fft_sizes"),
        ("--seconds nan", "seconds must be"),
        ("--out kept.json", "--overwrite"),
        ("--out .", "is a folder"),
    ],
)
def test_bad_options_stop_it_before_it_measures(tmp_path, monkeypatch, capsys, options, message):
    monkeypatch.chdir(tmp_path)
    Path("kept.json").write_text("mine")
    assert main(["bench", *options.split()]) == 1
    printed = capsys.readouterr()
    assert message in printed.err
    assert (printed.out, Path("kept.json").read_text()) == ("", "mine")


def test_help_needs_no_torch():
    program = (
        "import sys; sys.modules['torch'] = None; import sblnet.cli.bench as b; b.main(['-h'])"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert "--fft-sizes" in done.stdout


def test_captures_and_transforms_are_set_beside_their_floors(tmp_path, monkeypatch):
    monkeypatch.setattr("sblnet.bench.captures._LONGER", 2)
    parts = bench(tmp_path, "--parts captures,transforms --receivers mmse --symbols 1").parts
    assert not any(part.skipped for part in parts.values())
    scipy, denoise, decode, *longer = parts["captures"].rows
    assert (decode.delivered, longer[2].delivered) == (1, 1)
    assert denoise.ratio == pytest.approx(denoise.seconds / scipy.seconds)
    assert longer[0].symbols // scipy.symbols == 2
    own, *floors = parts["transforms"].rows
    assert own.case == "2 FFTs a symbol"
    assert [row.ratio for row in floors] == [own.seconds / row.seconds for row in floors]
