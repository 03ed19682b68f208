"""Prints, as JSON, the arguments and attributes of each public name in the modules it is given."""

import dataclasses
import inspect
import json
import sys
from importlib import import_module


def describe(value):
    try:
        parameters = inspect.signature(value).parameters.values()
    except (TypeError, ValueError):
        parameters = ()
    arguments = [
        (each.name, each.kind <= each.POSITIONAL_OR_KEYWORD, each.default is not each.empty)
        for each in parameters
    ]
    attributes = dir(value) if inspect.isclass(value) else []
    if dataclasses.is_dataclass(value):
        attributes += [field.name for field in dataclasses.fields(value)]
    return arguments, [name for name in attributes if not name.startswith("_")]


if __name__ == "__main__":
    modules = {name: import_module(name) for name in sys.argv[1:]}
    described = {
        name: {each: describe(getattr(module, each)) for each in module.__all__}
        for name, module in modules.items()
    }
    print(json.dumps(described))
