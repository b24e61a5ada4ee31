"""`sblnet train`: train or fine-tune an unfolded receiver."""

from sblnet.cli.recipe_options import read_value, recipe_parser, split_overrides

_DESCRIPTION = "Train an unfolded receiver, or fine-tune one on a noise recording."
_KEYS = """recipe keys, each set by --KEY VALUE:
  seed
  model.       name, weights, layers, hidden
  data.        noise, snr_db, layouts, channels, symbols, frames and the others of the recipe
  optimizer.   loss, free_layers, groups, learning_rate, warmup, final
  validation.  groups, links, frames
  trainer.     any argument of Lightning's Trainer

examples:
  sblnet train unfolded --trainer.max_steps 20
  sblnet train finetune --data.noise recording.wav --out runs/my-line
  sblnet train unfolded --trainer.devices 2 --trainer.strategy ddp

The same command resumes a run that was stopped."""


def main(argv: list[str]) -> None:
    """Run a recipe with the overrides that `argv` gives."""
    arguments, written = split_overrides(argv)
    options = vars(recipe_parser("train", _DESCRIPTION, _KEYS).parse_args(arguments))
    overrides = {key: read_value(key, text) for key, text in written}
    from sblnet.training.run import train

    train(**options, **overrides)
