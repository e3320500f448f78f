"""Real data, with the years that a rule's first advice had."""

from collections.abc import Mapping

import attrs

from mse.core.data import Data


@attrs.frozen(eq=False, kw_only=True)
class DatedData(Data):
    """Data whose series, unlike simulated ones, need not arrive together or with a steady delay.

    `reference_until` has the last year of "catch", "effort", "index" and "lengths" that the first
    advice saw. A rule's reference levels come from no later year.
    """

    reference_until: Mapping[str, int]

    @classmethod
    def of(cls, data: Data, reference_until: Mapping[str, int]) -> "DatedData":
        """Return the same data, with these last years."""
        fields = attrs.asdict(data, recurse=False)
        fields["reference_until"] = reference_until
        return cls(**fields)
