"""WAV, streamed: integer and float samples, any number of `data` chunks, RIFX and RF64."""

import re
import struct
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from sblnet.captures import riff
from sblnet.captures.binary import copy_bytes, interleaved, write_samples
from sblnet.captures.coding import Coding
from sblnet.captures.options import IQ_OR_NOT, Options, option
from sblnet.captures.source import Blocks, Source

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_FORMAT_BYTES, _INFO_BYTES = 40, 2**16  # The most that is read of each.
_SDR_CHUNKS = {b"kiwi", b"auxi"}  # KiwiSDR's time stamps; the tuning of SpectraVue and its heirs.
_IQ = re.compile(r"(?<![a-z])i/?q(?![a-z])", re.I)
_RATE = re.compile(r"sample_rate=(\d+\.?\d*(?:e[-+]?\d+)?)")


def _format(chunk: bytes, order: str) -> tuple[Coding, int, int]:
    """The coding, the number of channels and the rate that a `fmt ` chunk gives."""
    if len(chunk) < 16:
        raise ValueError("the file is truncated or damaged: it has no format chunk")
    tag, channels, rate, _, frame, _ = struct.unpack_from(f"{order}HHIIHH", chunk)
    if tag == _EXTENSIBLE and len(chunk) >= 28:
        (tag,) = struct.unpack_from(f"{order}I", chunk, 24)
    # Samples of fewer bits than their container fill it from the top, so its scale is theirs.
    bits = 8 * frame / max(channels, 1)
    if bits not in {_PCM: (8, 16, 24, 32, 64), _FLOAT: (32, 64)}.get(tag, ()):
        raise ValueError(f"WAV format {tag} at {bits:g} bits is not read: only PCM and float are")
    kind = "f" if tag == _FLOAT else "u" if bits == 8 else "i"
    return Coding(kind, int(bits), order=order), channels, rate


def _info(chunk: bytes, order: str) -> Iterator[tuple[str, str]]:
    at = 4
    while chunk.startswith(b"INFO") and at + 8 <= len(chunk):
        name, count = struct.unpack_from(f"{order}4sI", chunk, at)
        text = chunk[at + 8 : at + 8 + count].rstrip(b"\0").decode(errors="replace")
        yield name.decode("latin-1"), text
        at += 8 + count + count % 2


def open_file(path: Path, options: Options) -> Source:
    metadata: dict[str, str] = {}
    extents, form, form_at, is_sdr = [], b"", 0, False
    with path.open("rb") as file:
        found = riff.Chunks(file, path.stat().st_size)
        order = found.order
        for name, first, count in found:
            is_sdr |= name in _SDR_CHUNKS
            if name == b"data":
                extents.append((first, count))
            elif name == b"fmt ":
                form, form_at = file.read(min(count, _FORMAT_BYTES)), first
            elif name == b"LIST":
                metadata.update(_info(file.read(min(count, _INFO_BYTES)), order))
    coding, channels, whole_rate = _format(form, order)

    comment = metadata.get("ICMT", "")
    marked = channels == 2 and bool(is_sdr or _IQ.search(f"{comment} {path.stem}"))
    if channels == 2 and not marked and not options.settles_pairs:
        raise ValueError(f"the file does not say what its two channels are. {IQ_OR_NOT}")
    rate = float(whole_rate) or None
    if (exact := _RATE.search(comment)) and _whole(float(exact[1])) == whole_rate:
        rate = float(exact[1])
    layout, source = interleaved(path, extents, coding, options, channels, marked)

    def rewrite(target: Path, blocks: Blocks, new_rate: float | None) -> None:
        # A copy gets true sizes, so that other programs read all of it too.
        (first, size), shift = layout.extents[-1], 0
        after = first + extents[-1][1] + extents[-1][1] % 2
        with target.open("wb") as file:
            if found.faults:
                before, rest = first - 8 - found.start, max(found.end - after, 0)
                head, data = riff.heads(before + rest, size, size // layout.stride, order)
                shift = file.write(head) - found.start
                copy_bytes(layout.path, found.start, before, file.write)
                file.write(data)
                copy_bytes(layout.path, first, size, file.write)
                file.write(bytes(size % 2))
                copy_bytes(layout.path, after, rest, file.write)
            else:
                copy_bytes(layout.path, 0, found.size, file.write)
            layout.patch(file, blocks, shift)
            if new_rate and new_rate != rate:
                file.seek(form_at + 4 + shift)
                file.write(_rates(new_rate, layout.stride, order))
                if new_rate != (whole := _whole(new_rate)):
                    warnings.warn(f"a WAV copy states its rate as {whole:,} Hz", stacklevel=2)

    return replace(source, sample_rate=rate, metadata=metadata, rewrite=rewrite)


def check(path: Path, like: Source) -> None:
    if like.sample_rate is None:
        raise ValueError(f"{path}: a WAV file needs a sample rate. Give {option('sample_rate')}")


def write(path: Path, blocks: Blocks, like: Source) -> None:
    """Complex samples take two channels. A comment marks them, and holds a fractional rate."""
    assert like.sample_rate
    coding = like.coding
    kind = "u" if coding.bits == 8 else "i"
    if coding.kind == "f" or not coding.scaled:
        coding = Coding.of(like.dtype)
    else:
        coding = Coding(kind, coding.bits, like.is_complex)
    form = struct.pack("<HH", _FLOAT if coding.kind == "f" else _PCM, 1 + like.is_complex)
    form += _rates(like.sample_rate, coding.size, "<")
    form += struct.pack("<HH", coding.size, coding.bits)
    chunks = _chunk(b"fmt ", form)
    notes = ["IQ"] * like.is_complex
    if like.sample_rate != _whole(like.sample_rate):
        notes.append(f"sample_rate={like.sample_rate!r}")
    if notes:
        chunks += _chunk(b"LIST", b"INFO" + _chunk(b"ICMT", " ".join(notes).encode() + b"\0"))

    size = like.length * coding.size
    head, data = riff.heads(len(chunks), size, like.length, "<")
    with path.open("wb") as file:
        file.write(head + chunks + data)
        write_samples(file, blocks, coding)
        file.write(bytes(size % 2))


def _whole(rate: float) -> int:
    return max(1, round(min(rate, riff.UNKNOWN)))


def _rates(rate: float, frame: int, order: str) -> bytes:
    return struct.pack(f"{order}II", _whole(rate), min(_whole(rate) * frame, riff.UNKNOWN))


def _chunk(name: bytes, body: bytes) -> bytes:
    return name + struct.pack("<I", len(body)) + body + bytes(len(body) % 2)
