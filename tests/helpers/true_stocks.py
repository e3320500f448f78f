"""Shipped species as true stocks, for the tests and benchmarks of the operating models."""

import attrs
import numpy as np

from mse import Fishery, LifeHistory, Recruitment, Selectivity, Stock
from mse.biology.species import find_species
from operating_models.age_structured import kernels

GROUPER_FISHERY = Fishery(min_length=610, season=(5, 12))


def stock_of(species="black-grouper-keys", **changes):
    values = {**find_species(species).stock, **changes}
    life = {key: values.pop(key) for key in attrs.fields_dict(LifeHistory) if key in values}
    return Stock(LifeHistory(**life), Recruitment(**values))


def gear_of(species):
    return Fishery(selectivity=Selectivity(**find_species(species).fishery["selectivity"]))


def project_one_year(numbers, recruits, f, quota, *tables):
    """Return the age-structured kernel's `Projection`, for one fleet and given recruits."""
    stock = kernels.Tables(
        *tables, max_f=np.array([3.0]), counts_numbers=np.array([False]), zone_shares=np.ones(1)
    )
    curve = kernels.StockRecruit(False, 1.0, 0.0, 0.0, recruitment_age=1)
    nature = np.array([[1, 1, 1, *recruits]], float)
    plans = np.array([[[f], [1], [0], [quota]]], float)
    in_zone = np.array([numbers])
    return kernels.project(in_zone, np.zeros(1), curve, nature, plans, stock, np.ones((1, 1)), None)
