"""`mse list`."""

from collections.abc import Iterable
from typing import Annotated

from typer import Argument

from mse.cli.arguments import with_options


@with_options("plugins")
def list_installed(
    name: Annotated[
        str | None,
        Argument(metavar="[NAME]", help="A component or a scenario's table, to see its keys."),
    ] = None,
    *,
    plugins: Iterable[object],
) -> None:
    """List the installed components, species and scenarios."""
    from mse.api.catalogue import component_topic, contents, settings_for_files, tables
    from mse.core.registry import Registry, gather
    from mse.utils.errors import InputError, suggest
    from mse.utils.terminal import say

    registry = Registry(gather(plugins))
    keys = tables() | settings_for_files()
    if name is None:
        for heading, entries in contents(registry).items():
            say(heading)
            for entry, line in entries.items():
                say(f"  {entry:<{max(map(len, entries))}}  {line}")
            say()
        say("For a component's options: mse list NAME")
        say(f"For the keys of a table, NAME is one of: {', '.join(keys)}")
        return
    named = [(each, cls) for known in registry.components.values() for each, cls in known.items()]
    topics = [component_topic(cls) for each, cls in named if each == name]
    table = next((key for key in keys if name in (key, key.rpartition(".")[2])), None)
    topics += [keys[table]] if table else []
    if not topics:
        valid = suggest(name, {*dict(named), *keys})
        raise InputError(f'There is no component or table "{name}". {valid}')
    for topic in topics:
        say(f"{name}: {topic.help}\n")
        for option in topic.options:
            say(f"  {option.key} ({option.valid}; default: {option.default})\n      {option.help}")
