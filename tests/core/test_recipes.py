import pytest
import torch

from sblnet.core.devices import resolve_device
from sblnet.core.recipes import find_recipe, parse_yaml, read_recipe


def test_yaml_reads_numbers_and_ranges_as_people_write_them():
    assert parse_yaml("[1e-4, 2:10:1, -3, '1e3']") == [1e-4, "2:10:1", -3, "1e3"]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"seed: 1\nseed: 2\n", "line 2.*'seed' comes twice"),
        (b"a: [1\n", "invalid YAML"),
        (b"", "not a recipe"),
        (b"\x93NUMPY\x01\x00", "not text"),
    ],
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
