"""What it takes to build a receiver again: its class's keywords, and the values it was given."""

import functools
import inspect
import json
from collections.abc import Callable
from typing import Any

from sblnet.link.ofdm import Ofdm

OPTIONS = "_built_with"
"""The attribute in which a `RemembersOptions` keeps them."""


class RemembersOptions:
    """Keeps the arguments that follow the layout, so that a trained object can be built again."""

    def __init_subclass__(cls, **settings: Any) -> None:
        super().__init_subclass__(**settings)
        if "__init__" in vars(cls):
            cls.__init__ = _remembering(cls.__init__)  # type: ignore[method-assign]


def remembered(receiver: RemembersOptions) -> dict[str, Any] | None:
    """The arguments by name, defaults included; None unless the first was an `Ofdm`."""
    if OPTIONS not in vars(receiver):
        return {}
    arguments, named = vars(receiver)[OPTIONS]
    signature = inspect.signature(type(receiver))
    try:
        bound = signature.bind(*arguments, **named)
    except TypeError:
        return None
    bound.apply_defaults()
    options: dict[str, Any] = {}
    for key, value in bound.arguments.items():
        is_rest = signature.parameters[key].kind is inspect.Parameter.VAR_KEYWORD
        options |= value if is_rest else {key: value}
    layout = options.pop(next(iter(options))) if options else None
    return options if isinstance(layout, Ofdm) else None


def keywords(build: Callable[..., Any], skip: int = 0) -> dict[str, inspect.Parameter]:
    """The parameters of `build` that have a name, less the first `skip`."""
    parameters = list(inspect.signature(build).parameters.values())[skip:]
    return {x.name: x for x in parameters if x.kind in (x.POSITIONAL_OR_KEYWORD, x.KEYWORD_ONLY)}


def plain(value: Any) -> Any:
    """`value` as JSON gives it back, or `...` if JSON cannot hold it."""
    try:
        return json.loads(json.dumps(value, allow_nan=False))
    except (TypeError, ValueError):
        return ...


def _remembering(init: Callable[..., None]) -> Any:
    @functools.wraps(init)
    def wrapper(self: Any, *arguments: Any, **named: Any) -> None:
        vars(self).setdefault(OPTIONS, (arguments, named))  # The outermost call comes first.
        init(self, *arguments, **named)

    return wrapper
