"""What every open page shares: the choices, and the work that follows from them."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TypeVar

from mse.app.work import data, stock, study, study_form
from mse.app.work.background import Background, NotReadyError
from mse.app.work.fields import FormError
from mse.app.work.folder import FITTED, Choices, Origin, load_choices, save_choices
from mse.app.work.runs import Runner
from mse.core.registry import Registry, digest, gather
from mse.execution.resource_estimate import Cost
from mse.utils.errors import InputError

T = TypeVar("T")
# What a button does, given the button's argument. It may return the screen to go to.
Action = Callable[["Workspace", str], str | None]


class Workspace:
    """The user's choices, and each step's result from the steps before it.

    No method waits for slow work: it raises `NotReadyError`, and the page asks again.

    Attributes
    ----------
    waiting
        The actions that have been asked for and are not yet done, with their arguments.
    latest
        The argument with which each action was last asked for.
    failures
        The error of each action that has failed since the user last did anything.
    """

    def __init__(self, plugins: Sequence[Path] = ()) -> None:
        self.plugins = tuple(plugins)
        self.registry = Registry(gather(plugins))
        self.choices = load_choices()
        self.runner = Runner(self.plugins)
        self.background = Background()
        # A first estimate of a fit's cost compiles for a minute, and must hold nothing else up.
        self._estimates = Background()
        self.waiting: dict[Action, str] = {}
        self.latest: dict[Action, str] = {}
        self.failures: dict[Action, InputError] = {}

    def choose(self, choices: Choices) -> None:
        """Store new choices."""
        if choices != self.choices:
            save_choices(choices)
            self.choices = choices

    def fill_in(self, texts: dict[str, str]) -> None:
        """Store new texts for some fields, by key."""
        self.choose(self.choices.setting(texts))

    def ask_for(self, action: Action, argument: str) -> None:
        """Have an action carried out as soon as it can be."""
        self.failures.clear()
        self.waiting[action] = argument
        self.latest[action] = argument

    def act(self) -> str | None:
        """Carry out the waiting actions that are ready, and return any screen to go to."""
        screen = None
        for action, argument in list(self.waiting.items()):
            try:
                screen = action(self, argument) or screen
            except NotReadyError:
                continue
            except InputError as error:
                self.failures[action] = error
            except OSError as error:
                self.failures[action] = InputError(error)
            del self.waiting[action]
        return screen

    def report_on(self, *actions: Action) -> None:
        """Raise `NotReadyError` if one of these actions is waiting, or its error if one failed."""
        for action in actions:
            if action in self.waiting:
                raise NotReadyError
            if action in self.failures:
                raise self.failures[action]

    def reading(self) -> data.FileReading:
        """Return how the files were read."""
        inputs = self.choices.up_to("reader")
        stamps = data.stamps_of(self.choices.files)
        reading = self.background.result("reading", data.read, inputs, stamps)
        self.choose(stock.with_unit(self.choices, reading))
        return reading

    def stock(self) -> stock.StockChoices:
        """Return the stock of the Stock screen."""
        reading = elsewhere("Data", self.reading)
        inputs = self.choices.up_to("stock.")
        return self.background.result("stock", stock.stock_of, inputs, reading)

    def start(self) -> study_form.Start:
        """Return the scenario that the study's form starts from."""
        inputs = self.choices.up_to(study_form.QUESTION.key, study_form.HISTORY.key)
        files_and_stock = None
        if not self.choices.imported:
            files_and_stock = (elsewhere("Data", self.reading), elsewhere("Stock", self.stock))
        stamp = data.stamps_of([self.choices.imported])
        return self.background.result(
            "start", study_form.start_of, inputs, files_and_stock, self.registry, stamp
        )

    def study_form(self) -> study_form.StudyForm:
        """Return the study's form, which changes with its menus of components."""
        menus = {key: text for key, text in self.choices.values.items() if key.endswith(".use")}
        return self.background.result(
            "form", study_form.form_of, self.start(), menus, self.registry
        )

    def plan(self) -> study.CheckedScenario:
        """Return the study's scenario."""
        start = self.start()
        form = self.study_form()
        return self.background.result(
            "plan", study.plan_of, start, form, self.choices.values, self.registry
        )

    def origin(self) -> Origin:
        """Return the stock and the objectives of a study that started now."""
        form = self.study_form()
        limit_fields = [field for pair in form.limits for field in pair]
        years_field = form.header[-1]
        fields = (*limit_fields, *form.objectives, years_field)
        objectives = {field.place: field.text(self.choices.values) for field in fields}
        if self.choices.imported:
            return Origin(objectives=objectives)
        reading = self.reading()
        settings = sorted(self.stock().to_study.items())
        if reading.has_samples_but_no_catches and "data" in self.start().table:
            # A fitted history makes another stock than an assumed one, from the same screens.
            settings.append((study_form.HISTORY.key, FITTED))
        return Origin(
            species=reading.species,
            unit=reading.length_unit or "",
            stock=digest(f"{reading.identity} {settings}"),
            objectives=objectives,
        )

    def cost(self) -> Cost:
        """Return the time, memory and disk that the study would take."""
        return self._estimates.result("cost", study.cost_of, self.plan(), self.registry)

    def close(self) -> None:
        """Stop all work."""
        self.runner.cancel()
        self.background.close()
        self._estimates.close()


def elsewhere(screen: str, call: Callable[[], T]) -> T:
    """Return the result of another screen. For a mistake in its form, send the user there."""
    try:
        return call()
    except FormError as error:
        raise InputError(f"There is a mistake on the {screen} screen. {error}") from None
