import numpy as np
import pytest

from mse import Data


def test_every_index_keeps_its_name_and_errors_when_the_data_are_cut_short():
    data = Data(
        years=[2001, 2002, 2003],
        index=[3, 2, 1],
        index_cv=[0.1, 0.2, 0.3],
        index_name="longline",
        other_indices={"trawl": [6, 5, 4], "divers": [9, 8, 7]},
        other_index_cvs={"trawl": [0.4, 0.5, 0.6]},
    )
    names, values, cvs = zip(*data.until(2002).all_indices(), strict=True)
    assert names == ("longline", "trawl", "divers")
    np.testing.assert_array_equal(values, [[3, 2], [6, 5], [9, 8]])
    np.testing.assert_array_equal(cvs, [[0.1, 0.2], [0.4, 0.5], [np.nan, np.nan]])


def test_errors_of_the_wrong_length_are_refused():
    with pytest.raises(ValueError, match="one value for each"):
        Data(years=[1, 2], other_indices={"a": [1, 2]}, other_index_cvs={"a": [0.1]})
