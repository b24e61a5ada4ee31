import pytest
import torch

from sblnet.core.devices import resolve_device
from sblnet.core.plain_yaml import parse_yaml
from sblnet.core.recipes import find_recipe, read_recipe


def test_yaml_reads_numbers_and_ranges_as_people_write_them():
    assert parse_yaml("[1e-4, 2:10:1, -3, '1e3']") == [1e-4, "2:10:1", -3, "1e3"]


def test_yaml_has_no_octal_no_dates_and_labels_as_written():
    assert parse_yaml("[005, 010, -08, 0x10, 1:30, 2024-02-30]") == [
        5,
        10,
        -8,
        16,
        "1:30",
        "2024-02-30",
    ]
    assert parse_yaml("{label: 1.10, title: off, 007: no}") == {
        "label": "1.10",
        "title": "off",
        "007": False,
    }
    assert parse_yaml('a:\t"\\ud83d\\ude00"\t# JSON\nb:\xa01') == {"a": "😀", "b": 1}


def test_none_is_null_except_as_a_label():
    assert parse_yaml("{weights: None, label: none}") == {"weights": None, "label": "none"}


def test_anchors_and_merges_work():
    assert parse_yaml("a: &a {x: 1, y: 2}\nb: {<<: *a, y: 3}")["b"] == {"x": 1, "y": 3}


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-be", "utf-16-le", "utf-32"]
)
def test_a_recipe_may_have_any_usual_encoding(encoding):
    assert parse_yaml("title: 231 µs – Küche\r\n".encode(encoding)) == {"title": "231 µs – Küche"}


def laughs(first, template):
    lines = [f"k{n}: &k{n} " + template.format(f"*k{n - 1}, " * 9) for n in range(1, 12)]
    return "\n".join([f"k0: &k0 {first}", *lines]).encode()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"seed: 1\nseed: 2\n", "line 2.*'seed' comes twice"),
        (b"a: [1\n", "invalid YAML"),
        (b"", "not a recipe"),
        (b"\x93NUMPY\x01\x00", "not text"),
        (b"a:\n\tb: 1", "line 2: indent with spaces"),
        (b"a: !!bool maybe", "does not suit its tag"),
        (b"a: &a [*a]", "inside its own anchor"),
        (laughs("1", "[{}]"), "limit of 20,000 values"),
        (laughs("{a: 1}", "{{<<: [{}]}}"), "limit of 20,000 values"),
        (b"a: &a " + b"x" * 9000 + b"\nb: [" + b"*a," * 99 + b"]", "values or 512 KiB"),
        (b"a: " + b"[" * 5000, "limit of 32 levels"),
        (b"a: &a " + b"[" * 20 + b"]" * 20 + b"\nb: " + b"[" * 20 + b"*a", "limit of 32 levels"),
        (b"0.1,0.2\n" * 100_000, "limit of 512 KiB"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_that_is_no_recipe_is_refused(content, cause, tmp_path):
    (tmp_path / "r.yaml").write_bytes(content)
    with pytest.raises(ValueError, match=cause):
        read_recipe(tmp_path / "r.yaml")


def test_recipes_are_found_by_name_or_path():
    path = find_recipe("eval", "demo")
    assert find_recipe("eval", str(path)) == path
    with pytest.raises(ValueError, match="Did you mean 'demo'"):
        find_recipe("eval", "dem")
    with pytest.raises(FileNotFoundError, match=r"nowhere\.yaml"):
        find_recipe("eval", "nowhere.yaml")


def test_devices_by_name():
    assert resolve_device("auto").type == ("cuda" if torch.cuda.is_available() else "cpu")
    with pytest.raises(ValueError, match="unknown device 'gpu'"):
        resolve_device("gpu")
    with pytest.raises(ValueError, match="'cuda:99' is not available"):
        resolve_device("cuda:99")
