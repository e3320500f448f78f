"""Record what is public in release 0.2, for tests/project/test_released.py.

The JSON files here are from commit 666c742. To write them again, run this with PYTHONPATH set to a
checkout of that commit, whose internal names it uses.
"""

import ast
import inspect
import json
import pkgutil
import re
import subprocess
import sys
import tempfile
from importlib import import_module
from pathlib import Path

import typer.main

import mse
from mse.api import catalogue
from mse.cli import app
from mse.core.registry import Registry

HERE = Path(__file__).resolve().parent
OLDER_PATHS = ("mse.truth", "mse.streams", "mse.components", "mse.errors", "mse.reference")
COMPONENT_PACKAGES = ("operating_models", "estimators", "control_rules")


def defined_in(module):
    """Yield the names that a module defines, and not those that it imports."""
    for node in ast.parse(inspect.getsource(module)).body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            yield node.name
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            for part in ast.walk(node):
                if isinstance(part, ast.Name) and isinstance(part.ctx, ast.Store):
                    yield part.id


def public_names():
    """Return each public module's names."""
    names = {name: import_module(name).__all__ for name in ("mse", "mse.testing", *OLDER_PATHS)}
    biology = pkgutil.walk_packages(mse.biology.__path__, "mse.biology.")
    for name in ("mse.study.metrics", *(module.name for module in biology)):
        module = import_module(name)
        names[name] = set(defined_in(module)) & vars(module).keys()
    for name in COMPONENT_PACKAGES:
        names[name] = []
        for key, value in vars(import_module(name)).items():
            if inspect.isclass(value) or key.startswith("mse_"):
                names[name].append(key)
    return {module: without_private(keys) for module, keys in names.items()}


def without_private(names):
    return sorted(name for name in names if not name.startswith("_"))


def is_ours(value):
    return value.__module__.split(".")[0] in ("mse", *COMPONENT_PACKAGES)


def members_of(value):
    """Return a class's fields and attributes, without those from Python's own classes."""
    if not inspect.isclass(value):
        return []
    members = {field.name for field in getattr(value, "__attrs_attrs__", ())}
    for base in filter(is_ours, value.__mro__):
        members.update(vars(base))
    return without_private(members)


def parameters_of(value):
    """Return parameters as "a b= * c=", where "=" marks a default. None if it is not called."""
    is_function = inspect.isroutine(inspect.unwrap(value))
    is_made = inspect.isclass(value) and not getattr(value, "_is_protocol", False)
    if not (is_function or is_made) or not is_ours(value):
        return None
    try:
        signature = inspect.signature(value)
    except ValueError:  # an exception with Python's own constructor
        return None
    bare = []
    for parameter in signature.parameters.values():
        default = parameter.empty if parameter.default is parameter.empty else None
        bare.append(parameter.replace(annotation=parameter.empty, default=default))
    return str(inspect.Signature(bare))[1:-1].replace(",", "").replace("=None", "=")


def names_and_parameters():
    names = {}
    parameters = {}
    for module, keys in public_names().items():
        names[module] = {}
        for key in keys:
            value = getattr(import_module(module), key)
            names[module][key] = " ".join(members_of(value))
            parameters[f"{module}:{key}"] = parameters_of(value)
            for member in members_of(value):
                parameters[f"{module}:{key}.{member}"] = parameters_of(getattr(value, member, None))
    return names, {name: words for name, words in parameters.items() if words is not None}


def commands():
    flags = {}
    for name, command in typer.main.get_command(app).commands.items():
        words = [word for parameter in command.params for word in parameter.opts]
        flags[name] = " ".join(word for word in words if word.startswith("-"))
    return flags


def keys():
    """Return the names that `mse list` gives, and each table's or component's keys and choices."""
    registry = Registry()
    topics = list((catalogue.tables() | catalogue.settings_for_files()).items())
    for components in registry.components.values():
        topics += [(name, catalogue.component_topic(cls)) for name, cls in components.items()]
    options = {}
    for name, topic in topics:
        for option in topic.options:
            choices = re.findall(r'"([^"]+)"', option.valid)
            options.setdefault(name, {})[option.key] = "|".join(choices)
    listed = {kind: " ".join(names) for kind, names in catalogue.contents(registry).items()}
    return {"listed": listed, "options": options}


def output():
    with tempfile.TemporaryDirectory() as folder:
        printed = subprocess.check_output([sys.executable, HERE / "program.py"], cwd=folder)
    return json.loads(printed)


def write(name, content):
    (HERE / f"{name}.json").write_text(json.dumps(content, indent=1) + "\n")


def main():
    print(f"Recording from {Path(mse.__file__).parent}")
    names, parameters = names_and_parameters()
    write("names", names)
    write("parameters", parameters)
    write("commands", commands())
    write("keys", keys())
    write("output", output())


if __name__ == "__main__":
    main()
