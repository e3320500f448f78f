"""Data written by hand, and the advice that a rule gives on them."""

import mse
from mse.core.strategy import Limits, Management, Strategy


def data(first_managed_year=2005, **fields):
    count = len(next(iter(fields.values())))
    return mse.Data(
        years=range(2001, 2001 + count), first_managed_year=first_managed_year, **fields
    )


def advise(rule, data, status=None):
    """Return a rule's advice by the route that simulations and real advice both take."""
    strategy = Strategy(
        monitors=(),
        life_history=data.life_history,
        estimator=None,
        rule=rule,
        limits=Limits(),
        management=Management(),
    )
    return strategy.advise(data, status or mse.Status())
