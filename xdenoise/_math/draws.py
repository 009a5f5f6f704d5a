"""Random numbers that depend on what they are for, and not on the order of the work."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Draws:
    """How many draws are wanted, and their seed."""

    size: int
    seed: tuple[int, ...]

    def generator(self, draw: int, *place: int) -> np.random.Generator:
        """Return the stream of one draw at one `place`, such as a label and a block of steps."""
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(draw, *place)))
