"""Cutting a capture into overlapping blocks, and cleaning them side by side."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple, TypeVar

import numpy as np
import torch

Result = TypeVar("Result")


class Block(NamedTuple):
    """Samples and their neighbours: `wide[own]` are its own, and begin at sample `first`."""

    first: int
    wide: np.ndarray
    own: slice


def overlapping(pieces: Iterable[np.ndarray], size: int, margin: int) -> Iterator[Block]:
    """Blocks of `size` samples with a `margin` on each side, as soon as `pieces` hold them."""
    held: list[np.ndarray] = []
    first = lead = count = 0
    for piece in pieces:
        held.append(piece)
        count += len(piece)
        while count >= lead + size + margin:
            samples = np.concatenate(held) if len(held) > 1 else held[0]
            yield Block(first, samples[: lead + size + margin], slice(lead, lead + size))
            held = [samples[lead + size - margin :]]
            first, lead, count = first + size, margin, len(held[0])
    if count > lead:
        yield Block(first, np.concatenate(held), slice(lead, count))


def side_by_side(work: Callable[[Block], Result], blocks: Iterable[Block]) -> Iterator[Result]:
    """`map(work, blocks)`, a block to each of torch's threads.

    A block's operators are too small to share among threads, and much of its work is NumPy's.
    """
    threads = torch.get_num_threads()
    pool = ThreadPoolExecutor(threads, "sblnet-block", torch.set_num_threads, (1,))
    pending: deque[Future[Result]] = deque()
    try:
        for block in blocks:
            pending.append(pool.submit(work, block))
            if len(pending) > threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
        torch.set_num_threads(threads)  # The workers' setting is also that of threads yet to start.
