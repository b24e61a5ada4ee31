"""Write docs/reference.md from the docstrings of `sblnet.__all__`: python docs/reference.py"""

import inspect
import re
import textwrap
import typing
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import sblnet
from sblnet.sbl.em import Posterior, Problem
from sblnet.sbl.ep.rules import SymbolSteps
from sblnet.sbl.ep.state import SampleSummary, State, ToneSummary

PAGE = Path(__file__).with_name("reference.md")

# A name goes under the heading of the package that defines it.
HEADINGS = {
    "Receivers": ("receivers", "sbl"),
    "Links and noise": ("link", "noise"),
    "Evaluating": ("evaluation",),
    "Training": ("training",),
    "Captures": ("captures", "inspection", "cleaning"),
    "Packets": ("modem",),
}
GIVEN_TO_RULES = (Problem, Posterior, State, ToneSummary, SampleSummary, SymbolSteps)


def page() -> str:
    """The whole reference, as Markdown."""
    exported = [getattr(sblnet, name) for name in sorted(sblnet.__all__, key=str.lower)]
    groups = {heading: [] for heading in HEADINGS}
    for entry in exported:
        package = entry.__module__.split(".")[1]
        heading = next((key for key, packages in HEADINGS.items() if package in packages), "Other")
        groups.setdefault(heading, []).append(entry)
    groups["What calls return"] = sorted(_returned(exported), key=lambda kind: kind.__name__)
    groups["What rules are given"] = list(GIVEN_TO_RULES)
    groups = {heading: entries for heading, entries in groups.items() if entries}
    every = [entry for entries in groups.values() for entry in entries]
    links = {key: [_link(entry, every) for entry in entries] for key, entries in groups.items()}

    blocks = [
        "# Reference",
        "Written from the docstrings by `python docs/reference.py`.",
        "\n".join(f"- {heading}: {', '.join(names)}" for heading, names in links.items()),
    ]
    for heading, entries in groups.items():
        blocks.append(f"## {heading}")
        for entry in entries:
            blocks.append(f"### `{entry.__name__}`")
            if entry in exported:
                blocks.append(f"`sblnet.{entry.__name__}{_signature(entry)}`")
            blocks += _prose(entry)
            for name, member in _members(entry):
                call = "" if isinstance(member, property) else _signature(member)
                summary, *more = _prose(member)
                blocks += [f"**`.{name}{call}`** {summary}", *more]
    return "\n\n".join(blocks) + "\n"


def _link(entry: Any, among: list[Any]) -> str:
    """GitHub numbers the anchors of headings that differ only in case, as `receiver` does."""
    anchor = entry.__name__.lower()
    earlier = [x for x in among[: among.index(entry)] if x.__name__.lower() == anchor]
    return f"[`{entry.__name__}`](#{anchor}{f'-{len(earlier)}' if earlier else ''})"


def _members(entry: Any) -> Iterator[tuple[str, Any]]:
    """A class's own documented methods and properties. Lightning documents its hooks itself."""
    if not inspect.isclass(entry) or any("lightning" in x.__module__ for x in entry.__mro__):
        return
    for name, member in vars(entry).items():
        member = getattr(entry, name) if isinstance(member, classmethod) else member
        is_ours = inspect.isroutine(member) or isinstance(member, property)
        if is_ours and not name.startswith("_") and member.__doc__:
            yield name, member


def _returned(exported: list[Any]) -> set[type]:
    """Our classes that the exported names return, and those that their mappings hold."""
    calls = [x for entry in exported for x in (entry, *dict(_members(entry)).values())]
    hints = [inspect.signature(x).return_annotation for x in calls if inspect.isroutine(x)]
    found: set[type] = set()
    while hints:
        hint = hints.pop()
        hints += typing.get_args(hint)
        is_ours = inspect.isclass(hint) and hint.__module__.startswith("sblnet.")
        if is_ours and hint not in (*exported, *found):
            found.add(hint)
            fields = inspect.get_annotations(hint).values()
            hints += [x for x in fields if typing.get_origin(x) is dict]
    return found


def _signature(call: Any) -> str:
    """With no annotations, whose spelling depends on the versions of Python and torch."""
    parameters = [
        parameter.replace(annotation=parameter.empty)
        for name, parameter in inspect.signature(call).parameters.items()
        if name not in ("self", "args", "kwargs")  # The last two are nn.Module's, and unused.
    ]
    return str(inspect.Signature(parameters))


def _prose(entry: Any) -> list[str]:
    """The paragraphs of a docstring, its arguments and attributes as lists, and its example."""
    if not entry.__doc__:
        raise ValueError(f"{entry.__qualname__} is public, and needs a docstring")
    text, prompt, example = inspect.cleandoc(entry.__doc__).partition(">>> ")
    blocks = []
    for paragraph in re.split(r"\n\n(?=\S)", text.strip()):
        title, _, body = paragraph.partition(":\n")
        if title not in ("Args", "Attributes", "Returns", "Raises"):
            blocks.append(paragraph)
            continue
        items = [" ".join(x.split()) for x in re.split(r"\n(?=\S)", textwrap.dedent(body))]
        items = [re.sub(r"^([\w, ]+):", r"`\1`:", item) for item in items]
        listed = "\n".join(f"- {item}" for item in items)
        blocks += [listed] if title == "Args" else [f"{title}:", listed]
    return [*blocks, f"```pycon\n{prompt}{example}\n```"] if example else blocks


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8", newline="\n")
