"""Viterbi and BCJR in torch, on terminated code words cut into windows that run side by side.

The operators of a call depend on the length of a window, and not on that of the word. A window
learns where it starts from a run over the end of its neighbour: the trellis forgets any start
within some tens of steps. With `exact`, the whole word is one window.

An edge's metric is 0 for a bit that agrees with its LLR and −|LLR| for one that does not. The best
path then stays near 0, so a few certain bits do not round the others away. Tensors have the states
on a leading axis and the windows on the last, so that every operator works on long rows.
"""

import math
from collections import deque
from collections.abc import Callable, Iterator

import torch
from torch import Tensor
from torch.nn.functional import pad

from sblnet.core.devices import working_memory
from sblnet.core.tensors import constant
from sblnet.kernels.butterflies import CERTAIN, HALF, IMPOSSIBLE, LABELS, MEMORY, RECENTRE, STATES

WINDOW = 192
"""The most steps in a window. A word of up to WINDOW + WARM_UP steps is not cut."""

WARM_UP = 96
"""Steps run ahead of a window. Half of them would do, but for words with many erased bits."""

_VALUES = 320  # About the most that BCJR holds for each step.
_CPU_WINDOWS = 384  # For each thread: their metrics stay in its cache.
_BLOCK = 12  # Steps whose paths are summed at once.
_FAINT = -100.0  # Bits below the best path, where powers of 2 count for nothing and turn slow.

# With its states' bits reversed, the backward recursion has the form of the forward one.
_REVERSED = [int(f"{state:0{MEMORY}b}"[::-1], 2) for state in range(STATES)]


