import runpy
import warnings

import pytest
import torch

from sblnet.cli.main import main


def run(command, monkeypatch, capsys):
    monkeypatch.delenv("SBLNET_TRACEBACK", raising=False)
    monkeypatch.setattr("sblnet.cli.bench.main", lambda argv: command())
    return main(["bench"]), capsys.readouterr().err.splitlines()


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        (lambda: {}["tones"], "KeyError: 'tones' (SBLNET_TRACEBACK=1"),
        (lambda: __import__("not_a_module"), "module not_a_module, which is not installed"),
        (lambda: torch.empty(2**58), "out of memory"),
    ],
)
def test_any_error_is_one_line(command, cause, monkeypatch, capsys):
    code, (line,) = run(command, monkeypatch, capsys)
    assert code == 1
    assert cause in line


def test_an_error_in_a_users_file_says_where(tmp_path, monkeypatch, capsys):
    (path := tmp_path / "mine.py").write_text("import torch\ntorch.ones(2) @ torch.ones(3)\n")
    _, (line,) = run(lambda: runpy.run_path(str(path)), monkeypatch, capsys)
    assert line.endswith("(at mine.py:2)")
    monkeypatch.undo()
    assert main(["bench", "--parts", "nothing"]) == 1
    assert "(at " not in capsys.readouterr().err


def test_a_traceback_can_be_asked_for(monkeypatch):
    monkeypatch.setenv("SBLNET_TRACEBACK", "1")
    with pytest.raises(ValueError, match="unknown part"):
        main(["bench", "--parts", "nothing"])


def test_a_warning_is_one_line(monkeypatch, capsys):
    before = warnings.showwarning
    outcome = run(lambda: warnings.warn("two\n  lines", stacklevel=1), monkeypatch, capsys)
    assert outcome == (0, ["sblnet bench: warning: two lines"])
    assert warnings.showwarning is before
