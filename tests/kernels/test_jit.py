import errno
import re
import runpy
from pathlib import Path

import pytest
import torch
from numba.core import caching

from sblnet.kernels import fft
from sblnet.kernels.simd import jit

SOURCE = """
from sblnet.kernels.simd import lanes
from sblnet.kernels.simd.jit import kernel

@kernel
def doubled(x):
    return 2 * x
"""
CALLER = """
from sblnet.kernels import fft
from sblnet.kernels.simd import lanes
from sblnet.kernels.simd.jit import kernel

@kernel
def transform(twiddles):
    x = lanes.complex_zeros(len(twiddles), twiddles)
    fft.forward_scrambled(x, twiddles)
    fft.forward_scrambled(x, twiddles)
    return lanes.total(x[0])
"""


@pytest.fixture
def fresh(tmp_path):
    """Defines the kernel anew, as another process would."""
    (tmp_path / "mine.py").write_text(SOURCE)
    return lambda: runpy.run_path(str(tmp_path / "mine.py"))["doubled"]


def _came_from_the_cache(doubled):
    assert doubled(3) == 6
    return bool(doubled.stats.cache_hits)


def test_the_cache_is_used_until_an_indirect_import_changes(fresh, monkeypatch):
    assert not _came_from_the_cache(fresh())
    assert _came_from_the_cache(fresh())
    read, changed = Path.read_bytes, Path(jit.__file__).with_name("ir.py")
    monkeypatch.setattr(Path, "read_bytes", lambda path: read(path) + b"#" * (path == changed))
    assert not _came_from_the_cache(fresh())


@pytest.mark.parametrize(
    ("owner", "step"),
    [(caching._CacheLocator, "ensure_cache_path"), (caching.IndexDataCacheFile, "save")],
    ids=["read-only", "disk full"],
)
def test_kernels_run_when_nothing_can_be_stored(fresh, monkeypatch, owner, step):
    def refuse(*args):
        raise OSError(errno.EROFS, "refused")

    monkeypatch.setattr(owner, step, refuse)
    assert not _came_from_the_cache(fresh())
    assert not _came_from_the_cache(fresh())


def test_a_kernel_shares_no_helper_with_another(tmp_path):
    """A weak symbol would take the copy that was loaded first, which may round otherwise."""
    (tmp_path / "mine.py").write_text(CALLER)
    transform = runpy.run_path(str(tmp_path / "mine.py"))["transform"]
    transform(fft.twiddles(16, torch.complex64))
    [code] = transform.inspect_llvm().values()
    [linkage] = re.findall(r"(?m)^define (\w+) .*@_ZN6sblnet7kernels3fft17forward_scrambled", code)
    assert linkage == "internal"
