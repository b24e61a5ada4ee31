"""A learned receiver as a LightningModule."""

import math
from typing import Any

import lightning
import torch
from torch import Tensor

from sblnet.receivers.learned import Learned
from sblnet.receivers.weights import HEADER_KEY, Weights
from sblnet.training.data import Group
from sblnet.training.loss import LOSSES, over_layers
from sblnet.training.recipe import Recipe
from sblnet.training.validation import Link, Scores, score

_MOST_SKIPS_IN_A_ROW = 20
_LEAST_WARMUP = 20


class Trainee(lightning.LightningModule):
    """Trains the `network` of `receiver`, over every layout that the data bring.

    Attributes:
        scores: the latest validation, in the first process; the others do not validate.
        validation_loss: its loss, in every process.
        gradient_norm: that of the latest step, before clipping.
        skipped: how many steps changed nothing because their gradient was not finite.
    """

    def __init__(self, receiver: Learned, recipe: Recipe, links: list[Link]) -> None:
        super().__init__()
        self.receiver, self.recipe, self.links = receiver, recipe, links
        self.loss = LOSSES[recipe.loss]
        self.scores: Scores | None = None
        self.validation_loss = self.gradient_norm = math.nan
        self.skipped = self._skipped_in_a_row = 0
        self._validated_at = -1

    def training_step(self, groups: list[Group]) -> Tensor:
        loss = torch.stack([self._loss_of(group) for group in groups]).mean()
        self.log("train/loss", loss)
        if self.trainer.world_size > 1:
            # DDP waits for a gradient of every parameter, and a last layer may not use all its own.
            loss = loss + 0 * sum(parameter.sum() for parameter in self.parameters())
        return loss

    def _loss_of(self, group: Group) -> Tensor:
        skip = int(self.recipe.optimizer.free_layers * self.receiver.architecture["layers"])
        if group.scenario.code is not None:  # A decoder in the loop reads every layer's output.
            skip = 0
        layers = group.by_layer(self.receiver, skip)
        return over_layers(self.loss, layers, group.batch)

    def on_before_optimizer_step(self, optimizer: torch.optim.Optimizer) -> None:
        gradients = [x.grad for x in self.parameters() if x.grad is not None]
        self.gradient_norm = float(torch.nn.utils.get_total_norm(gradients))
        if math.isfinite(self.gradient_norm):
            self._skipped_in_a_row = 0
            return
        optimizer.zero_grad(set_to_none=True)  # Adam leaves alone whatever has no gradient.
        self.skipped += 1
        self._skipped_in_a_row += 1
        if self._skipped_in_a_row == _MOST_SKIPS_IN_A_ROW:
            raise ValueError(
                f"training has diverged: the gradient was not finite for {_MOST_SKIPS_IN_A_ROW} "
                f"steps up to step {self.global_step + 1}; try a lower optimizer.learning_rate"
            )

    def on_train_batch_end(self, outputs: Any, batch: Any, batch_idx: int) -> None:
        trainer = self.trainer
        last_epoch = trainer.current_epoch + 1 == trainer.max_epochs
        last_batch = last_epoch and batch_idx + 1 == trainer.num_training_batches
        if last_batch or self.global_step >= trainer.max_steps:
            trainer.should_stop = True  # Lightning then validates, whether it is due or not.

    def validation_step(self, groups: list[Group]) -> None:
        if self.trainer.is_global_zero:
            self.scores = score(self.receiver, self.loss, groups, self.links)
        loss = self.scores.loss if self.scores else math.nan
        self.validation_loss = self.trainer.strategy.broadcast(loss)
        self._validated_at = self.global_step
        self.log("validation/loss", self.validation_loss, batch_size=1, sync_dist=True)

    def configure_optimizers(self) -> Any:
        settings, steps = self.recipe.optimizer, self.trainer.max_steps
        # Adam's first steps move every weight by the full rate, and a short run may not recover.
        warmup = max(math.ceil(settings.warmup * steps), min(_LEAST_WARMUP, steps // 2))

        def share_of_peak(step: int) -> float:
            if step < warmup:
                return (step + 1) / warmup
            fall = math.cos(math.pi * (step - warmup) / max(steps - warmup, 1))
            return settings.final + (1 - settings.final) * (1 + fall) / 2

        adam = torch.optim.Adam(self.parameters(), settings.learning_rate, foreach=True)
        schedule = torch.optim.lr_scheduler.LambdaLR(adam, share_of_peak)
        return {"optimizer": adam, "lr_scheduler": {"scheduler": schedule, "interval": "step"}}

    def weights(self) -> Weights:
        """The network as it is now, with its recipe, and its figures if it was just validated."""
        receiver = self.receiver
        figures: dict[str, float] = {"step": self.global_step, "skipped steps": self.skipped}
        if self.scores and self._validated_at == self.global_step:
            figures["validation loss"] = self.scores.loss
            rates = self.scores.link_ber().get(receiver.name, {})
            figures |= {f"BER of {point}": ber for point, ber in rates.items()}
        tensors = receiver.network.state_dict()
        return Weights(receiver.name, receiver.architecture, tensors, self.recipe.plain(), figures)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint[HEADER_KEY] = self.weights().header()
        checkpoint["skipped_steps"] = self.skipped

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self.skipped = checkpoint["skipped_steps"]
