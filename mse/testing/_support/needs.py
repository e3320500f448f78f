"""Check that a component can work from no more than it says it needs."""

from collections.abc import Callable, Collection

from mse.testing._support.calls import DECLARES, Call, describe_fault
from mse.testing._support.check_runner import CheckRunner
from mse.utils.errors import InputError, NoEstimateError


def check_needs(
    checks: CheckRunner,
    needs: Collection[str] | None,
    available: Collection[str],
    given_only: Callable[[Collection[str]], Call],
) -> None:
    """Withhold what is `available` but not asked for. With no `needs`, it may refuse cleanly."""

    def problem(names: Collection[str]) -> str:
        try:
            given_only(names).run(checks.component)
        except (Exception, SystemExit) as error:
            excused = needs is None and isinstance(error, NoEstimateError | InputError)
            return "" if excused else describe_fault(error)
        return ""

    if found := problem(needs or ()):
        kept = dict.fromkeys((*(needs or ()), *available))
        for name in reversed(list(kept)):
            if name not in (needs or ()) and not problem(kept.keys() - {name}):
                del kept[name]
        cure = f"Declare needs = {tuple(kept)}, so that a strategy that lacks one is refused."
        checks.fail(DECLARES, f"{found} {cure}", "only what it says it needs")
