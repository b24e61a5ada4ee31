"""Stored results: the formats, resuming, and what a folder refuses."""

import csv
import json
import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest
from filelock import FileLock
from matplotlib.image import imread
from rich.console import Console
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import sblnet
from sblnet.evaluation import run
from sblnet.evaluation.plot import _STYLES, plot
from sblnet.evaluation.tables import gain_table, report
from sblnet.receivers.table import RECEIVERS
from sblnet.receivers.weights import Weights, save_weights

ROOT = Path(__file__).resolve().parents[2]
SAMPLE = ROOT / "tests" / "formats" / "results-v1.json"
RECIPE = {"receivers": "conventional,genie", "snr_db": [-9, -3, 9, 13], "max_symbols": 1000}


def sweep(out, **keys):
    return sblnet.evaluate(RECIPE, out=out, quiet=True, **keys)


@pytest.fixture
def _no_figures(monkeypatch):
    monkeypatch.setattr(run, "write_reports", lambda results, folder: None)


def test_outputs_agree_and_a_second_run_repeats_nothing(tmp_path):
    results = sweep(tmp_path)
    assert sweep(tmp_path) == results == sblnet.load_results(tmp_path)
    curve = results["sweep"]["genie"]
    with (tmp_path / "results.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["receiver"] == "genie"]
    assert float(rows[0]["ber"]) == pytest.approx(curve.ber(-9).value, rel=1e-4)
    assert (rows[1]["errors"], float(rows[1]["ber_high"]) > 0) == ("0", True)
    assert (rows[2]["stop"], rows[2]["ber"]) == ("skipped", "")
    assert imread(tmp_path / "sweep.png").shape[1] > 1000
    events = EventAccumulator(str(tmp_path / "tensorboard" / "genie")).Reload()
    (table,) = events.Tensors("sweep/error_rates/text_summary")
    assert f"| -9 | {curve.ber(-9).value:.2e} |" in table.tensor_proto.string_val[0].decode()
    # Smoothing cannot bend a scalar that has one point.
    (tag,) = events.Tags()["scalars"]
    (crossing,) = events.Scalars(tag)
    assert crossing.value == pytest.approx(curve.snr_at(1e-4).value)
    figures = EventAccumulator(str(tmp_path / "tensorboard")).Reload()
    assert len(figures.Images("sweep/curves")) == 1


@pytest.mark.usefixtures("_no_figures")
def test_ctrl_c_keeps_the_counts_and_the_rest_follow(tmp_path, monkeypatch):
    whole = sweep(None)
    steps = run.sweep

    def interrupted(*arguments):
        for step in steps(*arguments):
            if step.snr_db == 9:
                raise KeyboardInterrupt
            yield step

    with monkeypatch.context() as patch:
        patch.setattr(run, "sweep", interrupted)
        with pytest.raises(KeyboardInterrupt, match="same command resumes"):
            sweep(tmp_path)
    assert len(sblnet.load_results(tmp_path)["sweep"]["conventional"].measured) == 2
    visited = []
    monkeypatch.setattr(run, "sweep", lambda *x: (visited.append(s[0]) or s for s in steps(*x)))
    assert sweep(tmp_path) == whole
    assert set(visited) == {9, 13}


@pytest.mark.usefixtures("_no_figures")
class TestRefusals:
    def refused(self, out, cause, **keys):
        before = (out / "results.json").read_bytes()
        with pytest.raises(FileExistsError, match=cause):
            sweep(out, **keys)
        assert (out / "results.json").read_bytes() == before

    def test_other_settings_unless_fresh(self, tmp_path):
        sweep(tmp_path)
        self.refused(tmp_path, "seed is 0 there and 1 here", seed=1)
        self.refused(tmp_path, "it has sweep.receivers.genie", receivers="conventional")
        assert sweep(tmp_path, title="Mine")["sweep"].title == "Mine"
        assert sweep(tmp_path, seed=1, fresh=True) == sweep(None, seed=1)

    def test_a_changed_recording(self, tmp_path):
        path, rng = tmp_path / "line.npy", np.random.default_rng(0)
        np.save(path, samples := rng.normal(size=40_000))
        sweep(tmp_path / "out", noise=path)
        samples[-1] += 1
        np.save(path, samples)
        self.refused(tmp_path / "out", "noise.digest", noise=path)

    def test_changed_weights(self, tmp_path):
        network = sblnet.receiver("unfolded-null", sblnet.Ofdm.preset("lin2013"), weights=None)
        weights = Weights(network.name, network.architecture, network.network.state_dict())
        path = tmp_path / "w.safetensors"
        keys = {"receivers": [{"name": "unfolded-null", "weights": path}], "snr_db": -9}
        keys |= {"max_symbols": 100}
        save_weights(path, weights)
        sweep(tmp_path / "out", **keys)
        next(network.parameters()).data += 0.01
        save_weights(path, weights)
        self.refused(tmp_path / "out", "unfolded-null.weights", **keys)

    def test_a_changed_function(self, tmp_path):
        inner = sblnet.receiver("conventional", sblnet.Ofdm.preset("lin2013"))

        def scaled(gain):
            return lambda y, h: inner(y, gain * h)

        sweep(tmp_path, receivers=scaled(1.0))
        sweep(tmp_path, receivers=scaled(1.0))
        self.refused(tmp_path, "lambda.digest", receivers=scaled(2.0))

    def test_a_changed_global_that_only_an_inner_function_reads(self, tmp_path):
        inner = sblnet.receiver("conventional", sblnet.Ofdm.preset("lin2013"))
        scope = {"inner": inner, "gain": 1.0, "__name__": "mine"}
        scaled = eval("lambda y, h: inner(y, (lambda: gain * h)())", scope)
        sweep(tmp_path, receivers=scaled)
        scope["gain"] = 2.0
        self.refused(tmp_path, "lambda.digest", receivers=scaled)

    def test_a_folder_in_use(self, tmp_path):
        sweep(tmp_path)
        with FileLock(tmp_path / ".lock"):
            self.refused(tmp_path, "another sweep is running")

    @pytest.mark.parametrize("name", ["thesis.tex", "results.json"])
    def test_foreign_files_even_if_fresh(self, name, tmp_path):
        (tmp_path / name).write_text("{}")
        with pytest.raises((FileExistsError, ValueError), match=name):
            sweep(tmp_path, fresh=True)
        assert (tmp_path / name).read_text() == "{}"

    def test_default_folders_never_collide(self, tmp_path, monkeypatch):
        monkeypatch.chdir(tmp_path)
        first, other, again = (sweep("auto", seed=seed).folder for seed in (0, 1, 0))
        assert first == again != other
        assert first.parent == Path("runs")


def test_the_format_sample_opens():
    comparison = sblnet.load_results(SAMPLE)["gm"]
    stored = json.loads(SAMPLE.read_text())["experiments"]["gm"]["curves"]["genie"]["points"][0]
    assert comparison["genie"].ber(stored["snr_db"]).value == pytest.approx(stored["ber"], rel=1e-4)
    assert comparison.gain("genie").low < 16.5 < comparison.gain("genie").high


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"version": 1', '"version": 3', "version 3.*upgrade"),
        ('"curves"', '"', "damaged"),
        ('"bits"', '"bats"', "damaged"),
        ('"errors": ', '"errors": -', "damaged"),
    ],
)
def test_a_newer_or_damaged_file_is_refused(old, new, cause, tmp_path):
    (tmp_path / "results.json").write_text(SAMPLE.read_text().replace(old, new))
    with pytest.raises(ValueError, match=cause):
        sblnet.load_results(tmp_path)


