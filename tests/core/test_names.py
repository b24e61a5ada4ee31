import ast
from pathlib import Path

import pytest

import sblnet
from sblnet.core.names import check_keys, check_name


def test_any_spelling_gives_the_known_one():
    known = ["16qam", "sbl-null", "max_steps", "gaussian"]
    typed = ["16-QAM", "SBL_null", "maxSteps", "AWGN"]
    assert [check_name("name", name, known) for name in typed] == known


def test_names_that_differ_only_in_spelling_must_be_exact():
    assert check_name("variable", "X", ["x", "X"]) == "X"
    with pytest.raises(ValueError, match="Choose from: rx_a, RX-A"):
        check_name("variable", "rxa", ["rx_a", "RX-A"])


@pytest.mark.parametrize(("typed", "known"), [("V-", "V"), ("gain -3", "gain 3"), ("1-2", "12")])
def test_a_sign_or_a_range_is_part_of_a_name(typed, known):
    with pytest.raises(ValueError, match="unknown column"):
        check_name("column", typed, [known])


def test_a_key_in_two_spellings_is_refused():
    with pytest.raises(ValueError, match="'max_steps' comes twice"):
        check_keys("key", {"max_steps": 1, "max-steps": 2}, ["max_steps"])


def test_no_caller_drops_what_a_check_returns():
    """It would accept "QPSK" or "2k", and then go on with that text."""
    checks = {"check_name", "check_keys", "check_count", "check_number", "check_positive"}
    dropped = [
        f"{path}:{node.lineno}"
        for path in Path(sblnet.__file__).parent.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_bytes()))
        if isinstance(node, ast.Expr)
        and isinstance(node.value, ast.Call)
        and getattr(node.value.func, "id", None) in checks
    ]
    assert dropped == []
