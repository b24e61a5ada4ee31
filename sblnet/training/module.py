"""Any receiver with parameters as a LightningModule."""

import math
from collections.abc import Callable
from typing import Any

import lightning
import torch
from torch import Tensor

from sblnet.core.global_seed import seeded
from sblnet.core.names import check_keys
from sblnet.receivers.base import Receiver
from sblnet.receivers.custom import architecture_of, name_of, network_of
from sblnet.receivers.learned import Learned
from sblnet.receivers.weights import HEADER_KEY, PREFIX_KEY, Weights, tensors_of
from sblnet.training.checks import check_layouts, check_parameters, check_step
from sblnet.training.data import Stream
from sblnet.training.group import Group
from sblnet.training.links import Link
from sblnet.training.loss import Loss, over_layers
from sblnet.training.optimizer import Optimizer
from sblnet.training.trainer import check_precision
from sblnet.training.validation import Scores, score

_MOST_SKIPS_IN_A_ROW = 20
_SETTINGS = ("learning_rate", "warmup", "final", "free_layers", "options")


class TrainingModule(lightning.LightningModule):
    """Trains `receiver` in place on `TrainingData`, under any Lightning `Trainer`.

    It logs `train/loss`, `validation/loss` and `validation/ber`. `restore` reads its checkpoints.

    Args:
        receiver: any `Receiver` with parameters.
        loss: "effective-snr", "cross-entropy", "residual-noise", or a function of a `Detection`
            and its `Batch` that gives one value, or one for each frame.
        optimizer: the name of a class in `torch.optim`, or a callable (parameters, lr=).
        settings: `learning_rate`, `warmup`, `final`, `free_layers` and `options`, as in a recipe.

    Attributes:
        skipped: how many steps changed nothing because their loss or gradient was not finite.
    """

    def __init__(
        self,
        receiver: Receiver,
        *,
        loss: str | Loss | None = None,
        optimizer: str | Callable[..., torch.optim.Optimizer] = "Adam",
        **settings: Any,
    ) -> None:
        super().__init__()
        check_parameters(receiver)
        self.receiver, self.label = receiver, name_of(receiver)
        settings = check_keys("optimizer key", settings, _SETTINGS)
        self.settings = Optimizer(loss, name=optimizer, **settings)
        self.loss = self.settings.loss_for(self.label)
        # `train` fills these in: the links whose BER is shown, and the recipe for the weights.
        self.links: list[Link] = []
        self.recipe: dict[str, Any] = {}
        self.scores: Scores | None = None  # The latest validation, in the first process alone.
        self.validation_loss = self.gradient_norm = math.nan
        self.skipped = self._skipped_in_a_row = 0
        self._validated_at, self._is_checked = -1, False
        self._latest_loss = torch.zeros(())

    def check(self, data: Stream) -> None:
        """Try a step on `data`, once, so that a fault is named before anything is written."""
        if not self._is_checked:
            check_layouts(self.receiver, data.family)
            with seeded(data.seed):  # Lazy layers draw their weights now.
                check_step(self.receiver, self.loss, data.validation[0])
            self.settings.build(self._trained())
            self._is_checked = True

    def setup(self, stage: str) -> None:
        check_precision(self.trainer)
        data = getattr(self.trainer, "datamodule", None)
        if stage == "fit" and isinstance(data, Stream):
            self.check(data)

    def on_fit_start(self) -> None:
        if not self.receiver.training:  # Otherwise its parts are in the modes that the user chose.
            self.receiver.train()

    def training_step(self, groups: list[Group]) -> Tensor:
        with seeded(groups[0].seed, self.device):  # Dropout, too, is the same in a resumed run.
            loss = torch.stack([self._loss_of(group) for group in groups]).mean()
        self.log("train/loss", loss, batch_size=1)
        self._latest_loss = loss.detach()
        if self.trainer.world_size > 1:
            # DDP waits for a gradient of every parameter, and a last layer may not use all its own.
            loss = loss + 0 * sum(parameter.sum().real for parameter in self._trained())
        # A loss that is not finite spoils the gradient, so that every process skips the step.
        return loss * (1 + 0 * self._latest_loss)

    def _loss_of(self, group: Group) -> Tensor:
        skip, receiver = 0, self.receiver
        # A decoder in the loop reads every layer's output.
        if isinstance(receiver, Learned) and group.scenario.code is None:
            skip = int(self.settings.free_layers * receiver.architecture["layers"])
        group = group.for_parameters(receiver)
        return over_layers(self.loss, group.by_layer(receiver, skip), group.batch)

    def _trained(self) -> list[torch.nn.Parameter]:
        return [parameter for parameter in self.parameters() if parameter.requires_grad]

    def on_before_optimizer_step(self, optimizer: torch.optim.Optimizer) -> None:
        gradients = [x.grad for x in self.parameters() if x.grad is not None]
        self.gradient_norm = float(torch.nn.utils.get_total_norm(gradients))
        if math.isfinite(self.gradient_norm):
            self._skipped_in_a_row = 0
            return
        optimizer.zero_grad(set_to_none=True)  # An optimiser leaves alone what has no gradient.
        self.skipped += 1
        self._skipped_in_a_row += 1
        # A short run ends sooner, if all of it was skipped or the last half.
        is_last = self.global_step + 1 == self.trainer.max_steps
        most = _MOST_SKIPS_IN_A_ROW
        if self._skipped_in_a_row >= (min(most, self.trainer.max_steps / 2) if is_last else most):
            raise ValueError(self._divergence())

    def _divergence(self) -> str:
        cause = "the loss was finite, but its gradient was NaN or infinite"
        advice = "look for sqrt, log, abs or a division at 0"
        if not self._latest_loss.isfinite():
            cause = f"the loss was {'NaN' if self._latest_loss.isnan() else 'infinite'}"
            advice = "look for an exp that overflows, a division by 0 or a negative variance"
        if self._skipped_in_a_row <= self.global_step:
            advice = f"try a lower optimizer.learning_rate, or {advice}"
        return (
            f"training has diverged: {cause} at step {self.global_step + 1}, and the last "
            f"{self._skipped_in_a_row} steps were skipped; {advice}"
        )

    def on_train_batch_end(self, outputs: Any, batch: Any, batch_idx: int) -> None:
        trainer = self.trainer
        last_epoch = trainer.current_epoch + 1 == trainer.max_epochs
        last_batch = last_epoch and batch_idx + 1 == trainer.num_training_batches
        if last_batch or self.global_step >= trainer.max_steps > 0:
            trainer.should_stop = True  # Lightning then validates, whether it is due or not.

    def validation_step(self, groups: list[Group]) -> None:
        if self.trainer.is_global_zero:
            with seeded(groups[0].seed, self.device):
                self.scores = score(self.receiver, self.loss, groups, self.links)
        own = (self.scores.loss, self.scores.ber[-1]) if self.scores else (math.nan, math.nan)
        self.validation_loss, ber = self.trainer.strategy.broadcast(own)
        self._validated_at = self.global_step
        figures = {"validation/loss": self.validation_loss, "validation/ber": ber}
        self.log_dict(figures, batch_size=1, sync_dist=True)

    def configure_optimizers(self) -> Any:
        optimizer, steps = self.settings.build(self.parameters()), self.trainer.max_steps
        if steps < 0:
            steps = self.trainer.estimated_stepping_batches  # type: ignore[assignment]
        if not 0 < steps < math.inf:  # A run without an end keeps the peak rate.
            return optimizer
        share = self.settings.share_of_peak
        schedule = torch.optim.lr_scheduler.LambdaLR(optimizer, lambda at: share(at, int(steps)))
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": schedule, "interval": "step"}}

    def weights(self) -> Weights:
        """The network as it is now, with its recipe, and its figures if it was just validated."""
        figures: dict[str, float] = {"step": self.global_step, "skipped steps": self.skipped}
        if self.scores and self._validated_at == self.global_step:
            figures |= {"validation loss": self.scores.loss, "validation BER": self.scores.ber[-1]}
            rates = self.scores.link_ber().get(self.label, {})
            figures |= {f"BER of {point}": ber for point, ber in rates.items()}
        tensors = tensors_of(network_of(self.receiver))
        return Weights(self.label, architecture_of(self.receiver), tensors, self.recipe, figures)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint[HEADER_KEY] = self.weights().header()
        checkpoint[PREFIX_KEY] = "receiver." + "network." * isinstance(self.receiver, Learned)
        checkpoint["skipped_steps"] = self.skipped

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self.skipped = checkpoint["skipped_steps"]
