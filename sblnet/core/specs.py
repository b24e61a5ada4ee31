"""Models that a recipe describes by a mapping."""

import dataclasses
import math
from collections.abc import Iterable, Mapping
from typing import Any, ClassVar, TypeVar

from sblnet.core.names import check_keys, check_name, find_name
from sblnet.core.options import check_count, check_number


@dataclasses.dataclass(frozen=True)
class Model:
    """A frozen set of parameters, named in a recipe by its `kind`."""

    kind: ClassVar[str]

    def spec(self) -> dict[str, Any]:
        """The mapping of plain JSON values that builds this model again."""
        fields = stored_fields(self)
        kind = getattr(self, "kind", type(self).__qualname__)
        return {"kind": kind, **{name: _plain(value) for name, value in fields.items()}}

    def _keep(self, name: str, value: object) -> None:
        object.__setattr__(self, name, value)

    def _name(self, name: str, known: Iterable[str]) -> None:
        """Check that the field `name` is one of `known`, and keep it in that spelling."""
        self._keep(name, check_name(f"{self.kind} {name}", getattr(self, name), known))

    def _number(
        self, name: str, low: float, high: float = math.inf, strict: bool = False, unit: str = ""
    ) -> None:
        """Check the field `name` as `check_number` does, and keep it as a float."""
        label = f"{self.kind} {name}"
        self._keep(name, check_number(label, getattr(self, name), low, high, strict, unit))

    def _whole(self, name: str, low: int, high: float = math.inf) -> None:
        """Check that the field `name` is a whole number from `low` to `high`."""
        self._keep(name, check_count(f"{self.kind} {name}", getattr(self, name), low, high))

    def _numbers(
        self,
        name: str,
        low: float,
        high: float = math.inf,
        strict: bool = False,
        like: str | None = None,
        unit: str = "",
    ) -> None:
        """Check a list of numbers, as long as the field `like` if given, and keep it as a tuple."""
        label, values = f"{self.kind} {name}", getattr(self, name)
        values = listed(label, values)
        values = tuple(check_number(label, x, low, high, strict, unit) for x in values)
        if like is not None and len(values) != len(getattr(self, like)):
            raise ValueError(
                f"{self.kind} has {len(values)} {name} for {len(getattr(self, like))} {like}"
            )
        self._keep(name, values)


ADDED = {"added": True}
"""The metadata of a field that stored runs may lack. At its default it is left out of records, so
that a folder from before the field existed still matches its settings, and resumes."""


def stored_fields(value: Any) -> dict[str, Any]:
    """The fields of a dataclass by name, less the `ADDED` ones that are at their default."""
    return {
        field.name: getattr(value, field.name)
        for field in dataclasses.fields(value)
        if not (field.metadata == ADDED and getattr(value, field.name) == field.default)
    }


M = TypeVar("M", bound=Model)


def from_spec(what: str, spec: Mapping[str, Any], kinds: Mapping[str, type[M]]) -> M:
    """Build the one of `kinds` that `spec` names by "kind"; its other keys are the parameters."""
    parameters = {find_name(key, ["kind"]) or key: value for key, value in spec.items()}
    if "kind" not in parameters:
        raise ValueError(f"a {what} mapping needs the key 'kind', one of: {', '.join(kinds)}")
    kind = check_name(f"{what} kind", parameters.pop("kind"), kinds)
    fields = {field.name: field for field in dataclasses.fields(kinds[kind])}
    parameters = check_keys(f"{kind} {what} key", parameters, fields)
    for name, field in fields.items():
        if field.default is field.default_factory is dataclasses.MISSING and name not in parameters:
            raise ValueError(f"{kind} {what} needs the key {name!r}")
    return kinds[kind](**parameters)


def listed(name: str, values: Any) -> list[Any]:
    """`values` as a list, or a ValueError if they are not a sequence with something in it."""
    is_list = isinstance(values, Iterable) and not isinstance(values, str | Mapping)
    if not (items := list(values) if is_list else []):
        raise ValueError(f"{name} must be a list of one or more values, not {values!r}")
    return items


def _plain(value: Any) -> Any:
    if isinstance(value, Model):
        return value.spec()
    if isinstance(value, tuple | list):
        return [_plain(item) for item in value]
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, complex):
        return str(value) if value.imag else value.real
    return value