def test_tables_put_published_gains_beside_ours_and_fit_a_narrow_terminal():
    results = sblnet.load_results(SAMPLE)
    rows = dict(gain_table(results).rows)
    assert list(rows)[:2] == ["sbl-null", "↳ published"]
    assert rows["↳ published"] == "8"
    assert rows["sbl-null"].startswith(f"{results['gm'].gain('sbl-null').value:.2f} ±")
    console = Console(width=36)
    with console.capture() as captured:
        for table in report(results):
            table.print(console)
    assert "…" not in captured.get()
    assert rows["genie"] in captured.get()


def test_each_receiver_has_its_own_look_and_no_point_is_drawn_at_zero():
    assert set(RECEIVERS) <= set(_STYLES)
    assert len({marker for _, marker, _ in _STYLES.values()}) == len(_STYLES)
    (axes,) = plot(sblnet.load_results(SAMPLE)["gm"]).axes
    assert not any((np.asarray(line.get_ydata()) <= 0).any() for line in axes.lines)
    assert "upper limit" in axes.get_legend().get_texts()[-1].get_text()


class TestDocs:
    update = staticmethod(runpy.run_path(str(ROOT / "eval" / "update_docs.py"))["update"])

    def test_the_manuals_tables_are_those_of_the_stored_results(self):
        assert self.update(ROOT, check=True) == []

    def test_a_marked_table_is_filled_and_the_rest_kept(self, tmp_path):
        (folder := tmp_path / "eval" / "results" / "x").mkdir(parents=True)
        shutil.copy(SAMPLE, folder / "results.json")
        page = tmp_path / "README.md"
        marked = "a\n<!-- results: x {} receivers=genie -->\nold\n<!-- /results -->\nz\n"
        page.write_text(before := "".join(map(marked.format, ["gains", "ber", "summary"])))
        assert self.update(tmp_path, check=True) == [page]
        assert page.read_text() == before
        self.update(tmp_path)
        assert self.update(tmp_path, check=True) == []
        text = page.read_text()
        assert (text.count("| genie |"), text.count("-->\nz\n"), text.count("\nold")) == (3, 3, 0)
        assert "sbl-null" not in text


@pytest.mark.usefixtures("_no_figures")
def test_a_receiver_that_was_skipped_joins_once_it_applies(tmp_path, monkeypatch):
    keys = {"noise": "ringing", "snr_db": [-15], "symbols": 5, "max_symbols": 10}
    with monkeypatch.context() as earlier:
        earlier.setattr(sblnet.Scenario, "can_tell", lambda _, receiver, batch: not receiver.oracle)
        before = sweep(tmp_path, **keys)["sweep"]
    after = sweep(tmp_path, **keys)["sweep"]
    assert (list(before.skipped), list(after.skipped)) == (["genie"], [])
    assert after["conventional"] == before["conventional"]
    assert after["genie"].ber(-15).value < after["conventional"].ber(-15).value
