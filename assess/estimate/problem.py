"""What an optimiser or a sampler needs to know of the thing that it estimates."""

from typing import Protocol

import numpy as np


class Problem(Protocol):
    """An objective of named, bounded parameters in the user's units, on the scale of -2 log likelihood."""

    @property
    def names(self) -> list[str]: ...
    @property
    def start(self) -> np.ndarray: ...
    @property
    def lower(self) -> np.ndarray: ...
    @property
    def upper(self) -> np.ndarray: ...
    def value_and_gradient(self, x: np.ndarray) -> tuple[float, np.ndarray]: ...
