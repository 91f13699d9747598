"""What a release offers to programs. `python tests/surface.py` prints it, to be kept in reference/."""

import dataclasses
import inspect
import json
from pathlib import Path

import ncs
from ncs._commands.main import parser
from ncs._commands.parameters import own_parameters
from ncs_core import em, paper

ROOT = Path(__file__).parents[1]


def members(kind):
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    inherited = [name for base in (tuple, Exception) if issubclass(kind, base) for name in dir(base)]
    return sorted(name for name in {*dir(kind), *fields} if not name.startswith("_") and name not in inherited)


def routines(package):
    """Every public function, constructor and method, by its dotted name."""
    found = {f"forms.{name}": getattr(package.forms, name) for name in package.forms.__all__}
    found |= {"em.run": em.run, "paper.run": paper.run}
    for name in package.__all__:
        public = getattr(package, name)
        if inspect.isfunction(public):
            found[name] = public
        elif inspect.isclass(public) and not issubclass(public, Exception):
            found[name] = public
            methods = {member: getattr(public, member, None) for member in members(public)}
            found |= {f"{name}.{m}": f for m, f in methods.items() if inspect.isfunction(f) or inspect.ismethod(f)}
    return found


def public_parameters(function):
    return [each for each in inspect.signature(function).parameters.values() if not each.name.startswith("_")]


def surface(package):
    parameters = {name: public_parameters(function) for name, function in routines(package).items()}
    commands = parser()._subparsers._group_actions[0].choices
    return {
        "names": sorted(package.__all__),
        "arguments": {name: [each.name for each in own] for name, own in parameters.items()},
        "positional": {name: sum(each.kind < each.VAR_POSITIONAL for each in own) for name, own in parameters.items()},
        "defaults": {
            name: {each.name: repr(each.default) for each in own if each.default is not each.empty}
            for name, own in parameters.items()
        },
        "members": {name: members(kind) for name in package.__all__ if inspect.isclass(kind := getattr(package, name))},
        "flags": {name: sorted(command._option_string_actions) for name, command in commands.items()},
        "notebook_parameters": {
            path.stem: list(own_parameters(path, quick=True)) for path in sorted(ROOT.glob("notebooks/*.ipynb"))
        },
        "files": sorted(path.name for path in ROOT.glob("figures/*.*")),
    }


if __name__ == "__main__":
    parts = [f" {json.dumps(key)}: {json.dumps(value)}" for key, value in surface(ncs).items()]
    print("{\n" + ",\n".join(parts) + "\n}")
