"""A setting that takes a new value in stated years, such as { 1992 = 508, 1999 = 610 }."""

from typing import Generic, TypeVar

import attrs

T = TypeVar("T")


@attrs.frozen
class FromEachYear(Generic[T]):
    """Values that each hold from their year until the next. The `years` rise."""

    years: tuple[int, ...]
    values: tuple[T, ...]

    def position(self, year: float) -> int:
        """Return the position of the value that holds in a year, or -1 before the first."""
        return sum(start <= year for start in self.years) - 1
