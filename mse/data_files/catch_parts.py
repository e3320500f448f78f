"""The landings and the dead discards within a catch, as far as the files tell them apart."""

from collections.abc import Mapping

import attrs

from mse.data_files.totals import SUM_TOLERANCE


@attrs.frozen(eq=False)
class CatchParts:
    """The landings and the dead discards by year. A year that is in neither has only a catch."""

    landings: dict[int, float] = attrs.Factory(dict)
    discards: dict[int, float] = attrs.Factory(dict)

    @property
    def has_discards(self) -> bool:
        """Say whether any fish were discarded."""
        return any(self.discards.values())

    def tell_apart(self, year: int) -> bool:
        """Say whether the files state either part of a year's catch."""
        return year in self.landings or year in self.discards

    def within(self, catch: Mapping[int, float]) -> "CatchParts":
        """Return the parts that make up a whole catch, with any missing part as the remainder."""
        parts = CatchParts()
        for year, total in catch.items():
            landed = self.landings.get(year)
            discarded = self.discards.get(year)
            slack = SUM_TOLERANCE * total
            if discarded is not None and landed is None:
                # A catch that is all discards says nothing of the landings.
                if total > discarded or total == 0:
                    landed = max(total - discarded, 0.0)
            elif landed is not None and discarded is None:
                if total > landed + slack:
                    discarded = total - landed
            elif landed is not None and discarded is not None:
                if landed + discarded > total + slack:
                    # The catch holds only those of the discards that died.
                    discarded = max(total - landed, 0.0)
                elif landed + discarded < total - slack:
                    # It holds other kept fish too, such as an estimate of unreported ones.
                    landed = total - discarded
            if landed is not None:
                parts.landings[year] = landed
            if discarded is not None:
                parts.discards[year] = discarded
        return parts
