"""An imported scenario's history and reference points, beside those of its source."""

import attrs
import numpy as np

from mse.importers.imported import Imported
from mse.scenario.study import Study
from mse.simulation.loop import simulate_history
from mse.utils.arrays import Floats, Ints
from mse.utils.errors import InputError

CLOSE, FAIR = 0.03, 0.2  # differences beyond which there is a warning, and a refusal
RECENT = 10  # the years of a history that decide a refusal
MOST_REPLICATES = 50
LABELS = {
    "unfished_spawning": "Unfished spawning biomass",
    "msy": "MSY",
    "spawning_at_msy": "Spawning biomass at MSY",
}


@attrs.frozen(eq=False, kw_only=True)
class ImportComparison:
    """`spawning` has a row for each replicate. Where the source has none, it is over the unfished.

    It then runs on to the first managed year, for which `stated` is the range of depletion.
    """

    name: str
    imported: Imported
    years: Ints
    spawning: Floats
    reference_points: dict[str, float]
    stated: tuple[float, float] | None

    def errors(self) -> dict[int, float]:
        """Return our spawning biomass over the source's, less one, by year."""
        ours = dict(
            zip(self.years.tolist(), np.median(self.spawning, axis=0).tolist(), strict=True)
        )
        theirs = self.imported.spawning_biomass
        return {year: ours[year] / each - 1 for year, each in theirs.items() if year in ours}

    def differences(self) -> dict[str, float]:
        """Return the same for each reference point, and for the year that differs the most."""
        errors, theirs = self.errors(), self.imported.reference_points
        found = {}
        if errors:
            worst = max(errors, key=lambda year: abs(errors[year]))
            found[f"Spawning biomass in {worst}, the furthest year"] = errors[worst]
        return found | {
            label: self.reference_points[key] / theirs[key] - 1
            for key, label in LABELS.items()
            if key in theirs
        }

    def warnings(self) -> list[str]:
        """Return a warning for each difference that could matter."""
        return [
            f"{self.name}: {label} differs from the source's by {each:+.1%}."
            for label, each in self.differences().items()
            if abs(each) > CLOSE
        ]

    def refuse_if_unfair(self) -> None:
        """Refuse a model whose recent stock, unfished stock or MSY is far from its source's."""
        recent = {f"Spawning biomass in {k}": v for k, v in list(self.errors().items())[-RECENT:]}
        scales = [LABELS["unfished_spawning"], LABELS["msy"]]
        found = recent | {k: v for k, v in self.differences().items() if k in scales}
        label = max(found, key=lambda each: abs(found[each]), default="")
        if label and not abs(found[label]) <= FAIR:
            causes = " ".join(self.imported.approximated)
            raise InputError(
                f"{label} would differ from that of {self.name} by {found[label]:+.0%}, so the "
                f"scenario would be of another stock. Its tables may disagree with each other, or "
                f"one of these approximations is too rough. {causes}"
            )


def compare(study: Study, case: int, name: str, imported: Imported) -> ImportComparison:
    """Return the comparison of a case with the model that it was made from."""
    system = study.typical(case)[0].system
    curves, rows = system.baseline, []
    for replicate in range(
        1, 1 + (1 if system.is_assessed else min(study.header.replicates, MOST_REPLICATES))
    ):
        own = study.trials_in(case, replicate)[0].system
        state = simulate_history(own, study.streams(replicate), ())
        if not imported.spawning_biomass:
            state.step(0.0, own.fishery.min_length)
        unit = 1.0 if imported.spawning_biomass else own.baseline.spawning_biomass[0]
        rows.append([each.outcome.spawning_biomass / unit for each in state.records])
    prior, depletion = (
        study.cases[case].system.distributions.get("fishery.history.depletion"),
        system.history.depletion,
    )
    stated = (depletion, depletion) if depletion else None
    return ImportComparison(
        name=name,
        imported=imported,
        years=system.first_year + np.arange(len(rows[0])),
        spawning=np.array(rows),
        reference_points={
            "unfished_spawning": float(curves.spawning_biomass[0]),
            "msy": curves.msy,
            "spawning_at_msy": float(np.interp(curves.f_msy, curves.f, curves.spawning_biomass)),
        },
        stated=(prior.quantile(1e-6), prior.quantile(1 - 1e-6)) if prior else stated,
    )
