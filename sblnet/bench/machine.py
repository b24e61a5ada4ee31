"""The machine under test: its description, its threads, its clock and its memory."""

import ctypes
import os
import platform
import re
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

import torch
from threadpoolctl import threadpool_limits

from sblnet import __version__

_LIBRARIES = ("torch", "numpy", "numba", "scikit-learn", "fastrvm", "spgl1", "komm", "sionna-no-rt")


# After one run and after two: the multiples of `seconds` up to which another is worth its time.
_PATIENCE = {1: 25, 2: 5}


class Timing(NamedTuple):
    """The best `seconds` of `runs` calls, and the memory that the first one took."""

    seconds: float
    runs: int
    peak_bytes: int | None


def describe(device: torch.device) -> dict[str, Any]:
    """What a reader needs to know to compare figures."""
    versions = {"python": platform.python_version(), "sblnet": __version__}
    for library in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            versions[library] = metadata.version(library)
    return {
        "cpu": _field("/proc/cpuinfo", "model name") or platform.processor() or platform.machine(),
        "vectors": torch.backends.cpu.get_cpu_capability(),
        "cores": os.cpu_count(),
        "threads": torch.get_num_threads(),
        "device": torch.cuda.get_device_name(device) if device.type == "cuda" else str(device),
        "system": f"{platform.system()} {platform.machine()}",
        "versions": versions,
    }


@contextmanager
def threads(count: int) -> Iterator[None]:
    """Hold torch, the kernels and the BLAS libraries loaded so far to `count` threads."""
    before = torch.get_num_threads()
    try:
        with threadpool_limits(count, user_api="blas"):
            torch.set_num_threads(count)
            yield
    finally:
        torch.set_num_threads(before)


def measure(
    call: Callable[[], Any], device: torch.device, seconds: float, *, whole_process: bool = False
) -> tuple[Any, Timing]:
    """Repeat a warm `call` for `seconds`, and at least thrice; a slow one twice or once.

    Returns:
        Its value and timing. The memory is what it adds, or else that of the `whole_process`.
    """

    def timed() -> tuple[Any, float]:
        _wait_for(device)
        start = time.perf_counter()
        value = call()
        _wait_for(device)
        return value, time.perf_counter() - start

    before = _restart_peak(device)
    value, first = timed()
    peak = None if before is None else max(0, _peak(device) - (0 if whole_process else before))
    times, spent = [first], first
    while spent < seconds * _PATIENCE.get(len(times), 1):
        times.append(timed()[1])
        spent += times[-1]
    return value, Timing(min(times), len(times), peak)


def _wait_for(device: torch.device) -> None:
    if device.type != "cpu":
        torch.accelerator.synchronize(device)


def _restart_peak(device: torch.device) -> int | None:
    """Lower the peak to the bytes now in use and return them; None where that cannot be done."""
    if device.type == "cuda":
        torch.cuda.reset_peak_memory_stats(device)
        return _peak(device)
    if device.type != "cpu" or platform.system() != "Linux":
        return None
    with suppress(AttributeError):  # Memory that glibc keeps for reuse would hide a call's own.
        ctypes.CDLL(None).malloc_trim(0)
    try:
        Path("/proc/self/clear_refs").write_text("5")  # 5 resets the peak resident size.
    except OSError:
        return None
    return _peak(device) or None


def _peak(device: torch.device) -> int:
    if device.type == "cuda":
        return torch.cuda.max_memory_allocated(device)
    return 1024 * int((_field("/proc/self/status", "VmHWM") or "0").split()[0])


def _field(path: str, name: str) -> str | None:
    with suppress(OSError):
        if found := re.search(rf"^{name}\s*:\s*(.+)$", Path(path).read_text(), re.MULTILINE):
            return found[1]
    return None
