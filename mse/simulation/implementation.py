"""Implementation error: how the regulations in force become next year's fishing."""

from mse.core.data import Advice
from mse.core.strategy import Management
from mse.simulation.state import AnnualFishing, SimulationState
from mse.utils.random_streams import lognormal_error


class ImplementationModel:
    """Turns the regulations in force into fishing, with implementation error."""

    def __init__(self, state: SimulationState, management: Management) -> None:
        self._state, self._management = state, management
        efforts = (each.fishing.effort for each in reversed(state.records))
        self._last_effort = next(filter(None, efforts), 0.0)  # of the last year with any fishing
        self._effort: float | None = None
        self._catch: float | None = None
        self.min_length = state.system.fishery.min_length

    def set_regulations(self, advice: Advice | None, effort_scale: float) -> None:
        """Put the advice in force. `effort_scale` is reported effort per true unit."""
        if advice is None:
            return
        if advice.effort is not None:
            self._effort, self._catch = float(advice.effort) / effort_scale, None
        if advice.catch is not None:
            self._effort, self._catch = None, float(advice.catch)
        if advice.min_length is not None:
            self.min_length = float(advice.min_length)
            if self._effort is None and self._catch is None:
                # Or a size limit alone would escape the error that applies to every other rule.
                self._effort = self._last_effort

    def fishing(self) -> AnnualFishing:
        """Return the coming year's fishing. Until there is advice, effort is as last fished."""
        state, system = self._state, self._state.system
        creep = (1 + system.fishery.effort_creep) ** (state.year - system.first_managed_year + 1)
        f_per_effort, quota = state.f_per_effort * creep, None
        if self._catch is not None:
            quota = self._catch * self._error()
            f = state.population.f_for_catch(quota, self.min_length)
        else:
            effort = self._last_effort if self._effort is None else self._effort * self._error()
            f = min(effort * f_per_effort, system.fishery.max_f)
        return AnnualFishing(f, f / f_per_effort, self.min_length, quota)

    def _error(self) -> float:
        bias, cv = self._management.implementation_bias, self._management.implementation_cv
        if cv == 0:
            return bias
        rng = self._state.streams.get("implementation", self._state.year)
        return bias * lognormal_error(rng, cv)
