"""YAML as people write it: in any encoding, less the traps of version 1.1, of bounded size."""

import re
from typing import Any, NamedTuple

import yaml

from sblnet.core import limits
from sblnet.core.names import find_name
from sblnet.core.text import shown

_TAG = "tag:yaml.org,2002:"
# Their values are text as written, even 1.10, 007 and off.
_TEXT_KEYS = ("label", "title", "variable", "digest")


def parse_yaml(text: str | bytes) -> Any:
    """Plain data from YAML, or a ValueError.

    1e-4 is a number, 010 is ten and none is null. Ranges such as 2:10:1, dates and keys are text,
    and no key may come twice. The size, the nesting and what aliases repeat are held to `limits`.
    """
    if len(text) > limits.RECIPE_BYTES:
        raise ValueError(f"it is over the limit of {limits.RECIPE_BYTES // 2**10} KiB for a recipe")
    text = text if isinstance(text, str) else _decoded(text)
    # Web pages give no-break spaces, and PyYAML takes a tab for an error even after a colon.
    text = re.sub(r"(?<=[^\t\r\n ]) ?\t+", " ", text.replace("\xa0", " "))
    try:
        return yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        line = f" at line {error.problem_mark.line + 1}" if error.problem_mark else ""
        problem = "indent with spaces, not tabs" if r"'\t'" in str(error.problem) else error.problem
        raise ValueError(f"invalid YAML{line}: {problem}") from None
    except yaml.YAMLError:
        raise ValueError("invalid YAML: it is not text") from None
    except (LookupError, AttributeError, TypeError, OverflowError):
        raise ValueError("invalid YAML: a value does not suit its tag or escape") from None


def _decoded(data: bytes) -> str:
    """Text from UTF-8, -16 or -32, with or without a mark, or else from Windows' code page."""
    # The first character is ASCII or the mark, so its zeros tell the width and the byte order.
    for start, encoding in (
        (rb"\0\0", "utf-32-be"),
        (rb"..\0\0", "utf-32-le"),
        (rb"\0|\xfe\xff", "utf-16-be"),
        (rb".\0|\xff\xfe", "utf-16-le"),
    ):
        if re.match(start, data, re.DOTALL):
            return data.decode(encoding, "replace")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        return data.removeprefix(b"\xef\xbb\xbf").decode("cp1252", "replace")


class _Size(NamedTuple):
    """Of a node, with its aliases written out."""

    values: int
    characters: int
    depth: int


class _Loader(yaml.SafeLoader):
    def __init__(self, text: str) -> None:
        super().__init__(text)
        self.sizes: dict[yaml.Node, _Size] = {}
        self.values = self.characters = self.depth = 0

    def resolve(self, kind: Any, value: Any, implicit: Any) -> str:
        tag = super().resolve(kind, value, implicit)
        if kind is yaml.ScalarNode and implicit[0]:
            if re.fullmatch(r"[-+]?((\d+(\.\d*)?|\.\d+)[eE][-+]?\d+|\.\d+)", value, re.ASCII):
                return _TAG + "float"
            if re.fullmatch(r"[-+]?[0-9]+", value):
                return _TAG + "int"
            if value.lower() == "none":
                return _TAG + "null"
            # YAML 1.1 would read a range as a number in base 60.
            if ":" in value or tag in (_TAG + "timestamp", _TAG + "value"):
                return _TAG + "str"
        return tag

    def compose_node(self, parent: Any, index: Any) -> Any:
        """The next node, counted as it is read, so that the work ends at the first excess."""
        values, characters = self.values, self.characters
        is_alias = self.check_event(yaml.AliasEvent)
        self.depth += 1
        self._check_limits(self.depth)
        node: Any = super().compose_node(parent, index)
        self.depth -= 1
        if not is_alias:
            self.values += 1
            self.characters += len(node.value) * isinstance(node, yaml.ScalarNode)
            depth = 1 + max((self.sizes[child].depth for child in _children(node)), default=0)
            self.sizes[node] = _Size(self.values - values, self.characters - characters, depth)
        elif node in self.sizes:
            self.values += self.sizes[node].values
            self.characters += self.sizes[node].characters
        else:
            raise yaml.MarkedYAMLError(problem="an alias is inside its own anchor")
        self._check_limits(self.depth + self.sizes[node].depth)
        return node

    def compose_mapping_node(self, anchor: Any) -> yaml.MappingNode:
        node = super().compose_mapping_node(anchor)
        seen = set()
        for key, value in node.value:
            if not isinstance(key, yaml.ScalarNode) or key.tag == _TAG + "merge":
                continue
            if key.value in seen:
                problem = f"the key {shown(key.value)} comes twice"
                raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
            seen.add(key.value)
            key.tag = _TAG + "str"
            is_text = isinstance(value, yaml.ScalarNode) and find_name(key.value, _TEXT_KEYS)
            if is_text and (value.tag != _TAG + "null" or value.value.lower() == "none"):
                value.tag = _TAG + "str"
        return node

    def _check_limits(self, depth: int) -> None:
        if depth > limits.NESTING:
            raise ValueError(f"it is nested deeper than the limit of {limits.NESTING} levels")
        if self.values > limits.RECIPE_VALUES or self.characters > limits.RECIPE_BYTES:
            raise ValueError(
                f"with its aliases written out, it is over the limit of {limits.RECIPE_VALUES:,} "
                f"values or {limits.RECIPE_BYTES // 2**10} KiB"
            )

    def whole_number(self, node: yaml.ScalarNode) -> int:
        """Leading zeros do not make a number octal."""
        digits = node.value.replace("_", "")
        if len(digits) > 100 or not re.fullmatch(r"[-+]?(\d+|0b[01]+|0x[\da-fA-F]+)", digits):
            problem = f"{shown(node.value)} is no usable number"
            raise yaml.MarkedYAMLError(problem=problem, problem_mark=node.start_mark)
        return int(digits, 10 if digits.lstrip("-+").isdigit() else 0)

    def text(self, node: yaml.ScalarNode) -> str:
        """JSON escapes a character past U+FFFF as two halves, which are joined here."""
        halves = self.construct_yaml_str(node).encode("utf-16", "surrogatepass")
        return halves.decode("utf-16", "replace")


_Loader.add_constructor(_TAG + "int", _Loader.whole_number)
_Loader.add_constructor(_TAG + "str", _Loader.text)


def _children(node: yaml.Node) -> list[yaml.Node]:
    if isinstance(node, yaml.MappingNode):
        return [child for pair in node.value for child in pair]
    return node.value if isinstance(node, yaml.SequenceNode) else []
