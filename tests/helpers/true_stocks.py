"""Shipped species as true stocks, for the tests and benchmarks of the operating models."""

import attrs

from mse.biology.fishery import Fishery, Selectivity
from mse.biology.life_history import LifeHistory
from mse.biology.recruitment import Recruitment
from mse.biology.species import find_species
from mse.biology.stock import Stock

GROUPER_FISHERY = Fishery(min_length=610, season=(5, 12))


def stock_of(species="black-grouper-keys", **changes):
    values = {**find_species(species).stock, **changes}
    life = {key: values.pop(key) for key in attrs.fields_dict(LifeHistory) if key in values}
    return Stock(LifeHistory(**life), Recruitment(**values))


def gear_of(species):
    return Fishery(selectivity=Selectivity(**find_species(species).fishery["selectivity"]))
