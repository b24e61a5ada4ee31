import hashlib
from itertools import count

import numpy as np
import torch

from sblnet.core.seeds import generator, plain_generator


def first(made):
    return torch.randint(2**16, (1000,), generator=made).tolist()


def test_keys_whose_seeds_share_32_bits_have_streams_of_their_own():
    seen = {}
    for block in count():
        low = hashlib.blake2b(repr(("eval", block)).encode(), digest_size=8).digest()[:4]
        if (twin := seen.setdefault(low, block)) != block:
            break
    assert first(plain_generator("eval", block)) == first(plain_generator("eval", twin))
    assert first(generator("eval", block)) != first(generator("eval", twin))


def test_the_stream_is_numpys_twister_on_the_keys_hash():
    words = np.frombuffer(hashlib.shake_256(b"('a', 1)").digest(2496), "<u4")
    twister = np.random.MT19937()
    twister.state = {"bit_generator": "MT19937", "state": {"key": words, "pos": 624}}
    assert first(generator("a", 1)) == (twister.random_raw(1000) % 2**16).tolist()
