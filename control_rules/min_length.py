"""A size limit."""

from typing import ClassVar

import attrs

import mse
from mse.utils.errors import OptionError
from mse.utils.options import document_options


@document_options
@attrs.frozen(kw_only=True)
class MinLength:
    """Release fish under a fixed length, or under a multiple of the length at maturity.

    Effort stays as it was, and fishery.release_mortality says how many released fish die. After
    Froese (2004): let fish spawn before they are caught.

    Examples
    --------
    >>> import mse
    >>> from control_rules import MinLength
    >>> data = mse.Data(years=[2023], life_history=mse.LifeHistory(linf=80, l50=40))
    >>> MinLength(l50_multiple=1.1).advise(data, mse.Status()).min_length
    44.0
    """

    sets: ClassVar = ("min_length",)

    length: float | None = mse.option(None, "The limit, in the unit of linf.", at_least=0)
    l50_multiple: float | None = mse.option(
        None, "The limit over the assumed l50: 1, if neither is given.", above=0
    )

    def __attrs_post_init__(self) -> None:
        if self.length is not None and self.l50_multiple is not None:
            raise OptionError("length", "cannot go with l50_multiple. Give one or the other.")

    @property
    def needs(self) -> tuple[str, ...]:
        """Return the names of what the rule uses, under its options."""
        return ("l50",) if self.length is None else ()

    def advise(self, data: mse.Data, status: mse.Status) -> mse.Advice:
        """Return the size limit.

        Parameters
        ----------
        data
            The assumed life history.
        status
            Not used.

        Returns
        -------
        Advice
            The minimum length, and its derivation.
        """
        life, length = data.life_history, self.length
        if length is None:
            l50, multiple = life.need("l50"), self.l50_multiple or 1.0
            length, steps = l50 * multiple, {"l50": l50, "multiple of l50": multiple}
        else:
            steps = {"stated length": length}
        if life.linf is not None and length >= life.linf:
            raise mse.NoEstimateError(
                f"The minimum length, {length:g}, is not below linf, {life.linf:g}, so almost no "
                "fish could be kept. Are both in the same unit?"
            )
        return mse.Advice(min_length=length, steps=steps)
