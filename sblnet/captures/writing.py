"""Writing a capture in any format, whole or not at all."""

import warnings
from collections.abc import Iterable
from contextlib import ExitStack
from os import PathLike
from pathlib import Path

import numpy as np

from sblnet.captures import formats, packing
from sblnet.captures.source import BLOCK, Blocks, Source, check_finite
from sblnet.core.files import atomic, check_writable


def check_destination(path: str | PathLike[str], like: Source, overwrite: bool = False) -> None:
    """Raise what `write_capture` would raise at its start, before work is spent on samples."""
    path = Path(path).expanduser()
    if not _is_copy(path, like) and (
        check := getattr(formats.module(_format(path)), "check", None)
    ):
        check(path, like)
    for target in _targets(path):
        check_writable(target, overwrite)


def write_capture(
    path: str | PathLike[str], blocks: Iterable[np.ndarray], like: Source, overwrite: bool = False
) -> None:
    """Write samples in place of those of `like`, in the format that the extension names.

    In the format of `like`, the result is a copy of its file in which only this channel differs.
    In another, it holds this channel, and a warning names what had to be left behind. Either way
    it reads back at the same scale. If anything fails, no file is made or changed.

    Args:
        blocks: Arrays [n], of `like.length` samples in all; or one such array.
        like: From `open_capture`, or `Source.of(samples, sample_rate)`.
        overwrite: Whether an existing file may be replaced.
    """
    path = Path(path).expanduser()
    check_destination(path, like, overwrite)
    checked = _checked([blocks] if isinstance(blocks, np.ndarray) else blocks, like)
    targets, is_copy = _targets(path), _is_copy(path, like)
    name = like.format if is_copy else _format(path)
    with ExitStack() as stack:
        scratch, *_ = [stack.enter_context(atomic(target)) for target in targets]
        if is_copy and like.rewrite:
            like.rewrite(scratch, checked, like.sample_rate)
        else:
            formats.module(name).write(scratch, checked, like)
        for target in targets:  # One may have appeared meanwhile.
            check_writable(target, overwrite)
    if not is_copy and (lost := _left_behind(name, like)):
        warnings.warn(f"{path.name} does not hold {', or '.join(lost)}", stacklevel=2)


def _targets(path: Path) -> list[Path]:
    """The files to make. They appear last to first, so SigMF's metadata never precede its data."""
    if path.suffix.lower() in (".sigmf-meta", ".sigmf-data"):
        return [path.with_suffix(".sigmf-meta"), path.with_suffix(".sigmf-data")]
    return [path]


def _format(path: Path) -> str:
    name = formats.SUFFIXES.get(packing.inner_suffix(path.name))
    if name is None or (name != "text" and path.suffix.lower() in packing.SUFFIXES):
        raise ValueError(
            f"{path}: the extension chooses the format, and {path.suffix!r} names none. "
            f"Choose from: {' '.join(formats.SUFFIXES)}; text may have .gz after it"
        )
    return name


def _is_copy(path: Path, like: Source) -> bool:
    if like.path is None or like.rewrite is None:
        return False
    if like.format in ("text", "octave"):
        return packing.inner_suffix(path.name) == packing.inner_suffix(like.path.name)
    suffix = path.suffix.lower()
    if like.format in ("sigmf", "hdf5") and formats.SUFFIXES.get(suffix) == like.format:
        return True
    return suffix == like.path.suffix.lower()


def _left_behind(name: str, like: Source) -> list[str]:
    lost = []
    if others := [n for i, n in enumerate(like.channels) if i != like.channel]:
        lost.append(f"the other channels ({', '.join(others)})")
    if like.others:
        lost.append(f"the other variables ({', '.join(like.others)})")
    if like.sample_rate and name in ("raw", "npy"):
        lost.append(f"the sample rate ({like.sample_rate:.12g} Hz)")
    if like.metadata:
        lost.append("the input's metadata")
    return lost


def _checked(blocks: Iterable[np.ndarray], like: Source) -> Blocks:
    """`blocks` in pieces of bounded size, refused unless they can stand in for `like`."""
    done = 0
    for block in map(np.asarray, blocks):
        if block.ndim != 1 or block.dtype.kind not in "iufc":
            raise ValueError(
                f"a block must be numbers on one axis, not {block.dtype} {block.shape}"
            )
        if block.dtype.kind == "c" and not like.is_complex:
            raise ValueError("complex samples cannot stand in for those of a real capture")
        if done + len(block) > like.length:
            raise ValueError(f"more samples were given than the capture's {like.length:,}")
        check_finite(block, done)
        yield from (block[at : at + BLOCK] for at in range(0, len(block), BLOCK))
        done += len(block)
    if done != like.length:
        raise ValueError(f"{done:,} samples were given, but the capture has {like.length:,}")
