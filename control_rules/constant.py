"""Rules that ignore the state of the stock."""

from typing import ClassVar

import attrs

import mse
from control_rules._helpers.series import before_management


@attrs.frozen(kw_only=True)
class ConstantEffort:
    """Hold effort at a share of its level before management."""

    needs: ClassVar = ("effort",)

    fraction: float = mse.option(1.0, "Share of that level; 0 closes the fishery.", at_least=0)
    reference_years: int = mse.option(1, "Years before management to average.", at_least=1)

    def advise(self, data: mse.Data, status: mse.Status) -> mse.Advice:
        past = before_management(data, data.effort, self.reference_years, "effort")
        steps = {"effort before management": past, "fraction": self.fraction}
        return mse.Advice(effort=self.fraction * past, steps=steps)


@attrs.frozen(kw_only=True)
class ConstantCatch:
    """Hold catch at a given weight, or at a share of its level before management."""

    needs: ClassVar = ("catch",)

    catch: float | None = mse.option(None, "The weight; else the past mean catch.", at_least=0)
    fraction: float = mse.option(1.0, "Share of that weight or mean.", at_least=0)
    reference_years: int = mse.option(5, "Years before management to average.", at_least=1)

    def advise(self, data: mse.Data, status: mse.Status) -> mse.Advice:
        catch = self.catch
        if catch is None:
            catch = before_management(data, data.catch, self.reference_years, "catch")
        steps = {"reference catch": catch, "fraction": self.fraction}
        return mse.Advice(catch=self.fraction * catch, steps=steps)
