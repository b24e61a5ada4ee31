"""Running a kernel on as many threads as torch is set to use.

On Linux they are torch's own OpenMP threads. After each operator those spin for some milliseconds,
so any others would have to fight them for the cores. Elsewhere, and in a child process, where
OpenMP does not survive a fork, they are Python's.
"""

import ctypes
import multiprocessing
import os
import sys
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any

import torch
from torch import Tensor

# More pieces than threads, so that a thread that starts late or shares its core delays nobody.
_PIECES_A_THREAD = 8

_PROCESS = os.getpid()
_Task = ctypes.CFUNCTYPE(None, ctypes.c_void_p)


def run(kernel: Callable[..., object], count: int, *args: Any, grain: int = 1) -> None:
    """Call `kernel(start, stop, *args)` on ranges that together cover `range(count)`.

    Subnormal numbers count as zero meanwhile, since they are slow on many processors.

    Args:
        kernel: writes its results into some of `args`. It is also called once on an empty range.
        count: the rows or frames to share out.
        args: CPU tensors become arrays on the same memory. Make them contiguous: every other
            layout is compiled anew.
        grain: every `start` is a multiple of this. Less than about 50 µs of work is not worth
            handing to another thread.
    """
    args = tuple(x.numpy(force=True) if isinstance(x, Tensor) else x for x in args)
    kernel(0, 0, *args)  # Any compiling happens here: once, and with subnormals intact.
    grains = -(-count // grain)
    threads = min(torch.get_num_threads(), grains)
    step = grain * (-(-grains // (threads * _PIECES_A_THREAD)) if threads > 1 else max(grains, 1))
    starts = iter(range(0, count, step))

    errors: list[BaseException] = []

    def work(_: object = None) -> None:
        try:
            with _subnormals_flushed():
                for start in starts:
                    kernel(start, min(start + step, count), *args)
        except BaseException as error:  # Ctrl-C too. Leave the others nothing to start.
            errors.append(error)
            deque(starts, maxlen=0)

    if threads <= 1:
        work()
    elif os.getpid() == _PROCESS and (parallel := _openmp()):
        parallel(_Task(work), None, threads, 0)
    else:
        _on_pool(work, threads)
    if errors:
        raise errors[0]


@cache
def _openmp() -> Any:
    """The function of torch's OpenMP library that runs a task on every thread, or None."""
    if sys.platform != "linux" or multiprocessing.parent_process() is not None:
        return None
    return getattr(ctypes.CDLL(torch._C.__file__), "GOMP_parallel", None)


def _on_pool(work: Callable[[], None], threads: int) -> None:
    others = []
    try:
        with suppress(RuntimeError):  # No thread can start, as at exit; this one does it all.
            for _ in range(threads - 1):
                others.append(_pool(os.getpid()).submit(work))
        work()
    finally:
        wait([other for other in others if not other.cancel()])


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One pool for each process id, because threads do not survive a fork."""
    return ThreadPoolExecutor(os.cpu_count(), thread_name_prefix="sblnet")


@contextmanager
def _subnormals_flushed() -> Iterator[None]:
    already = sys.float_info.min / 2 == 0
    torch.set_flush_denormal(True)  # It acts on the calling thread alone.
    try:
        yield
    finally:
        torch.set_flush_denormal(already)
