"""Giving a worker's random generators new seeds. It imports no torch, so that a worker starts quickly."""

import gc
import random
import secrets
import sys

import numpy as np


def reseed_generators() -> None:
    """All of this process. Each worker has a copy of those that the function holds, and would draw the same numbers."""
    torch = sys.modules.get("torch")
    for each in gc.get_objects():
        kind = type(each)  # `isinstance` would run the object's own attribute hooks
        if issubclass(kind, np.random.BitGenerator):
            each.state = kind().state
        elif issubclass(kind, random.Random):
            each.seed()
        elif torch and kind is not torch.Generator:
            # A generator of torch is not tracked itself, so it is found through what holds it.
            for held in gc.get_referents(each):
                if type(held) is torch.Generator:
                    held.manual_seed(secrets.randbits(63))
