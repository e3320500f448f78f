"""The age-structured operating model (Hordyk et al. 2015)."""

from operating_models.age_structured.model import AgeStructured

__all__ = ["AgeStructured"]
