"""Errors for names that a user mistyped."""

from collections.abc import Iterable
from difflib import get_close_matches


def check_name(kind: str, name: object, known: Iterable[str]) -> None:
    """Raise a ValueError that offers the nearest and all `known` names, unless `name` is one."""
    names = list(known)
    if name in names:
        return
    near = get_close_matches(str(name), names, n=1)
    hint = f" Did you mean {near[0]!r}?" if near else ""
    raise ValueError(f"unknown {kind} {name!r}.{hint} Choose from: {', '.join(names) or 'none'}")
