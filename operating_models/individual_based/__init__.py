"""The individual-based operating model (Harford & Babcock 2016)."""

from operating_models.individual_based.model import IndividualBased

__all__ = ["IndividualBased"]
