"""What every open page shares: the choices, and the work that follows from them."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TypeVar

from mse.app.work import data, stock, study, study_form
from mse.app.work.background import Background, NotReadyError
from mse.app.work.fields import FormError
from mse.app.work.folder import Choices, Origin, load_choices, save_choices
from mse.app.work.runs import Runner
from mse.core.registry import Registry, digest, gather
from mse.execution.resource_estimate import Cost
from mse.utils.errors import InputError

T = TypeVar("T")
Action = Callable[["Workspace", str], str | None]


class Workspace:
    """Each step's result, from those before it. None waits: it raises `NotReadyError` instead.

    An action is what a button does. It may return the screen to go to.
    """

    def __init__(self, plugins: Sequence[Path] = ()) -> None:
        self.plugins, self.registry = tuple(plugins), Registry(gather(plugins))
        self.choices = load_choices()
        self.runner = Runner(self.plugins)
        # A first estimate of a fit's cost compiles for a minute, and must hold nothing else up.
        self.background, self._estimates = Background(), Background()
        self.waiting: dict[Action, str] = {}
        self.latest: dict[Action, str] = {}
        self.failures: dict[Action, InputError] = {}

    def choose(self, choices: Choices) -> None:
        """Store new choices."""
        if choices != self.choices:
            save_choices(choices)
            self.choices = choices

    def ask_for(self, action: Action, argument: str) -> None:
        """Have an action carried out as soon as it can be."""
        self.failures.clear()
        self.waiting[action] = self.latest[action] = argument

    def act(self) -> str | None:
        """Carry out the waiting actions that are ready, and return any screen to go to."""
        screen = None
        for action, argument in list(self.waiting.items()):
            try:
                screen = action(self, argument) or screen
            except NotReadyError:
                continue
            except (InputError, OSError) as error:
                self.failures[action] = (
                    error if isinstance(error, InputError) else InputError(error)
                )
            del self.waiting[action]
        return screen

    def report_on(self, *actions: Action) -> None:
        """Raise why some actions are not done, if any is not."""
        for action in actions:
            if action in self.waiting:
                raise NotReadyError
            if action in self.failures:
                raise self.failures[action]

    def reading(self) -> data.FileReading:
        """Return how the files were read."""
        inputs, stamps = self.choices.up_to("reader"), data.stamps_of(self.choices.files)
        reading = self.background.result("reading", data.read, inputs, stamps)
        self.choose(stock.with_unit(self.choices, reading))
        return reading

    def stock(self) -> stock.StockChoices:
        """Return the stock of the Stock screen."""
        reading = elsewhere("Data", self.reading)
        return self.background.result(
            "stock", stock.stock_of, self.choices.up_to("stock."), reading
        )

    def start(self) -> study_form.Start:
        """Return the scenario that the study's form starts from."""
        inputs, imported = self.choices.up_to("question"), self.choices.imported
        given = (
            None if imported else (elsewhere("Data", self.reading), elsewhere("Stock", self.stock))
        )
        return self.background.result(
            "start", study_form.start_of, inputs, given, self.registry, data.stamps_of([imported])
        )

    def study_form(self) -> study_form.StudyForm:
        """Return the study's form, which changes with its menus of components."""
        menus = {key: each for key, each in self.choices.values.items() if key.endswith(".use")}
        return self.background.result(
            "form", study_form.form_of, self.start(), menus, self.registry
        )

    def plan(self) -> study.CheckedScenario:
        """Return the study's scenario."""
        given = self.start(), self.study_form(), self.choices.values, self.registry
        return self.background.result("plan", study.plan_of, *given)

    def origin(self) -> Origin:
        """Return what a study that started now would be of."""
        form = self.study_form()
        fields = (
            *(each for pair in form.limits for each in pair),
            *form.objectives,
            form.header[-1],
        )
        texts = {each.place: each.text(self.choices.values) for each in fields}
        if self.choices.imported:
            return Origin(objectives=texts)
        reading, settings = self.reading(), sorted(self.stock().to_study.items())
        unit = reading.loaded.length_unit if reading.loaded else None
        return Origin(reading.species, unit or "", digest(f"{reading.identity} {settings}"), texts)

    def cost(self) -> Cost:
        """Return what that study would take."""
        return self._estimates.result("cost", study.cost_of, self.plan(), self.registry)

    def close(self) -> None:
        """Stop all work."""
        self.runner.cancel()
        self.background.close()
        self._estimates.close()


def elsewhere(screen: str, call: Callable[[], T]) -> T:
    """Return what another screen gives. A mistake in its form is sent there."""
    try:
        return call()
    except FormError as error:
        raise InputError(f"There is a mistake on the {screen} screen. {error}") from None
