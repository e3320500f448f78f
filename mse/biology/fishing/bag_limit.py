"""The share of legal fish that a bag limit lets anglers keep."""

import math

import attrs

from mse.utils.options import option


@attrs.frozen(kw_only=True, cache_hash=True)
class Trips:
    """The legal fish that one trip catches: a negative binomial number."""

    mean: float = option(
        doc="Legal fish a trip when management begins. It follows the legal stock.", above=0
    )
    dispersion: float = option(
        1.0, "k, where the variance is mean + mean² / k. Lower is patchier.", above=0, at_most=1e6
    )

    def kept_share(self, bag_limit: int | None, abundance: float = 1.0) -> float:
        """Return E[min(X, bag)] / E[X], for a legal stock `abundance` times its first size."""
        if bag_limit is None:
            return 1.0
        mean, k = max(self.mean * abundance, 1e-9), self.dispersion
        # E[min(X, bag)] is the sum of P(X > j) for j under the bag limit.
        log_chance = -k * math.log1p(mean / k)
        kept, beyond = 0.0, -math.expm1(log_chance)
        for fish in range(int(bag_limit)):
            kept += beyond
            log_chance += math.log((k + fish) / (fish + 1) * mean / (mean + k))
            beyond -= math.exp(log_chance)
            if beyond < 1e-14 * mean:
                break
        return min(kept / mean, 1.0)