def _label(origin: int, bit: int) -> int:
    """The pair of coded bits on the edge that leaves state `origin` with the input `bit`."""
    return LABELS[origin % HALF] ^ 3 * (origin // HALF != bit)


def _target(origin: int, bit: int) -> int:
    return (2 * origin + bit) % STATES


_EDGES = [(origin, bit) for origin in range(STATES) for bit in (0, 1)]
_FORWARD = [_label(*edge) for edge in _EDGES]
_BACKWARD = [4 + _label(_REVERSED[_target(*edge)], edge[0] // HALF) for edge in _EDGES]
_GROUPED = sorted(_EDGES, key=lambda edge: (_label(*edge), edge[1]))
_ORIGINS = [origin for origin, _ in _GROUPED]
_TARGETS = [_REVERSED[_target(*edge)] for edge in _GROUPED]


def frames_at_once(llr: Tensor, exact: bool) -> int:
    """How many frames of LLRs [frames, coded bits] to hand to a decoder in one call."""
    steps = llr.shape[1] // 2
    frames = working_memory(llr.device) // (_VALUES * steps * llr.element_size())
    if llr.is_cpu and not torch.compiler.is_compiling():
        frames = min(frames, _CPU_WINDOWS * torch.get_num_threads() // _count(steps, exact))
    return max(frames, 1)


def viterbi(llr: Tensor, exact: bool) -> Tensor:
    """LLRs [frames, steps, 2] to the likeliest input bits [frames, steps − 6], uint8."""
    steps = llr.shape[1]
    pairs = _pair_metrics(_windows(llr.detach(), exact))
    is_cut, from_high, metrics = pairs.shape[-1] > 1, [], []

    def survivor(low: Tensor, high: Tensor) -> Tensor:
        from_high.append(high > low)
        return torch.maximum(low, high)

    start = _starts(pairs, _FORWARD, torch.maximum)
    for step, metric in enumerate(_recursion(start, pairs, _FORWARD, survivor), 1):
        if step == WARM_UP:
            metrics.append(metric)
    lower = constant([[state // 2] for state in range(STATES)], llr, torch.uint8)
    earlier = torch.cat(from_high).view(torch.uint8).mul_(HALF).add_(lower)
    state = lower.new_zeros(1, *pairs.shape[2:], dtype=torch.int64)
    if is_cut:  # A window ends where the survivors of the next one began.
        began = _traced_back(metrics[0].argmax(1), earlier[:WARM_UP])[0].view_as(state)
        state = pad(began[..., 1:], (0, 1))
    states = torch.cat(_traced_back(state.flatten(1), earlier)[1:])
    return _joined((states & 1).to(torch.uint8).view_as(pairs[:, 0]), steps - MEMORY)


def bcjr(llr: Tensor, exact: bool) -> tuple[Tensor, Tensor]:
    """LLRs [frames, steps, 2] to their extrinsic LLRs, and the input bits' [frames, steps − 6].

    It is differentiable.
    """
    # Metrics are in bits here, since powers of 2 are quicker than those of e.
    steps, windows = llr.shape[1], _windows(llr / math.log(2), exact)
    pairs = _pair_metrics(windows)
    # Both recursions run as one, the backward one on the word in reverse.
    both, labels = torch.cat([pairs, pairs.flip(0, -1)], 1), _FORWARD + _BACKWARD
    start = _starts(both, labels, torch.logaddexp2)
    metrics = [start, *_recursion(start, both[:-1], labels, torch.logaddexp2)]
    before, after = [x[0] for x in metrics], [x[1] for x in reversed(metrics)]
    origins, targets, groups = constant(_ORIGINS, llr), constant(_TARGETS, llr), []
    for at in range(0, len(metrics), _BLOCK):
        ahead = torch.stack(after[at : at + _BLOCK]).unflatten(-1, pairs.shape[2:]).flip(-1)
        paths = torch.stack(before[at : at + _BLOCK]).index_select(1, origins)
        paths += ahead.flatten(2).index_select(1, targets)
        groups.append(_log_sum(paths.unflatten(1, (8, STATES // 4)), 2))
    # The paths through each step, without its own metric: [step, first bit, second bit, input, ...]
    through = torch.cat(groups).view(len(pairs), 2, 2, 2, *pairs.shape[2:])
    by_pair, (first, second) = torch.logaddexp2(*through.unbind(3)), _bit_metrics(windows).unbind(1)
    sums = [
        torch.logaddexp2(*(by_pair + second[:, None]).unbind(2)),
        torch.logaddexp2(*(by_pair + first[:, :, None]).unbind(1)),
        _log_sum(through.flatten(1, 2) + pairs[:, :, None], 1),
    ]
    zero, one = torch.stack(sums, -1).unbind(1)
    found = _joined(((one - zero) * math.log(2)).clamp(-CERTAIN, CERTAIN), steps)
    return found[..., :2], found[:, :-MEMORY, 2]


def _count(steps: int, exact: bool) -> int:
    return 1 if exact or steps <= WINDOW + WARM_UP else -(-steps // WINDOW)


def _windows(llr: Tensor, exact: bool) -> Tensor:
    """LLRs [frames, steps, 2] as [step, 2, frames, windows].

    The last window is filled up with certain zeros, which only the zero state can send.
    """
    steps = llr.shape[1]
    count = _count(steps, exact)
    length = steps if count == 1 else max(-(-steps // count), WARM_UP)
    filled = pad(llr, (0, 0, 0, count * length - steps), value=IMPOSSIBLE)
    return filled.unflatten(1, (count, length)).permute(2, 3, 0, 1).contiguous()


def _joined(windows: Tensor, steps: int) -> Tensor:
    """[step, frames, windows, ...] as [frames, steps, ...]."""
    return windows.movedim(0, 2).flatten(1, 2)[:, :steps]


def _bit_metrics(windows: Tensor) -> Tensor:
    """LLRs [step, 2, ...] to the metrics [step, 2, 2, ...] of a 0 and of a 1."""
    one = windows.clamp(max=0)
    return torch.stack([one - windows, one], 2)


def _pair_metrics(windows: Tensor) -> Tensor:
    """LLRs [step, 2, ...] to the metrics [step, 4, ...] of each pair of coded bits."""
    first, second = _bit_metrics(windows).unbind(1)
    return (first[:, :, None] + second[:, None]).flatten(1, 2)


def _recursion(
    metric: Tensor, pairs: Tensor, labels: list[int], plus: Callable[[Tensor, Tensor], Tensor]
) -> Iterator[Tensor]:
    """The states' metrics [directions, 64, frames × windows] after each step.

    Args:
        metric: those before the first step.
        pairs: [step, directions × 4, frames, windows].
        labels: which of `pairs` each edge sends, by direction, origin and input bit.
        plus: joins the two paths into a state.
    """
    directions, _, width = metric.shape
    sent = constant(labels, pairs)
    for run in pairs.flatten(2).split(RECENTRE):
        for edges in run.index_select(1, sent).view(len(run), directions, STATES, 2, width):
            paths = (edges + metric[:, :, None]).view(directions, 2, STATES, width)
            metric = plus(paths[:, 0], paths[:, 1])
            yield metric
        metric = metric - metric.detach().amax(1, keepdim=True)


def _starts(pairs: Tensor, labels: list[int], plus: Callable[[Tensor, Tensor], Tensor]) -> Tensor:
    """Each window's first metrics, as `_recursion` takes them: the first has the zero state."""
    directions, (frames, count) = pairs.shape[1] // 4, pairs.shape[2:]
    zero = pad(
        pairs.new_zeros(directions, 1, frames, 1), (0, 0, 0, 0, 0, STATES - 1), value=IMPOSSIBLE
    )
    if count == 1:
        return zero.flatten(2)
    unknown = pairs.new_zeros(directions, STATES, frames * (count - 1))
    (ends,) = deque(_recursion(unknown, pairs[-WARM_UP:, ..., :-1], labels, plus), maxlen=1)
    return torch.cat([zero, ends.unflatten(-1, (frames, count - 1))], -1).flatten(2)


def _traced_back(state: Tensor, earlier: Tensor) -> list[Tensor]:
    """The states [1, windows] up to the last `state`, given each step's `earlier` [64, windows]."""
    states = [state]
    for table in earlier.unbind()[::-1]:
        states.append(table.gather(0, states[-1]).long())
    return states[::-1]


def _log_sum(metrics: Tensor, axis: int) -> Tensor:
    """log₂ Σ 2ˣ along an axis. It overwrites `metrics`."""
    peak = metrics.detach().amax(axis, keepdim=True)
    return metrics.sub_(peak).clamp_(min=_FAINT).exp2_().sum(axis).log2() + peak.squeeze(axis)
