"""The values of a run that may turn out impossible, or be held within limits. Results look them up and say so."""

from typing import Any

import numpy as np

from assess.autodiff import Number, identity
from assess.spec.values import Value


class Checks(dict[tuple[Any, ...], tuple[Any, ...]]):
    """A key begins with the kind of check. An entry holds the recorded values, then what a message needs."""

    def held(self, form: Value, value: Number, highest: float = 1.0) -> Number:
        """A form's value, kept between 0 and `highest`."""
        self["held", form, identity(value)] = (value, form, highest)
        return np.clip(value, 0.0, highest)
