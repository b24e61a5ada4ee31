import csv
import json
from pathlib import Path

import pytest
import torch
from scipy.stats import binomtest

import sblnet
from sblnet.cli.main import main
from sblnet.evaluation.plan import Plan
from sblnet.evaluation.recipe import load_recipe
from sblnet.evaluation.tables import markdown

SAMPLE = Path(__file__).parents[1] / "formats" / "results-v2.json"
LINK = {"ofdm": "g3-cenelec-a", "packets": True, "symbols": 8, "snr_over": "n0", "quiet": True}


def test_a_packet_sweep_counts_stores_and_resumes(tmp_path, capsys):
    line = f"eval g3 --only gm --out {tmp_path} --packets.modulation dbpsk --symbols 12"
    line += " --receivers conventional,unfolded,genie --snr_db 3,25 --max_symbols 120 --floor off"
    assert main(line.split()) == 0
    shown = capsys.readouterr().out
    assert "DBPSK, 10 bytes, gm noise: dB at PER 0.1" in shown
    assert "Wrong payloads passed as good: 0 in 40 frames" in shown
    with (tmp_path / "results.csv").open() as file:
        rows = [(row["fer"], row["ber"], row["wrong"]) for row in csv.DictReader(file)]
    assert rows == [("1.0", "", "0")] + [("0.0", "", "0")] * 3
    comparison = sblnet.load_results(tmp_path)["gm"]
    assert "genie" in comparison.skipped
    # Each of 80 bits has the energy of 12·36/80 tones.
    assert comparison.ebn0_offset_db == pytest.approx(7.324, abs=1e-3)
    assert main(line.split()) == 0
    assert "Already complete" in capsys.readouterr().out


def test_a_payload_that_differs_from_the_one_sent_is_counted_as_wrong():
    recipe = load_recipe("g3", {"receivers": "conventional", "symbols": 8}, only="gaussian")
    plan = Plan.of(recipe.experiments["gaussian"], torch.device("cpu"))
    traffic = plan.packets.draw(3, 20.0, torch.Generator().manual_seed(0))
    assert plan.modems["conventional"].count(traffic) == ([0, 0, 0], 0)
    traffic.payloads[1] = b"other"
    assert plan.modems["conventional"].count(traffic) == ([0, 1, 0], 1)


def test_a_header_that_names_another_modulation_is_a_lost_frame():
    def plan(modulation):
        changes = {"receivers": "conventional", "symbols": 8, "packets": {"modulation": modulation}}
        recipe = load_recipe("g3", changes, only="gaussian")
        return Plan.of(recipe.experiments["gaussian"], torch.device("cpu"))

    traffic = plan("d8psk").packets.draw(1, 25.0, torch.Generator().manual_seed(0))
    lost, _ = plan("dqpsk").modems["conventional"].count(traffic._replace(payloads=[b"sent"]))
    assert lost == [1]


def test_a_users_rule_gets_g3s_decoder_in_its_loop():
    class Mine(sblnet.AllToneRule):
        pass

    receivers = ["conventional", Mine]
    results = sblnet.evaluate(**LINK, receivers=receivers, snr_db=6, max_symbols=24)["sweep"]
    assert (results["conventional"].fer(6).value, results["Mine"].fer(6).value) == (1, 0)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"ofdm": "lin2013"}, "G3-PLC preset"),
        ({"code": True}, "G3's own code"),
        ({"symbols": 100}, "cannot have 100 symbols"),
        ({"packets": {"ppm": 5}}, "unknown packets key"),
        ({"receivers": "genie"}, "no receiver applies"),
        ({"receivers": [lambda y, h: None]}, "built anew for the header"),
    ],
)
def test_what_does_not_suit_packets_is_named(changes, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        sblnet.evaluate(**LINK | changes)


def test_the_format_sample_opens_with_exact_binomial_intervals():
    results = sblnet.load_results(SAMPLE)
    assert json.loads(SAMPLE.read_text())["version"] == 2
    curve = results["gaussian"]["conventional"]
    for point in curve.measured:
        exact = binomtest(point.error_frames, point.frames).proportion_ci()
        assert curve.ber(point.snr_db)[1:] == pytest.approx(tuple(exact))
    assert 4 < curve.snr_at(0.1).value < 5
    assert "## Es/N0 in dB at PER 0.1" in markdown(results)
