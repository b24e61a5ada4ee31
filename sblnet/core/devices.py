"""Devices by name, and the memory that a call may take on each."""

import os

import torch

CPU_MEMORY = 2**28
"""Bytes of working memory on the CPU, where larger chunks only fall out of the caches."""

_ASSUMED_MEMORY = 2**34  # Of the meta device, and of an accelerator that does not tell.


def resolve_device(name: str | torch.device = "cpu") -> torch.device:
    """The device that "cpu", "cuda", "cuda:1" or "auto" (CUDA if there is one) names.

    Under a launcher such as torchrun, an accelerator without an index is this process's own.
    A device that this machine lacks is a ValueError.
    """
    name = name.strip().lower() if isinstance(name, str) else name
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


def working_memory(device: torch.device) -> int:
    """The bytes that one chunk of a batch may take: on an accelerator, a quarter of its memory.

    Every chunk costs the same launches, so there it should be large. It follows the whole memory
    and not the free part, so that a batch is cut, and rounded, in the same way at every call.
    """
    if device.type == "cpu":
        return CPU_MEMORY
    if device.type in ("cuda", "xpu"):
        return getattr(torch, device.type).get_device_properties(device).total_memory // 4
    if device.type == "mps":
        return torch.mps.recommended_max_memory() // 4
    return _ASSUMED_MEMORY // 4
