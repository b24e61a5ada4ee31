"""Users' own classes and functions by import path: "my_rule.py:MyRule" or "package.module:Name"."""

import hashlib
import re
import sys
import traceback
from importlib import import_module, invalidate_caches
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType
from typing import Any

_DOTTED = r"[^\W\d]\w*(?:\.[^\W\d]\w*)*"
_PATH = re.compile(rf"(.+\.py|{_DOTTED}):({_DOTTED})|({_DOTTED})\.([^\W\d]\w*)|.+\.py")

_sources: dict[Path, bytes] = {}  # What each file held when it was run here.


def is_import_path(text: object) -> bool:
    """Whether `text` has the form of one. A dot may stand for the colon after a module."""
    return isinstance(text, str) and _PATH.fullmatch(text) is not None


def import_object(path: str) -> Any:
    """What `path` names, or a ValueError that says why not. This runs the module's code.

    A module is also looked for in the working folder.
    """
    if path.endswith(".py") or not (match := _PATH.fullmatch(path)):
        raise ValueError(f"{path} names no class or function: write it as FILE.py:NAME")
    place, name = match[1] or match[3], match[2] or match[4]
    is_file = place.endswith(".py")
    if is_file and not Path(place).expanduser().is_file():
        raise ValueError(f"cannot import {path}: there is no file {place}")
    try:
        found = module = _run_file(Path(place)) if is_file else _import(place)
    except Exception as error:
        raise ValueError(f"cannot import {path}: {_cause(error)}") from error
    for part in name.split("."):
        if not hasattr(found, part):
            own = [
                key
                for key, value in vars(module).items()
                if getattr(value, "__module__", None) == module.__name__
            ]
            raise ValueError(
                f"cannot import {path}: {place} has no {name!r}. "
                f"It defines: {', '.join(own) or 'nothing'}"
            )
        found = getattr(found, part)
    return found


def import_path_of(kind: type) -> str | None:
    """The path by which `import_object` finds a class; None for one inside a function."""
    if "<locals>" in kind.__qualname__:
        return None
    module = sys.modules.get(kind.__module__)
    file = getattr(module, "__file__", None) or ""
    is_alone = file.endswith(".py") and not getattr(module, "__package__", None)
    return f"{Path(file).resolve() if is_alone else kind.__module__}:{kind.__qualname__}"


def imported_from(file: Path) -> ModuleType | None:
    """The module, or the running script, that came from `file`."""
    file = file.expanduser().resolve()
    for name in ("__main__", file.stem, _spare_name(file)):
        origin = getattr(sys.modules.get(name), "__file__", None)
        if origin and Path(origin).resolve() == file:
            return sys.modules[name]
    return None


def _import(name: str) -> ModuleType:
    _search(Path.cwd())
    return import_module(name)


def _run_file(file: Path) -> ModuleType:
    """The module of `file`, run again if it has been edited since it was last run here."""
    file = file.expanduser().resolve()
    source, known = file.read_bytes(), imported_from(file)
    if known and _sources.get(file, source) == source:
        return known
    _search(file.parent)  # For the files beside it, and for spawned processes.
    name = known.__name__ if known else file.stem if _is_free(file) else _spare_name(file)
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = str(file)
    try:
        exec(compile(source, file, "exec", dont_inherit=True), vars(module))
    except BaseException:
        del sys.modules[name]
        raise
    _sources[file] = source
    return module


def _is_free(file: Path) -> bool:
    """Whether the file can have its own name without hiding another module."""
    if file.stem in sys.modules or not file.stem.isidentifier():
        return False
    spec = find_spec(file.stem)
    return spec is None or spec.origin == str(file)


def _spare_name(file: Path) -> str:
    return f"_sblnet_{hashlib.sha256(bytes(file)).hexdigest()[:12]}"


def _search(folder: Path) -> None:
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
    invalidate_caches()


def _cause(error: Exception) -> str:
    frames = traceback.extract_tb(error.__traceback__)
    top = [frame for frame in frames if frame.name == "<module>"]
    where = f" ({Path(top[0].filename).name}, line {top[0].lineno})" if top else ""
    return f"{type(error).__name__}: {error}{where}"
