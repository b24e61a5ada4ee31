"""What worked with sblnet 0.1.0 still works: its programs, its names and the files it wrote."""

import contextlib
import runpy
import shutil
from pathlib import Path

import pytest

import sblnet
from sblnet.receivers.weights import load_weights

HERE = Path(__file__).parent
FORMATS = HERE.parent / "formats"


@pytest.fixture(scope="module")
def program(tmp_path_factory):
    with contextlib.chdir(tmp_path_factory.mktemp("program")):
        return runpy.run_path(str(HERE / "program.py"))


def test_its_program_runs_and_all_its_names_and_parameters_remain(program):
    then = set((HERE / "surface-0.1.0.txt").read_text().splitlines())
    now = set(runpy.run_path(str(HERE / "surface.py"))["surface"](program["RETURNED"]))
    by_keyword = {line.partition(" at ")[0] + "=)" for line in now if " at " in line}
    assert sorted(line for line in then - now - by_keyword if "(needs " not in line) == []
    newly_needed = [line for line in now - then if "(needs " in line]
    assert [line for line in newly_needed if line.partition("(")[0] in then] == []


def test_its_interrupted_sweep_resumes_and_keeps_its_counts(tmp_path, monkeypatch):
    monkeypatch.setattr("sblnet.evaluation.run.write_reports", lambda results, folder: None)
    folder = shutil.copytree(FORMATS / "sweep-v1", tmp_path / "sweep")
    before = sblnet.load_results(folder)["stored"]
    after = sblnet.evaluate(folder / "recipe.yaml", out=folder, quiet=True)["stored"]
    assert (before.complete, after.complete) == (False, True)
    for label, curve in before.curves.items():
        (done, begun), (same, finished) = curve.points, after[label].points
        assert done == same
        assert finished.bits == 2 * begun.bits
        assert finished.errors == pytest.approx(2 * begun.errors, rel=0.15)


def test_its_training_run_goes_on_against_the_same_validation_set(tmp_path):
    folder = shutil.copytree(FORMATS / "training-v1", tmp_path / "run")
    before = load_weights(folder / "last.ckpt")
    # The recipe's learning rate is too small to move the loss.
    run = sblnet.train(folder / "recipe.yaml", out=folder, quiet=True, trainer={"max_steps": 3})
    after = load_weights(run.last)
    assert (before.figures["step"], after.figures["step"]) == (2, 3)
    assert after.figures["validation loss"] == pytest.approx(
        before.figures["validation loss"], rel=1e-4
    )
