"""`sblnet train`: train or fine-tune a receiver."""

from sblnet.cli.recipe_options import read_value, recipe_parser, split_overrides
from sblnet.core.names import find_name
from sblnet.core.recipes import find_recipe, is_file, read_recipe

_DESCRIPTION = (
    "Train a receiver, or fine-tune one on a noise recording.\n"
    "In place of a recipe, name a rule or a receiver of your own as FILE.py:CLASS."
)
_KEYS = """recipe keys, each set by --KEY VALUE:
  seed
  model.       name, weights, layers, hidden, shared, and the options of your own class
  data.        noise, snr_db, layouts, channels, symbols, frames and the others of the recipe
  optimizer.   loss, free_layers, groups, learning_rate, warmup, final, name, options
  validation.  groups, links, frames
  trainer.     any argument of Lightning's Trainer

examples:
  sblnet train unfolded --trainer.max_steps 20
  sblnet train finetune --data.noise recording.wav --out runs/my-line
  sblnet train my_rule.py:MyRule --model.layers 4 --out runs/mine
  sblnet train unfolded --trainer.devices 2 --trainer.strategy ddp

The same command resumes a run that was stopped."""


def main(argv: list[str]) -> None:
    """Run a recipe with the overrides that `argv` gives."""
    arguments, written = split_overrides(argv)
    has_model = any(find_name(key, ["model", "model.name"]) for key, _ in written)
    parser = recipe_parser("train", _DESCRIPTION, _KEYS, needs_recipe=not has_model)
    options = vars(parser.parse_args(arguments))
    overrides = {key: read_value(key, text) for key, text in written}
    recipe = str(options.get("recipe"))
    if is_file(recipe) and not recipe.endswith(".py"):
        read_recipe(find_recipe("train", recipe))  # Refused before torch is imported.
    from sblnet.training.run import train

    train(**options, **overrides)
