"""The declared dependencies are complete, and exclude releases that are known not to work."""

import ast
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

ROOT = Path(__file__).resolve().parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
REQUIRED = {x.name: x.specifier for x in map(Requirement, PROJECT["dependencies"])}


@pytest.mark.parametrize(
    ("name", "version"),
    [
        ("h5py", "3.10.0"),  # Built for NumPy 1.
        ("matplotlib", "3.8.3"),  # Likewise.
        ("jsonargparse", "4.48.0"),  # Has no `instantiate`.
        ("tensorboard", "2.20.0"),  # Imports pkg_resources.
    ],
)
def test_a_release_that_fails_is_excluded(name, version):
    assert version not in REQUIRED[name]


def test_every_import_outside_the_benchmarks_is_declared():
    modules = set()
    for path in set(ROOT.glob("sblnet/**/*.py")) - set(ROOT.glob("sblnet/bench/*.py")):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                modules |= {alias.name.partition(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                modules.add(node.module.partition(".")[0])
    modules -= {*sys.stdlib_module_names, "sblnet", "llvmlite"}  # numba pins llvmlite.
    assert {"pyyaml" if name == "yaml" else name for name in modules} <= set(REQUIRED)
