"""Parameters that the data hardly tell apart."""

import numpy as np
import pandas as pd
import xarray as xr

STRONG = 0.9


def correlated_pairs(dataset: xr.Dataset) -> pd.DataFrame:
    """The strongly correlated pairs of a fit's parameters, the strongest first."""
    covariance, names = dataset["covariance"].values, dataset["free"].values
    with np.errstate(all="ignore"):
        errors = np.sqrt(np.diag(covariance))
        correlation = covariance / np.outer(errors, errors)
    first, second = np.nonzero(np.triu(np.abs(correlation) > STRONG, 1))
    table = pd.DataFrame({"first": names[first], "second": names[second], "correlation": correlation[first, second]})
    return table.sort_values("correlation", key=np.abs, ascending=False, ignore_index=True)
