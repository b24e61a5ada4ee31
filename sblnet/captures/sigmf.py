"""SigMF, streamed: a .sigmf-meta file with its dataset, or a .sigmf archive of the two."""

import hashlib
import json
import re
import tarfile
from collections.abc import Callable, Iterable
from copy import deepcopy
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from sblnet.captures.binary import copy_bytes, interleaved
from sblnet.captures.coding import Coding
from sblnet.captures.limits import MAX_METADATA_BYTES, MAX_VARIABLES, check_number_of, check_size
from sblnet.captures.options import Options, checked_rate
from sblnet.captures.source import Blocks, Source
from sblnet.core.files import final_name
from sblnet.core.formats import check_version
from sblnet.core.options import check_count

META, DATA, ARCHIVE = ".sigmf-meta", ".sigmf-data", ".sigmf"
_VERSION, _START = "1.2.0", "core:sample_start"
_NON_CONFORMING = ("core:dataset", "core:header_bytes", "core:trailing_bytes", "core:metadata_only")


def open_file(path: Path, options: Options) -> Source:
    is_archive = path.suffix.lower() == ARCHIVE
    meta, data, first, size = _find_in_archive(path) if is_archive else _find_pair(path)
    fields = meta["global"]
    coding = Coding.parse(fields.get("core:datatype"))
    channels = _count(fields, "core:num_channels", 1)
    extents = _extents(meta, first, size, channels * coding.size)
    layout, source = interleaved(data, extents, coding, options, channels)
    rate = None if options.sample_rate else fields.get("core:sample_rate")

    def verify() -> None:
        stated = fields.get("core:sha512")
        if stated and str(stated).lower() != _checksum(data, first, size):
            raise ValueError(
                "the dataset does not match its checksum: it is truncated, or was changed. "
                "Remove core:sha512 from the metadata to read it all the same"
            )

    def rewrite(target: Path, blocks: Blocks, new_rate: float | None) -> None:
        pieces = (frames for _, frames in layout.replaced(blocks))
        _save(target, _conforming(meta, coding, new_rate), source.length * layout.stride, pieces)

    return replace(
        source,
        sample_rate=None if rate is None else checked_rate(rate),
        metadata=deepcopy(meta),
        rewrite=rewrite,
        verify=verify,
    )


def write(path: Path, blocks: Blocks, like: Source) -> None:
    coding = like.coding
    if not coding.scaled or coding.bits not in ((32, 64) if coding.kind == "f" else (8, 16, 32)):
        coding = Coding.of(like.dtype)
    meta = _conforming({"global": {}}, coding, like.sample_rate)
    _save(path, meta, like.length * coding.size, coding.encode(blocks))


def _parse(read: Callable[[], bytes], size: int) -> dict[str, Any]:
    check_size("the metadata", size, MAX_METADATA_BYTES, "Split the recording")
    try:
        meta = json.loads(read())
    except RecursionError:
        raise ValueError("the metadata is nested too deeply") from None
    except ValueError as error:
        raise ValueError(f"the metadata is not JSON, or is truncated: {error}") from None
    if not isinstance(meta, dict) or not isinstance(meta.get("global"), dict):
        raise ValueError("the metadata has no 'global' object")
    for key in ("captures", "annotations"):
        items = meta.get(key, [])
        if not isinstance(items, list) or not all(isinstance(item, dict) for item in items):
            raise ValueError(f"{key!r} in the metadata must be a list of objects")
    major = str(meta["global"].get("core:version", "")).lstrip("v").partition(".")[0]
    if major.isdecimal():
        check_version("the SigMF metadata", max(int(major), 1), 1)
    return meta


def _find_pair(path: Path) -> tuple[dict[str, Any], Path, int, int]:
    """The metadata, and the file, first byte and size of the dataset."""
    described = path.with_suffix(META)
    if not described.is_file():
        raise FileNotFoundError(f"{path}: its metadata, {described.name}, is missing")
    meta = _parse(described.read_bytes, described.stat().st_size)
    name = str(meta["global"].get("core:dataset", path.with_suffix(DATA).name))
    if Path(name).name != name:
        raise ValueError(f"core:dataset must name a file in the same folder, not {name!r}")
    if not (data := path.with_name(name)).is_file():
        raise FileNotFoundError(f"{path}: its dataset, {name}, is missing")
    return meta, data, 0, data.stat().st_size


