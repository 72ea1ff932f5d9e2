"""Numbers such as 99 that probably stand for a missing value."""

import numpy as np

_NINES = (99, 99.9, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 99_999, 999_999, 9_999_999, 99_999_999)
_CODES_OF_AGES = (77, 88, 98)


def sentinels(values: np.ndarray, quantity: str) -> np.ndarray:
    """Which values are all nines and do not belong among the others, which are ages, lengths or amounts."""
    coded = np.isin(values, _NINES + _CODES_OF_AGES * (quantity == "age"))
    others = values[~coded & (values > 0)]
    found = np.zeros(len(values), bool)
    for code in np.unique(values[coded]) if len(others) else ():
        rows, above = values == code, others[others > code]
        if quantity in ("age", "length"):
            found |= rows & (code > 1.5 * others.max())
        elif code >= 999 or len(above) in (0, len(others)):
            apart = code > 5 * others.max() or code < others.min() / 5
            repeated = rows.sum() > 2 and np.unique(others, return_counts=True)[1].max() < rows.sum() / 2
            found |= rows & (len(others) >= 5 and (apart or repeated))
    return found
