"""Read files as a command would, and put what they hold in a form that is easy to compare."""

import math

import pytest

from mse.data_files.read_data import read_data
from mse.file_formats.options import ReadOptions
from mse.utils.errors import InputError
from mse.utils.parsing import build
from tests.helpers.offers import offered_settings


def data_of(files, settings=None):
    """Return the first stock in some files."""
    stocks = read_data(files, build(ReadOptions, settings or {}, "")).stocks
    return next(iter(stocks.values()))


def contents(data):
    """Return each series that has values as a list, and any fish by year and length."""
    found = {
        name: [None if math.isnan(each) else round(each, 6) for each in series.tolist()]
        for name in ("catch", "effort", "index", "index_cv")
        if not all(map(math.isnan, series := getattr(data, name)))
    }
    fish = {}
    for sample in (each for each in data.lengths if each.from_catch):
        for length, count in zip(sample.lengths.tolist(), sample.counts.tolist(), strict=True):
            key = (sample.year, round(length, 6))
            fish[key] = round(fish.get(key, 0) + count, 6)
    return found | ({"fish": {k: n for k, n in fish.items() if n}} if fish else {})


def each_answer(files, settings=None):
    """Return what files hold under each setting that their refusal offers."""
    with pytest.raises(InputError) as refusal:
        data_of(files, settings)
    return [contents(data_of(files, (settings or {}) | e)) for e in offered_settings(refusal.value)]
