import multiprocessing
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from sblnet.kernels.simd.threads import run


@pytest.fixture(params=["openmp", "pool"])
def threads(request, monkeypatch):
    if request.param == "pool":
        monkeypatch.setattr("sblnet.kernels.simd.threads._openmp", lambda: None)
    before = torch.get_num_threads()
    yield torch.set_num_threads
    torch.set_num_threads(before)


def _count(start, stop, visits, grain):
    assert start % grain == 0
    visits[start:stop] += 1


def _visits(count, grain=1):
    visits = torch.zeros(count)
    run(_count, count, visits, grain, grain=grain)
    return visits.tolist()


def _workers(expected):
    """The threads that take part; each waits for the others, so none can do it all."""
    seen, barrier = set(), threading.Barrier(expected, timeout=20)

    def meet(start, stop):
        if start < stop and threading.get_ident() not in seen:
            seen.add(threading.get_ident())
            barrier.wait()

    run(meet, 100)
    assert len(seen) == expected


def test_every_row_is_visited_once(threads):
    @given(st.integers(0, 500), st.integers(1, 40), st.integers(1, 5))
    def check(count, grain, number):
        threads(number)
        assert _visits(count, grain) == [1] * count

    check()


@pytest.mark.parametrize("number", [1, 2])
def test_torchs_thread_setting_is_honoured(threads, number):
    threads(number)
    _workers(number)


def test_calls_from_several_threads(threads):
    threads(2)
    with ThreadPoolExecutor(4) as callers:
        assert list(callers.map(_visits, range(40))) == [[1] * n for n in range(40)]


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_forked_child_gets_its_own_threads(threads):
    threads(2)
    _workers(2)
    child = multiprocessing.get_context("fork").Process(target=_workers, args=(2,), daemon=True)
    child.start()
    child.join(30)
    assert child.exitcode == 0


@pytest.mark.parametrize("error", [MemoryError, KeyboardInterrupt])
def test_an_error_reaches_the_caller(threads, error):
    def fail(start, stop):
        if stop == 100:
            raise error

    threads(2)
    with pytest.raises(error):
        run(fail, 100)


def test_subnormals_are_flushed_only_inside(threads):
    def halve(start, stop, out):
        out[start:stop] = sys.float_info.min / 2

    threads(2)
    out = np.ones(100)
    run(halve, 100, out)
    assert not out.any()
    assert sys.float_info.min / 2 > 0
