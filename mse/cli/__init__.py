"""The `mse` command. Each command imports what it needs when it runs, so that help is instant."""

import io
import sys

import typer

from mse.cli import advise, assess, check, listing, new, report, run, survey, tune
from mse.utils.errors import InputError

app = typer.Typer(
    help="Management strategy evaluation for data-limited fisheries. Try: mse run black-grouper",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)
app.command("new")(new.new)
app.command("run")(run.run)
app.command("tune")(tune.tune)
app.command("report")(report.report)
app.command("assess")(assess.assess)
app.command("advise")(advise.advise)
app.command("survey")(survey.survey)
app.command("check")(check.check)
app.command("list")(listing.list_installed)


def main() -> None:
    """Run a command. A mistake in the input exits 2, with no traceback."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # A Windows console may lack a character of a user's title.
            stream.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="mse")
    except InputError as error:
        from mse.utils.terminal import tell

        tell(error)
        sys.exit(2)
