"""Shipped species as true stocks, for the tests and benchmarks of the operating models."""

import attrs
import numpy as np

from mse.biology.fishery import Fishery, Selectivity
from mse.biology.life_history import LifeHistory
from mse.biology.recruitment import Recruitment
from mse.biology.species import find_species
from mse.biology.stock import Stock
from operating_models.age_structured import kernels

GROUPER_FISHERY = Fishery(min_length=610, season=(5, 12))


def stock_of(species="black-grouper-keys", **changes):
    values = {**find_species(species).stock, **changes}
    life = {key: values.pop(key) for key in attrs.fields_dict(LifeHistory) if key in values}
    return Stock(LifeHistory(**life), Recruitment(**values))


def gear_of(species):
    return Fishery(selectivity=Selectivity(**find_species(species).fishery["selectivity"]))


def project_one_year(numbers, recruits, f, quota, *tables):
    """Return the age-structured kernel's `fish` and `sums`, for one fleet and given recruits."""
    fish, sums = np.zeros((1, 3, *numbers.shape)), np.zeros((1, 2, 7))
    curve, nature = np.array([0, 1, 0, 0, 1.0]), np.array([[1, 1, 1, *recruits]], float)
    plans, limits = np.array([[[f], [1], [0], [quota]]], float), np.array([[3.0], [0.0]])
    kernels.project(numbers, np.zeros(1), curve, nature, plans, fish, sums, *tables, limits)
    return fish[0], sums[0]
