"""Every public name documents its arguments and its result, and has an example that runs."""

import doctest
import inspect
import re
from functools import cached_property

import pytest

import mse
from mse.core.registry import Registry
from operating_models.landscape import Reef

PACKAGES = ("mse", "estimators", "control_rules", "operating_models")
SECTION = re.compile(r"^([A-Z][\w ]+)\n-{3,}\n", re.MULTILINE)
# Names, perhaps a type after a colon, and an indented description.
ENTRY = re.compile(r"^(\S[^:\n]*)(?::.*)?\n +\S", re.MULTILINE)

BUILT_IN = {
    cls.__name__: cls
    for kind in ("estimators", "control_rules", "operating_models", "monitoring")
    for cls in Registry().components[kind].values()
    if cls.__module__.partition(".")[0] in PACKAGES
}
PUBLIC = {
    **{f"mse.{name}": getattr(mse, name) for name in mse.__all__},
    **{f"mse.testing.{name}": getattr(mse.testing, name) for name in mse.testing.__all__},
    **BUILT_IN,
    "Reef": Reef,
}


def docstring(thing):
    """Return the thing's own docstring. One inherited from a base class describes that class."""
    return inspect.cleandoc(thing.__doc__ or "")


def sections(thing):
    _, *parts = SECTION.split(docstring(thing))
    return dict(zip(parts[::2], parts[1::2], strict=True))


def members(thing):
    """Return a class's public methods and properties, with those inherited from our own classes."""
    found = {}
    for base in reversed(thing.__mro__) if inspect.isclass(thing) else ():
        if base.__module__.partition(".")[0] in PACKAGES:
            found |= {name: getattr(thing, name, None) for name in vars(base) if name[0] != "_"}
    return {
        name: member
        for name, member in found.items()
        if inspect.isroutine(member) or isinstance(member, property | cached_property)
    }


def signature(thing):
    """Return the names of the arguments, and whether something is returned."""
    if thing is mse.hookimpl:  # its other arguments are pluggy's, and of no use here
        return {"function"}, True
    if inspect.ismodule(thing) or isinstance(thing, property | cached_property):
        return set(), False
    if inspect.isclass(thing) and getattr(thing, "_is_protocol", False):
        return set(), False
    is_class = inspect.isclass(thing)
    if is_class and issubclass(thing, str):  # a string is made by __new__
        return set(inspect.signature(thing).parameters), False
    found = inspect.signature(thing.__init__ if is_class else thing)
    names = set(found.parameters) - {"self"}
    if is_class and not inspect.isfunction(thing.__init__):  # a plain exception takes no keywords
        names.remove("kwargs")
    return names, not is_class and found.return_annotation not in (None, "None")


def faults(thing):
    if not docstring(thing):
        return ["has no docstring"]
    (arguments, returns), parts = signature(thing), sections(thing)
    entries = ENTRY.findall(parts.get("Parameters", ""))
    described = {name.strip(" *\\") for entry in entries for name in entry.split(",")}
    found = [f"has no entry for {name}" for name in sorted(arguments - described)]
    found += [f"describes {name}, which it does not take" for name in sorted(described - arguments)]
    if returns and not parts.get("Returns", parts.get("Yields", "")).strip():
        found.append("does not say what it returns")
    return found


@pytest.mark.parametrize("name", PUBLIC)
def test_each_argument_and_result_is_described(name):
    every = {name: PUBLIC[name]} | {f"{name}.{k}": v for k, v in members(PUBLIC[name]).items()}
    found = [f"{where} {fault}" for where, thing in every.items() for fault in faults(thing)]
    assert not found, "\n".join(found)


@pytest.mark.parametrize("name", PUBLIC)
def test_the_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    thing, parser, report = PUBLIC[name], doctest.DocTestParser(), []
    assert parser.get_examples(sections(thing).get("Examples", "")), f"{name} has no example."
    for each in (thing, *members(thing).values()):
        # As at a prompt: nothing is imported, and a class reaches a worker by value.
        test = parser.get_doctest(docstring(each), {"__name__": "__main__"}, name, None, 0)
        doctest.DocTestRunner(verbose=False).run(test, out=report.append)
    assert not report, "".join(report)


def test_a_missing_entry_a_stale_entry_and_a_missing_result_are_each_found():
    def spr(f, m) -> float:
        """Return SPR.

        Parameters
        ----------
        f : float
            Fishing mortality.
        z
            Total mortality.
        """

    assert faults(spr) == [
        "has no entry for m",
        "describes z, which it does not take",
        "does not say what it returns",
    ]
