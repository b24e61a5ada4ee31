"""`train`: from a recipe and its overrides to a run."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch

from sblnet.core.devices import resolve_device
from sblnet.core.terminal import any_encoding
from sblnet.training.folder import Run
from sblnet.training.limits import check_sizes
from sblnet.training.links import Link, link_defaults
from sblnet.training.recipe import load_recipe


@any_encoding()
def train(
    recipe: str | Path | Mapping[str, Any] | None = None,
    *,
    out: str | Path | None = None,
    device: str | torch.device = "cpu",
    fresh: bool = False,
    quiet: bool = False,
    **overrides: Any,
) -> Run:
    """Train or fine-tune a receiver. The same call resumes a run that was stopped.

    Args:
        recipe: a shipped recipe's name, a YAML file or a mapping. With `model`, it may be left out.
        out: the folder to save in and to resume from. Left out, it is one under runs/ that these
            settings and starting weights, and no others, always get.
        device: "cpu", "cuda", "cuda:1" or "auto".
        fresh: whether to replace the run that `out` holds.
        quiet: whether to print nothing.
        overrides: `seed`, or changes to a section of the recipe: `trainer={"max_steps": 20}`.
            `model` may also be anything that `receiver` takes as a name, or a `Receiver` with
            parameters. That object is trained on its own layout, and left in evaluation mode with
            the best weights.
    """
    loaded, target = load_recipe(recipe, overrides), resolve_device(device)
    check_sizes(loaded.data, loaded.optimizer.groups, loaded.validation.groups)
    receiver = loaded.model.build(loaded.data, loaded.seed)
    defaults = link_defaults(receiver, loaded.data)
    links = [
        Link(name, {**defaults, **settings}, loaded.validation.frames, loaded.seed)
        for name, settings in loaded.validation.links.items()
    ]
    from sblnet.training.fit import fit  # Lightning takes seconds, which a refusal need not wait.

    return fit(loaded, receiver, links, target, out, fresh=fresh, quiet=quiet)