def _find_in_archive(path: Path) -> tuple[dict[str, Any], Path, int, int]:
    """As `_find_pair`. Nothing is extracted: the dataset is read where it lies."""
    try:
        with tarfile.open(path, "r:") as archive:
            members = list(islice(archive, MAX_VARIABLES + 1))
            check_number_of("files in an archive", len(members), MAX_VARIABLES)
            files = [m for m in members if m.isfile() and not Path(m.name).name.startswith("._")]
            metas, datas = ([m for m in files if m.name.endswith(end)] for end in (META, DATA))
            if len(metas) != 1 or len(datas) != 1 or datas[0].issparse():
                raise ValueError(
                    f"the archive has {len(metas)} metadata files and {len(datas)} datasets, not "
                    "one whole recording. Unpack it with tar, and name a recording"
                )
            file = archive.extractfile(metas[0])
            assert file
            return _parse(file.read, metas[0].size), path, datas[0].offset_data, datas[0].size
    except tarfile.TarError as error:
        raise ValueError(
            f"this is not an uncompressed tar file, or is truncated: {error}"
        ) from None


def _count(fields: dict[str, Any], key: str, default: int = 0) -> int:
    return check_count(key, fields.get(key, default))


def _extents(meta: dict[str, Any], first: int, size: int, stride: int) -> list[tuple[int, int]]:
    """The runs of samples between the header bytes of the captures and the trailing bytes."""
    offset = _count(meta["global"], "core:offset")
    end = first + size - _count(meta["global"], "core:trailing_bytes")
    extents, at, done = [], first, 0
    for capture in meta.get("captures", []):
        if header := _count(capture, "core:header_bytes"):
            count = max(0, _count(capture, _START) - offset - done)
            extents.append((at, count * stride))
            at, done = at + count * stride + header, done + count
    if at > end:
        raise ValueError("the dataset is truncated: it is shorter than its headers and captures")
    length = done + (end - at) // max(stride, 1)
    # Writers differ on whether indices count from core:offset; only what neither allows is refused.
    for item in meta.get("captures", []) + meta.get("annotations", []):
        if (start := _count(item, _START)) > offset + length and length:
            raise ValueError(
                f"the dataset is truncated: it has {length:,} samples, "
                f"but the metadata describes sample {start:,}"
            )
    return [*extents, (at, end - at)]


def _checksum(path: Path, first: int, size: int) -> str:
    digest = hashlib.sha512()
    copy_bytes(path, first, size, digest.update)
    return digest.hexdigest()


def _conforming(meta: dict[str, Any], coding: Coding, rate: float | None) -> dict[str, Any]:
    """`meta` for a .sigmf-data file, in which the specification allows nothing but samples."""

    def kept(fields: dict[str, Any]) -> dict[str, Any]:
        return {key: value for key, value in fields.items() if key not in _NON_CONFORMING}

    fields = kept(meta["global"]) | {"core:datatype": coding.datatype}
    if not re.match(r"\d+\.\d+\.\d", str(fields.get("core:version"))):
        fields["core:version"] = _VERSION
    if rate:
        fields["core:sample_rate"] = rate
    lists = {"captures": meta.get("captures") or [{}], "annotations": meta.get("annotations", [])}
    for key, items in lists.items():
        items = [{_START: 0} | kept(item) for item in items]
        lists[key] = sorted(items, key=lambda item: item[_START])
    return meta | {"global": fields} | lists


def _save(path: Path, meta: dict[str, Any], size: int, pieces: Iterable[np.ndarray]) -> None:
    """Write a recording whose dataset is `pieces`, of `size` bytes in all."""
    is_archive = path.suffix.lower() == ARCHIVE
    stem = final_name(path).removesuffix(path.suffix)
    digest = hashlib.sha512()
    with (path if is_archive else path.with_suffix(DATA)).open("wb") as file:
        file.write(_member(f"{stem}/{stem}{DATA}", size) if is_archive else b"")
        for piece in map(np.ndarray.tobytes, pieces):
            digest.update(piece)
            file.write(piece)
    meta["global"]["core:sha512"] = digest.hexdigest()
    text = json.dumps(meta, indent=4).encode() + b"\n"
    if not is_archive:
        path.write_bytes(text)
        return
    with path.open("ab") as file:
        file.write(bytes(-size % tarfile.BLOCKSIZE) + _member(f"{stem}/{stem}{META}", len(text)))
        file.write(text + bytes(-len(text) % tarfile.BLOCKSIZE + 2 * tarfile.BLOCKSIZE))


def _member(name: str, size: int) -> bytes:
    member = tarfile.TarInfo(name)
    member.size = size
    return member.tobuf()
