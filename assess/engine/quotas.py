"""Quotas: a harvest rule looks at the stock once a year, and sets the landings of later steps."""

from itertools import pairwise

import numpy as np

from assess.autodiff import Number, ratio
from assess.engine.run import Allocation, Run, Step
from assess.spec.fleets import Quota
from assess.spec.values import Value


def set_quotas(run: Run, step: Step) -> None:
    """Set the quotas that are due, and share them among fleets and steps. Equilibria and projections have none."""
    now, count = step.now, len(run.spec.file.time.steps)
    for name, own in run.spec.file.quotas.items():
        if not run.control.is_history or now.step != (own.step or count) or now.year < own.first_year:
            continue
        quota = _advised(run, step, own)
        if name in run.last_quotas:
            weight = run.checks.held(own.last_quota_weight, _value(run, step, own.last_quota_weight))
            quota = (1.0 - weight) * quota + weight * run.last_quotas[name]
        run.last_quotas[name] = quota
        taken = quota * _value(run, step, own.implementation_error)
        for ahead, share in zip(own.steps_ahead, own.step_shares, strict=True):
            years, earlier = divmod(now.step - 1 + ahead, count)
            for fleet, form in own.fleets.items():
                landings = taken * share * run.checks.held(form, _value(run, step, form), np.inf)
                run.allocations[fleet, now.year + years, earlier + 1] = Allocation(landings, own.scales_landings)


def _value(run: Run, step: Step, form: Value) -> Number:
    return run.values.at(form, run.place(step, None, None))


def _advised(run: Run, step: Step, own: Quota) -> Number:
    """The reference biomass times a harvest rate, which is piecewise linear in the trigger biomass."""

    def biomass(form: Value) -> Number:
        counted = (
            fish.total("biomass", run.checks.held(form, run.by_cell(form, run.place(step, stock, area)), np.inf))
            for (stock, area), fish in step.end.items()
            if stock in (own.stocks or run.stocks)
        )
        return sum(counted) * _value(run, step, own.assessment_error)

    trigger = biomass(own.trigger or own.reference)
    points = [(_value(run, step, a), _value(run, step, b)) for a, b in zip(own.biomass, own.harvest_rates, strict=True)]
    rate = points[0][1]
    for (low, at_low), (high, at_high) in pairwise(points):
        between = at_low + ratio(trigger - low, high - low) * (at_high - at_low)
        rate = np.where(trigger < low, rate, np.where(trigger < high, between, at_high))
    return np.maximum(rate * biomass(own.reference), 0.0)
