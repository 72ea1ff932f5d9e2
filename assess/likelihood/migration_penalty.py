"""The penalty on migration shares that lie outside 0 to 1, or do not sum to 1."""

import numpy as np
from pydantic import Field

from assess.autodiff import NEGLIGIBLE, Number, shape_of, total
from assess.errors import suggest
from assess.likelihood.term import Context, Term, component
from assess.spec.components import Component
from assess.spec.section import Name, Real, Wholes

_ROUNDING = 1e-12  # a sum so near to 1 is 1


@component("migration-penalty")
class MigrationPenalty(Component):
    """(The sum of excess^power)^outer_power, over the shares and over each area's sum of them."""

    stock: Name = Field(description="The stock that migrates.")
    power: Real = Field(2, gt=0, description="The power of each excess.")
    outer_power: Real = Field(1, gt=0, description="The power of their sum.")
    tables: Wholes | None = Field(None, description="The stock's migration tables that count, from 1. Default: all.")

    def term(self, context: Context) -> Term:
        run = context.run
        if self.stock not in run.stocks:
            context.fail(f"there is no stock '{self.stock}'", suggest(self.stock, run.stocks), key="stock")
        count = len(run.stocks[self.stock].migration)
        if wrong := [table for table in self.tables or () if not 1 <= table <= count]:
            context.fail(f"'{self.stock}' has no migration table {wrong[0]}", f"It has {count}.", key="tables")
        if not count:
            context.warn(f"'{self.stock}' has no migration shares, so it adds nothing to the objective.")
        whole: Number = 0.0
        for key, shares in list(run.checks.items()):
            if key[:2] == ("shares", self.stock) and key[2] + 1 in (self.tables or (key[2] + 1,)):
                for part in self._parts(shares, context.conventions.penalises_whole_shares):
                    whole = whole + total(part, run.shapes[self.stock].grid.real if shape_of(part)[1] > 1 else 1.0)
        return Term(_power(whole, abs(whole) > NEGLIGIBLE, self.outer_power))

    def _parts(self, shares: tuple[Number, ...], entire: bool) -> list[Number]:
        """With `entire` a wrong share or sum counts in full, and otherwise by its distance from what it may be."""
        held = [np.clip(share, 0.0, 1.0) for share in shares]
        whole = sum(held)
        parts = [
            _power(share if entire else abs(share - inside), abs(share - inside) > NEGLIGIBLE, self.power)
            for share, inside in zip(shares, held, strict=True)
        ]
        excess = np.where(whole < NEGLIGIBLE, 1.0, whole) if entire else abs(whole - 1.0)
        return [*parts, _power(excess, abs(whole - 1.0) > _ROUNDING, self.power)]


def _power(base: Number, counts: Number, exponent: float) -> Number:
    """base^exponent where it counts, and else 0, without the infinite slope that a root has at 0."""
    sign = np.where(base < 0.0, -1.0, 1.0) if exponent % 2 == 1 else 1.0
    return np.where(counts, abs(base), 1.0) ** exponent * sign * counts
