"""Spreading blocks over threads, and over the processes that torchrun or Fabric started."""

import atexit
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

import torch
import torch.distributed as dist

Task = TypeVar("Task")
Value = TypeVar("Value")

# Beyond this the interpreter's lock is the limit, and each thread holds a block in memory.
MAX_THREADS = 8


class Workers:
    """Every thread of every process. All processes must make the same calls in the same order.

    Attributes:
        leader: whether this is the process that prints and writes.
        count: how many tasks run at once.
    """

    def __init__(self, pool: ThreadPoolExecutor | None, threads: int) -> None:
        self._pool = pool
        self._shared = dist.is_available() and dist.is_initialized()
        rank = dist.get_rank() if self._shared else 0
        counts = self.gather(lambda: threads)
        self._own = slice(sum(counts[:rank]), sum(counts[: rank + 1]))
        self.leader, self.count = rank == 0, sum(counts)

    def map(self, work: Callable[[Task], Value], tasks: Sequence[Task]) -> list[Value]:
        """The values of at most `count` tasks, in order, in every process."""
        each = self._pool.map if self._pool else map
        parts = self.gather(lambda: list(each(work, tasks[self._own])))
        return [value for part in parts for value in part]

    def lead(self, work: Callable[[], Value]) -> Any:
        """The value of `work`, which the leader alone runs, in every process."""
        return self.gather(work if self.leader else lambda: None)[0]

    def gather(self, work: Callable[[], Value]) -> list[Value]:
        """Each process's value of `work`. Bad input in one is raised in all, so that none waits."""
        if not self._shared:
            return [work()]
        try:
            outcome: Any = work()
        except (ValueError, TypeError, OSError) as error:
            outcome = error
        outcomes: list[Any] = [None] * dist.get_world_size()
        dist.all_gather_object(outcomes, outcome)
        for outcome in outcomes:
            if isinstance(outcome, Exception):
                raise outcome
        return outcomes


@contextmanager
def workers(device: torch.device) -> Iterator[Workers]:
    """Workers on as many threads as torch is set to use.

    A block is computed on one thread, and the threads take different blocks. Splitting a tensor
    between threads would change its rounding, and now and then a bit, with their number.
    """
    if int(os.environ.get("WORLD_SIZE", 1)) > 1 and not dist.is_initialized():
        dist.init_process_group("gloo")  # Only counts are exchanged, so any device can use it.
        atexit.register(dist.destroy_process_group)
    before = torch.get_num_threads()
    threads = min(before, MAX_THREADS) if device.type == "cpu" else 1
    torch.set_num_threads(1)
    try:
        with ThreadPoolExecutor(threads, initializer=torch.set_num_threads, initargs=(1,)) as pool:
            yield Workers(pool if threads > 1 else None, threads)
    finally:
        torch.set_num_threads(before)
