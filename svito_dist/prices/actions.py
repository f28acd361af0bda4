"""Splits and cash dividends, from a file."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np


class Action(NamedTuple):
    """From the open of `day`, one share is `split` shares, and each of those has been paid `dividend`."""

    day: np.datetime64
    asset: str
    split: float = 1.0
    dividend: float = 0.0


Actions = Sequence[Action]
