"""What the estimators that work from mean length have in common."""

from collections.abc import Iterator, Sequence
from typing import ClassVar, Literal

import attrs

from estimators.mean_length.observations import warnings_about_lengths
from mse.core.data import Data, Reference
from mse.core.length_samples import MeanLength
from mse.utils.errors import OptionError, suggest
from mse.utils.options import option


@attrs.frozen(kw_only=True)
class MeanLengthMethod:
    """The options that choose the lengths and the reference point."""

    provides: ClassVar = (
        "z",
        "f",
        "f_over_m",
        "spr",
        "f_over_fref",
        "b_over_bref",
        "p_overfishing",
    )

    lc: float | None = option(
        None, "Length at first capture; else the species'. Never below the size limit.", above=0
    )
    source: str | None = option(None, "The one source of lengths to use; else the mean of all.")
    reference: Literal["spr", "m"] = option("spr", "F_ref is the F at target_spr, or equals M.")
    target_spr: float = option(0.4, "The SPR that defines F_ref.", above=0, below=1)

    def __attrs_post_init__(self) -> None:
        if self.reference not in ("spr", "m"):
            known = suggest(str(self.reference), ("spr", "m"))
            raise OptionError("reference", f'cannot be "{self.reference}". {known}')

    def _reference_point(self) -> Reference:
        return Reference("spr", self.target_spr) if self.reference == "spr" else Reference("m")

    def _data_warnings(
        self, data: Data, lc: float, means: Sequence[MeanLength], mean_length: float
    ) -> Iterator[str]:
        """Yield the weaknesses of the data, and of an `lc` that is not the one stated."""
        yield from warnings_about_lengths(data, lc, means, mean_length)
        stated = self.lc or data.life_history.lc or lc
        if stated < lc and any(each in means for each in data.mean_lengths):
            yield (
                f"lc was raised from {stated:g} to the size limit, {lc:g}. Z is too high unless "
                f"the published means are of fish from {lc:g} up."
            )
