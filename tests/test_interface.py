"""The public names and their signatures.

After adding to the interface, run this file as a script to rewrite its list.
"""

import dataclasses
import importlib
import inspect
from pathlib import Path

LISTED = Path(__file__).parent / "data" / "interface.txt"
PROBLEMS = ["", ".darcy", ".ishigami", ".ivp", ".option", ".pde", ".polynomial", ".spde"]
MODULES = ["umimc", "umimc.plot", "umimc.umbridge", *(f"umimc_problems{name}" for name in PROBLEMS)]


def signature(function):
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name[0] != "_"]
    return str(inspect.Signature([p.replace(annotation=p.empty) for p in parameters]))


def ours(value):
    return str(getattr(value, "__module__", "")).startswith("umimc")


def members(name, kind):
    bases = [base.__name__ for base in kind.__mro__[1:-1] if not base.__name__.startswith("_")]
    yield f"{name} is a class" + (f" of {', '.join(bases)}" if bases else "")
    if ours(kind.__init__) or dataclasses.is_dataclass(kind) or hasattr(kind, "_fields"):
        yield name + signature(kind)
    for attribute, value in inspect.getmembers(kind):
        if attribute.startswith("_"):
            continue
        if isinstance(value, property):
            yield f"{name}.{attribute}"
        elif inspect.isroutine(value) and callable(value) and ours(value):
            yield f"{name}.{attribute}{signature(value)}"


def interface():
    for module in map(importlib.import_module, MODULES):
        for short in sorted(module.__all__):
            name, value = f"{module.__name__}.{short}", getattr(module, short)
            if inspect.isclass(value):
                yield from members(name, value)
            else:
                yield name + (signature(value) if callable(value) else "")


def test_the_interface_is_as_listed():
    assert list(interface()) == LISTED.read_text("utf-8").splitlines()


if __name__ == "__main__":
    LISTED.write_text("".join(f"{line}\n" for line in interface()), "utf-8")
