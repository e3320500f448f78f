"""An artificial reef: cells with relief, in cross-shelf strata (Harford & Babcock 2016)."""

import math
from functools import lru_cache

import attrs
import numpy as np
import scipy

import mse
from mse.utils.arrays import Floats, Ints
from mse.utils.errors import OptionError
from mse.utils.options import document_options

CELLS_ACROSS = 11  # the Keys' 13,630 cells of 200 m lie along about 250 km
EDGE_WANDER = 1.5  # the SD of a stratum's edge across the shelf, in cells


@attrs.frozen(eq=False)
class Landscape:
    """One reef. Cells are sorted by stratum; `settlement` is each cell's share of recruits."""

    sizes: Ints
    stratum: Ints
    along: Ints
    across: Ints
    relief: Floats
    settlement: Floats


@document_options
@attrs.frozen(kw_only=True)
class Reef:
    """The reef that each replicate draws anew.

    The paper does not give the strata's sizes or relief, or the slope of settlement. The defaults
    are our choice: sizes near those of the Reef Visual Census's seven habitats, and about an
    eightfold range of density between strata, as that survey finds for black grouper.

    Examples
    --------
    >>> import numpy as np
    >>> from operating_models.landscape import Reef
    >>> landscape = Reef(cells=(100, 100), relief=(0.5, 2.0)).draw(np.random.default_rng(1))
    >>> np.bincount(landscape.stratum, landscape.settlement).round(1).tolist()  # shares of recruits
    [0.1, 0.9]
    """

    cells: tuple[int, ...] = mse.option(
        (360, 2720, 1590, 330, 2720, 4620, 1290),
        "Cells in each stratum, from the shore outwards.",
        at_least=2,
        at_most=200_000,
    )
    relief: tuple[float, ...] = mse.option(
        (0.5, 0.9, 1.0, 1.9, 0.4, 0.6, 1.6), "Mean relief of each stratum, in m.", above=0
    )
    relief_cv: float = mse.option(0.3, "CV of relief within a stratum.", at_least=0, at_most=1)
    hurst: float = mse.option(
        0.3, "Smoothness of the fractional Brownian surface.", above=0, below=1
    )
    beta: float = mse.option(
        1.25, "Slope of the logit of settlement on relief, per m.", at_least=-10, at_most=10
    )

    def __attrs_post_init__(self) -> None:
        if not 0 < len(self.cells) == len(self.relief):
            counts = f"{len(self.cells)} strata of cells, not {len(self.relief)}"
            raise OptionError("relief", f"needs one value for each of the {counts}.")

    def draw(self, rng: np.random.Generator) -> Landscape:
        """Return a new reef.

        Parameters
        ----------
        rng
            The source of random numbers.

        Returns
        -------
        Landscape
            Each cell's stratum, position, relief and share of recruits.
        """
        sizes = np.array(self.cells)
        stratum = np.repeat(np.arange(len(sizes)), sizes)
        shape = (math.ceil(len(stratum) / CELLS_ACROSS), CELLS_ACROSS)
        along, across = np.divmod(np.arange(len(stratum)), CELLS_ACROSS)

        # Strata are bands parallel to the shore, whose edges wander.
        wander = brownian_surface(rng, shape, self.hurst)[along, across]
        from_shore = np.argsort(across + EDGE_WANDER * wander)
        along = along[from_shore]
        across = across[from_shore]

        # Relief varies within each stratum as a surface with a mean of 0 and an SD of 1 there.
        surface = brownian_surface(rng, shape, self.hurst)[along, across]
        surface -= (np.bincount(stratum, surface) / sizes)[stratum]
        surface /= np.sqrt(np.bincount(stratum, surface**2) / sizes)[stratum]
        relief = np.array(self.relief)[stratum] * np.maximum(1 + self.relief_cv * surface, 0)

        logit = self.beta * relief  # Eq. 1
        odds = np.exp(logit - logit.max())  # the shift avoids overflow, and cancels in the shares
        return Landscape(sizes, stratum, along, across, relief, odds / odds.sum())


def brownian_surface(rng: np.random.Generator, shape: tuple[int, int], hurst: float) -> Floats:
    """Return a fractional Brownian surface with mean 0 and SD 1, by spectral synthesis."""
    # The synthesis wraps around at the edges, so it is made larger than the reef and cut.
    padded = (
        scipy.fft.next_fast_len(shape[0] * 3 // 2 + 32),
        scipy.fft.next_fast_len(shape[1] * 4),
    )
    amplitude = _amplitude(padded, hurst)
    # Each pair of normal draws is read as one complex number.
    noise = rng.standard_normal((*amplitude.shape, 2)).view(np.complex128)[..., 0]
    surface = scipy.fft.irfft2(amplitude * noise, padded)[: shape[0], : shape[1]]
    return np.asarray((surface - surface.mean()) / surface.std())


@lru_cache(maxsize=4)
def _amplitude(shape: tuple[int, int], hurst: float) -> Floats:
    """Return the amplitude of each wave, which falls as a power of its frequency."""
    frequency = np.hypot(scipy.fft.fftfreq(shape[0])[:, None], scipy.fft.rfftfreq(shape[1]))
    # A narrow strip cannot hold waves much longer than it is wide; left in, they would swamp it.
    return np.asarray(np.maximum(frequency, 1 / (4 * shape[1])) ** -(hurst + 1))
