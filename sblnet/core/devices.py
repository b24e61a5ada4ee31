"""Devices by name."""

import os

import torch


def resolve_device(name: str | torch.device = "cpu") -> torch.device:
    """The device that "cpu", "cuda", "cuda:1" or "auto" (CUDA if there is one) names.

    Under a launcher such as torchrun, an accelerator without an index is this process's own.
    A device that this machine lacks is a ValueError.
    """
    if name == "auto":
        name = "cuda" if torch.cuda.is_available() else "cpu"
    try:
        device = torch.device(name)
    except (RuntimeError, TypeError):
        raise ValueError(f"unknown device {name!r}: use cpu, cuda, cuda:N or auto") from None
    if device.type == "cpu":
        return torch.device("cpu")
    accelerator = torch.accelerator.current_accelerator(check_available=True)
    present = accelerator is not None and accelerator.type == device.type
    count = torch.accelerator.device_count() if present else 0
    index = int(os.environ.get("LOCAL_RANK", 0)) if device.index is None else device.index
    if index >= count:
        raise ValueError(
            f"device {str(name)!r} is not available: torch {torch.__version__} finds "
            f"{count or 'no'} {device.type} device(s) on this machine"
        )
    return torch.device(device.type, index)
