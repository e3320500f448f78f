"""Management strategy evaluation for data-limited fisheries.

The names in `__all__` are the public interface. They load on first use, so that the command line
starts without importing the scientific libraries.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mse import testing
    from mse.analysis.advice.advise import advise
    from mse.analysis.advice.result import Advised
    from mse.analysis.assessment.assess import assess
    from mse.analysis.assessment.result import Assessment
    from mse.analysis.survey.analyse import survey
    from mse.analysis.survey.result import Survey
    from mse.api.studies import run
    from mse.biology.life_history import LifeHistory
    from mse.core.data import Advice, Data, Exhibit, Reference, Status
    from mse.core.findings import Findings
    from mse.core.hooks import hookimpl
    from mse.core.length_samples import LengthSample, MeanLength
    from mse.core.metric import Runs
    from mse.core.operating_model import Observation, Truth
    from mse.study.results.storage import load
    from mse.study.results.tables import Results
    from mse.study.tuning.result import Tuned
    from mse.study.tuning.search import tune
    from mse.utils.errors import InputError, NoEstimateError
    from mse.utils.options import option

_MODULES = {
    "mse.analysis.advice.advise": ("advise",),
    "mse.analysis.advice.result": ("Advised",),
    "mse.analysis.assessment.assess": ("assess",),
    "mse.analysis.assessment.result": ("Assessment",),
    "mse.biology.life_history": ("LifeHistory",),
    "mse.core.data": ("Advice", "Data", "Exhibit", "Reference", "Status"),
    "mse.utils.errors": ("InputError", "NoEstimateError"),
    "mse.core.findings": ("Findings",),
    "mse.core.hooks": ("hookimpl",),
    "mse.core.length_samples": ("LengthSample", "MeanLength"),
    "mse.utils.options": ("option",),
    "mse.analysis.survey.result": ("Survey",),
    "mse.analysis.survey.analyse": ("survey",),
    "mse.core.metric": ("Runs",),
    "mse.study.results.tables": ("Results",),
    "mse.api.studies": ("run",),
    "mse.study.results.storage": ("load",),
    "mse.study.tuning.result": ("Tuned",),
    "mse.study.tuning.search": ("tune",),
    "mse.core.operating_model": ("Observation", "Truth"),
}

__all__ = [
    "Advice",
    "Advised",
    "Assessment",
    "Data",
    "Exhibit",
    "Findings",
    "InputError",
    "LengthSample",
    "LifeHistory",
    "MeanLength",
    "NoEstimateError",
    "Observation",
    "Reference",
    "Results",
    "Runs",
    "Status",
    "Survey",
    "Truth",
    "Tuned",
    "advise",
    "assess",
    "hookimpl",
    "load",
    "option",
    "run",
    "survey",
    "testing",
    "tune",
]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name == "testing":
            return import_module("mse.testing")
        for module, names in _MODULES.items():
            if name in names:
                globals()[name] = getattr(import_module(module), name)
                return globals()[name]
        raise AttributeError(f"module 'mse' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return list(__all__)
