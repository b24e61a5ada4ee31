"""Output folders that one run holds at a time, and that only the same experiment may resume."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

ELSEWHERE = "Choose another folder with --out"


@contextmanager
def hold(folder: Path, record: str, owner: str) -> Iterator[None]:
    """Lock a folder that is new, empty, or marked as an `owner`'s by the file named `record`."""
    if folder.exists() and not folder.is_dir():
        raise NotADirectoryError(f"{folder} is a file. {ELSEWHERE}")
    if not (folder / record).exists() and (foreign := sorted(folder.glob("[!.]*"))):
        raise FileExistsError(
            f"{folder} holds files that are not a {owner}'s, such as {foreign[0].name}. {ELSEWHERE}"
        )
    folder.mkdir(parents=True, exist_ok=True)
    try:
        lock = FileLock(folder / ".lock").acquire(timeout=0)
    except Timeout:
        raise FileExistsError(f"another {owner} is running in {folder}") from None
    with lock:
        for left_by_a_kill in folder.glob(".*.partial.*"):
            left_by_a_kill.unlink()
        yield


def check_same(folder: Path, stored: dict[str, Any], settings: dict[str, Any]) -> None:
    """Raise a FileExistsError that names a difference, unless `settings` are the `stored` ones."""
    if difference := _difference(stored, settings):
        raise FileExistsError(
            f"{folder} holds a different experiment ({difference}). "
            f"{ELSEWHERE}, or replace it with --fresh"
        )


def _difference(old: Any, new: Any, where: str = "") -> str | None:
    """The first place at which two nests of mappings differ, in words."""
    if old == new:
        return None
    if not (isinstance(old, dict) and isinstance(new, dict)):
        values = f"{old} there and {new} here"
        return f"{where} is {values}" if len(values) < 80 else f"{where} differs"
    key = next(key for key in (*old, *new) if old.get(key, ...) != new.get(key, ...))
    place = f"{where}.{key}" if where else key
    if key in old and key in new:
        return _difference(old[key], new[key], place)
    return f"it has {'' if key in old else 'no '}{place}"
