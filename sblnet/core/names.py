"""Names as people type them: in any case, with or without hyphens and underscores."""

import re
from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from typing import Any, TypeVar

from sblnet.core.text import shown

Name = TypeVar("Name", bound=str)

# The field's other words for our names. Each counts only where its name is among the choices.
_ALIASES = {
    "gaussian": ("awgn", "wgn", "gauss", "white"),
    "gm": ("gmm", "gaussian-mixture"),
    "mixture": ("gm", "gmm", "gaussian-mixture"),
    "class-a": ("mca", "middleton", "middleton-class-a"),
    "cyclo": ("cyclostationary",),
    "coloured": ("colored",),
    "flat": ("awgn", "none"),
    "qpsk": ("4qam", "qam4", "4psk"),
    "8psk": ("psk8",),
    "16qam": ("qam16",),
    "64qam": ("qam64",),
    "d8psk": ("8dpsk",),
    "robust": ("robo",),
    "target_ber": ("target_per",),
    "--target_ber": ("--target_per",),
    "g3-cenelec-a": ("cenelec-a", "g3-plc-cenelec-a"),
    "g3-fcc": ("fcc", "g3-plc-fcc"),
}
# A dash counts where it is a sign or a range, as in "V-", "gain -3" and "1-2".
_SEPARATOR = re.compile(r"[\s_]|(?<=[^\W\d])[-‐-―](?=\w)|(?<=\w)[-‐-―](?=[^\W\d])")


def folded(name: object) -> str:
    """What all spellings of `name` share: "16-QAM" and "16qam" both give "16qam"."""
    return _SEPARATOR.sub("", str(name)).casefold()


def find_name(name: object, known: Iterable[Name]) -> Name | None:
    """The one of `known` that `name` spells or is an alias of; None if there is not just one."""
    if not isinstance(name, str):
        return None
    names = list(known)
    if name in names:
        return names[names.index(name)]
    typed = folded(name)
    found = [one for one in names if folded(one) == typed]
    found = found or [one for one in names if typed in map(folded, _ALIASES.get(one, ()))]
    return found[0] if len(found) == 1 else None


def check_name(kind: str, name: object, known: Iterable[Name]) -> Name:
    """The one of `known` that `name` means, or a ValueError that offers the nearest and all."""
    names = list(known)
    if (found := find_name(name, names)) is not None:
        return found
    near = get_close_matches(str(name)[:100].lower(), names, n=1)
    hint = f" Did you mean {near[0]!r}?" if near else ""
    choices = ", ".join(names) or "none"
    raise ValueError(f"unknown {kind} {shown(name)}.{hint} Choose from: {choices}")


def check_keys(kind: str, given: Mapping[Any, Any], known: Iterable[str]) -> dict[str, Any]:
    """`given` with each key spelled as in `known`, or a ValueError as from `check_name`."""
    names = list(known)
    checked: dict[str, Any] = {}
    for key, value in given.items():
        if (name := check_name(kind, key, names)) in checked:
            raise ValueError(f"the {kind} {name!r} comes twice, once as {key!r}")
        checked[name] = value
    return checked


def is_none(value: object) -> bool:
    """Whether `value` switches an option off: None, False, or such a word as "none" or "off"."""
    words = ("", "none", "null", "off", "no", "false")
    return value is None or value is False or (isinstance(value, str) and folded(value) in words)
