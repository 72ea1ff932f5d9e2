"""What the results of this package have in common: labelled variables, and the names of SPR points."""

from collections.abc import Sequence
from typing import Any

from assess.errors import check_number

Variables = dict[str, Any]


def spr_shares(shares: Sequence[float]) -> dict[str, float]:
    """Shares of the unfished spawners per recruit, by the name of their F. 40% is always among them."""
    for share in shares:
        check_number("a share of the unfished spawners", share, 0, 1, open_ends=True)
    return {f"f_spr{100 * share:g}": float(share) for share in sorted({0.4, *shares})}
