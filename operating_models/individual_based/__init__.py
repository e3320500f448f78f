"""The individual-based operating model (Harford & Babcock 2016).

`population` has the order of a year, and `layout` describes the arrays that hold the fish. The
compiled loops are in `birth`, `fishing`, `census` and `movement`.
"""

from operating_models.individual_based.model import IndividualBased

__all__ = ["IndividualBased"]
