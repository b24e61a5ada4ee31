"""Counting errors, a block of frames at a time, until each point stops.

A block's bits and noise depend on (seed, SNR, block) alone, and blocks are added to a point in
order. So the counts do not depend on the other receivers, on the workers, or on interruptions.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import torch

from sblnet.core.seeds import generator
from sblnet.evaluation.plan import Plan
from sblnet.evaluation.recipe import Experiment
from sblnet.evaluation.results import Comparison, Curve, Point, Stop
from sblnet.evaluation.scenario import Batch
from sblnet.evaluation.workers import Workers

# Time samples in a point's first blocks, and how they grow. These decide every seed's counts.
_CPU_BLOCK, _ACCELERATOR_BLOCK = 2**16, 2**20
_BLOCKS_OF_A_SIZE, _DOUBLINGS = 2, 2

_NEAR_TARGET = 10  # `near_symbols` applies to a BER under this many times the target.


class Step(NamedTuple):
    """Where a sweep is: the SNR, and the receivers that are still counting there."""

    snr_db: float
    labels: list[str]


class _Block(NamedTuple):
    snr_db: float
    number: int
    frames: int
    labels: list[str]


def sweep(plan: Plan, comparison: Comparison, workers: Workers) -> Iterator[Step]:
    """Finish the points of `comparison` in place, yielding before each round of blocks."""
    curves = comparison.curves
    frame_bits = 1 if plan.packets else plan.scenario.info_bits
    for at, snr_db in enumerate(plan.experiment.snr_db):
        for curve in curves.values():
            if at and _has_ended(curve, curve.points[at - 1], plan.experiment):
                curve.points[at] = Point(snr_db, "skipped")
        while points := _unfinished(curves, at):
            yield Step(snr_db, list(points))
            blocks = _next_blocks(plan, points, workers.count)
            for counts in workers.map(partial(_count, plan), blocks):
                for label, (errors, wrong) in counts.items():
                    # Blocks that were counted ahead of need, past a point's stop, are dropped.
                    if (point := curves[label].points[at]).stop is None:
                        point = point.plus(errors, frame_bits, wrong)
                        stop = _stop(point, plan.experiment)
                        curves[label].points[at] = replace(point, stop=stop)


def _unfinished(curves: dict[str, Curve], at: int) -> dict[str, Point]:
    return {label: curve.points[at] for label, curve in curves.items() if not curve.points[at].stop}


def _has_ended(curve: Curve, last: Point, experiment: Experiment) -> bool:
    if experiment.floor is None:
        return False
    if not last.errors:
        return True
    # Going on until the upper limit is under the target closes the interval of the crossing.
    ber = curve.ber(last.snr_db)
    return ber.value < experiment.floor and ber.high <= experiment.target_ber


def _stop(point: Point, experiment: Experiment) -> Stop | None:
    symbols = point.frames * experiment.symbols
    near = point.errors < _NEAR_TARGET * experiment.target_ber * point.bits
    if (
        point.errors >= experiment.errors
        and point.error_frames >= experiment.error_frames
        and symbols >= max(experiment.min_symbols, experiment.near_symbols if near else 0)
    ):
        return "errors"
    return "budget" if symbols >= experiment.max_symbols else None


def _next_blocks(plan: Plan, points: dict[str, Point], count: int) -> list[_Block]:
    """Up to `count` blocks, from the first that any of `points` lacks to the end of the budget."""
    behind = min(points.values(), key=lambda point: point.blocks)
    left = math.ceil(plan.experiment.max_symbols / plan.experiment.symbols) - behind.frames
    blocks = []
    for number in range(behind.blocks, behind.blocks + count):
        if frames := min(_block_frames(plan, number), left):
            labels = [label for label, point in points.items() if point.blocks <= number]
            blocks.append(_Block(behind.snr_db, number, frames, labels))
            left -= frames
    return blocks


def _block_frames(plan: Plan, number: int) -> int:
    """Blocks start small, as most points stop at once, and then grow."""
    samples = _CPU_BLOCK if plan.device.type == "cpu" else _ACCELERATOR_BLOCK
    samples <<= min(number // _BLOCKS_OF_A_SIZE, _DOUBLINGS)
    return max(1, samples // (plan.scenario.symbols * plan.scenario.ofdm.fft_size))


@torch.no_grad()
def _count(plan: Plan, block: _Block) -> dict[str, tuple[list[int], int | None]]:
    """Each receiver's errors in each frame of a block, and with packets its wrong payloads."""
    key = ("eval", plan.experiment.seed, round(1000 * block.snr_db), block.number)
    if plan.packets:
        traffic = plan.packets.draw(block.frames, block.snr_db, generator(*key))
    else:
        batch = plan.scenario.draw(block.frames, block.snr_db, generator(*key, device=plan.device))
    counts: dict[str, tuple[list[int], int | None]] = {}
    for label in block.labels:
        try:
            if plan.packets:
                counts[label] = plan.modems[label].count(traffic)
            else:
                counts[label] = _frame_errors(plan, label, batch), None
        except (ValueError, TypeError) as error:
            kind = ValueError if isinstance(error, ValueError) else TypeError
            raise kind(f"{label} at {block.snr_db:g} dB: {error}") from error
    return counts


def _frame_errors(plan: Plan, label: str, batch: Batch) -> list[int]:
    llr = plan.scenario.detect(plan.receivers[label].receiver, batch, check=False).llr
    if llr.shape != batch.coded.shape or llr.is_complex():
        raise ValueError(
            f"its llr must be real, of shape {list(batch.coded.shape)}, "
            f"not {llr.dtype} of shape {list(llr.shape)}"
        )
    wrong = (plan.scenario.decode(llr, check=False) ^ batch.bits).sum(1)
    # One read brings back both, so a block waits for the device once for each receiver.
    has_nan, *errors = torch.cat([llr.isnan().any()[None], wrong]).tolist()
    if has_nan:
        raise ValueError("its llr holds NaN")
    return errors
