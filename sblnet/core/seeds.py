"""Random generators derived from a key, so that nothing depends on global state."""

import hashlib

import numpy as np
import torch

# Where `get_state` has the Mersenne Twister's words, each in 8 bytes. Every checkpoint of
# torch's random state depends on this layout too.
_STATE_WORDS = 624
_WORDS = slice(3, 3 + _STATE_WORDS)


def generator(*key: int | str, device: torch.device | str = "cpu") -> torch.Generator:
    """A generator that depends on `key` alone, such as ("eval", seed, point, block).

    On the CPU `manual_seed` keeps 32 bits, and two of 80,000 keys would as likely as not share a
    stream. So the key's hash fills the whole state.
    """
    made = plain_generator(*key, device=device)
    if made.device.type == "cpu":
        state = made.get_state()
        words = np.frombuffer(hashlib.shake_256(repr(key).encode()).digest(4 * _STATE_WORDS), "<u4")
        state.numpy().view(np.uint64)[_WORDS] = words
        made.set_state(state)
    return made


def plain_generator(*key: int | str, device: torch.device | str = "cpu") -> torch.Generator:
    """A generator from `manual_seed`, for the few draws that must be the same in every release."""
    digest = hashlib.blake2b(repr(key).encode(), digest_size=8).digest()
    return torch.Generator(device).manual_seed(int.from_bytes(digest, "little"))
