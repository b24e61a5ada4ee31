"""Users' text on its way out, where it must stay text."""

import reprlib

_BRIEF = reprlib.Repr()
_BRIEF.maxstring = _BRIEF.maxother = 80
_BRIEF.maxlevel = 2


def shown(value: object) -> str:
    """`value` for an error message: its `repr`, with the middle left out if it is long."""
    return _BRIEF.repr(value)
