"""The public names with their arguments, and the numbers that a user reads from a saved object."""

import dataclasses
import inspect

import numpy as np

import robust_lmi as rl

OPERATORS = {
    f"__{side}{name}__"
    for name in ("add", "sub", "mul", "truediv", "matmul", "pow", "and")
    for side in ("", "r")
} | {"__neg__", "__pos__", "__getitem__", "__len__"}


def arguments(function):
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def functions():
    """Each public function and class, with the name, kind and default of its arguments."""
    found = {}
    for module in (rl, rl.classic, rl.examples, rl.lmi, rl.plot):
        for name in module.__all__:
            item = getattr(module, name)
            is_error = isinstance(item, type) and issubclass(item, Exception)
            if callable(item):
                found[f"{module.__name__}.{name}"] = [] if is_error else arguments(item)
    return found


def attributes(item):
    """The public attributes of an object: the arguments of each method, and None for the rest."""
    names = [name for name in dir(item) if not name.startswith("_") or name in OPERATORS]
    methods = {name: getattr(type(item), name, None) for name in names}
    return {
        name: arguments(method)[1:] if inspect.isfunction(method) and name[0] != "_" else None
        for name, method in methods.items()
    }


def flags():
    from robust_lmi._cli.arguments import build_parser

    (commands,) = build_parser()._subparsers._group_actions
    return {
        name: sorted(flag for action in command._actions for flag in action.option_strings)
        for name, command in commands.choices.items()
    }


def member_values(model):
    """Values for each parameter, away from the nominal, that depend only on its place and shape."""
    values = {}
    for place, (name, nominal) in enumerate(model._space.values(model._space.nominal).items()):
        pattern = np.cos(place + np.arange(np.size(nominal))).reshape(np.shape(nominal))
        if np.ndim(nominal) == 1:
            pattern = pattern - pattern.mean()
        values[name] = (nominal + 0.02 * pattern * (abs(np.max(nominal)) or 1)).tolist()
    return values


def numbers(item):
    """Plain lists and numbers for everything public. Floats are in hexadecimal, so exact."""
    if isinstance(item, np.ndarray | np.generic):
        return numbers(item.tolist())
    if isinstance(item, float):
        return item.hex()
    if isinstance(item, complex):
        return numbers([item.real, item.imag])
    if isinstance(item, list | tuple):
        return [numbers(part) for part in item]
    if isinstance(item, dict):
        return {key: numbers(part) for key, part in item.items()}
    if hasattr(item, "scale") and hasattr(item, "verify"):
        return {"scale": numbers(item.scale)}
    if dataclasses.is_dataclass(item):
        fields = [field.name for field in dataclasses.fields(item) if field.name[0] != "_"]
        return {name: numbers(getattr(item, name)) for name in fields if name != "specification"}
    if hasattr(item, "parameters"):
        return {"parameters": sorted(item.parameters), "nstates": item.nstates, "dt": item.dt}
    return item if item is None or isinstance(item, int | str) else None
