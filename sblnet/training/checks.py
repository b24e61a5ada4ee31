"""What a receiver and a loss must do to be trained, tried once before the first step."""

import torch
from torch import Tensor, nn

from sblnet.receivers.base import Detection, Receiver
from sblnet.receivers.custom import name_of
from sblnet.receivers.learned import Learned
from sblnet.training.family import Family
from sblnet.training.group import Group
from sblnet.training.loss import Loss, over_layers


def check_parameters(receiver: Receiver) -> None:
    """Raise an error unless `receiver` is one, and has something to train."""
    if not isinstance(receiver, Receiver):
        raise TypeError(f"the model must be a sblnet.Receiver, not a {type(receiver).__name__}")
    name, parameters = name_of(receiver), list(receiver.parameters())
    if not parameters:
        raise ValueError(
            f"{name} has no parameters to train: keep each nn.Parameter or layer as an attribute, "
            "or in an nn.ModuleList"
        )
    if not any(x.requires_grad for x in parameters):
        raise ValueError(f"{name} has no parameters to train: all have requires_grad=False")
    if any(x.dtype.itemsize < 4 for x in parameters):
        raise ValueError(f"{name} has parameters in half precision: call .float() on it")


def check_layouts(receiver: Receiver, family: Family) -> None:
    """Raise a ValueError unless `receiver` can take every layout of `family`."""
    if isinstance(receiver, Learned):
        for ofdm in family.fixed_layouts():
            receiver.for_layout(ofdm)
    elif family.only_layout() != receiver.ofdm:
        raise ValueError(
            f"{name_of(receiver)} is built for one layout, so data.layouts and data.modulations "
            "must give that one alone; only an unfolded rule trains on several"
        )


def check_step(receiver: Receiver, loss: Loss, group: Group) -> None:
    """Raise an error unless `receiver` gives `loss` a finite value on `group`, with a gradient."""
    name, modes = name_of(receiver), {part: part.training for part in receiver.modules()}
    group = group.for_parameters(receiver)
    try:
        nn.Module.eval(receiver)  # Running statistics stay as they are.
        with torch.enable_grad():
            if not isinstance(receiver, Learned):
                _check_output(name, _unshaped(receiver, group), group)
            layers = group.by_layer(receiver)
            _check_output(name, layers[-1], group)
            value = over_layers(loss, layers, group.batch)
    finally:
        for part, mode in modes.items():
            part.training = mode
    if not value.isfinite():
        raise ValueError(
            f"the loss is {_kind(value)} before training has begun, though the output of {name} is "
            "finite: look at the loss function"
        )
    if not value.requires_grad:
        raise ValueError(
            f"no gradient of the loss reaches the parameters of {name}: the output that the loss "
            "reads must depend on them, with no detach(), no_grad() or NumPy on the way"
        )


def _unshaped(receiver: Receiver, group: Group) -> object:
    """The output of `detect` itself, as `forward` would fold a wrong shape into the right one."""
    batch = group.batch
    has_own_forward = type(receiver).forward is not Receiver.forward
    if has_own_forward or not group.scenario.can_tell(receiver, batch):
        return group.scenario.detect(receiver, batch)
    oracle = {name: getattr(batch, name) for name in receiver.oracle}
    return receiver.detect(batch.y.clone(), batch.h.clone(), **oracle)


def _check_output(name: str, out: object, group: Group) -> None:
    if not (isinstance(out, tuple) and len(out) == 2 and all(isinstance(x, Tensor) for x in out)):
        raise TypeError(
            f"{name} must return sblnet.Detection(llr, impulses), two tensors, "
            f"not {type(out).__name__}"
        )
    wanted = (
        ("[frames, symbols, bits of a symbol]", group.batch.coded.shape),
        ("[frames, symbols, N]", group.batch.y.shape),
    )
    for part, x, (axes, shape) in zip(Detection._fields, out, wanted, strict=True):
        if x.shape != shape:
            raise ValueError(
                f"the {part} of {name} must have shape {axes}, here {list(shape)}, "
                f"not {list(x.shape)}"
            )
        if not x.isfinite().all():
            raise ValueError(
                f"the {part} of {name} holds {_kind(x)} values before training has begun, and so "
                "would the loss: look for a division by 0, or a negative variance"
            )
    if not out[0].is_floating_point():
        raise ValueError(f"the llr of {name} must be real numbers, not {out[0].dtype}")


def _kind(x: Tensor) -> str:
    return "NaN" if x.isnan().any() else "infinite"
