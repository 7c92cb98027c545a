"""Declaring parameters, and checking users' values against the declarations.

A section is a frozen dataclass. Its fields are made by `parameter`, or are sections themselves. A
field typed `Section | None` is None until one of its parameters is given. Checks that span several
parameters go in the section's `__post_init__`, and raise `InputError` starting with the field's name.
"""

import dataclasses
import difflib
import functools
import math
import reprlib
import types
import typing
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import MISSING, dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from vtol_obsctl.errors import InputError

SectionT = TypeVar("SectionT")
MAX_LIST_LENGTH = 4096


@dataclass(frozen=True)
class Spec:
    unit: str
    meaning: str
    bounds: tuple[float, float]
    choices: tuple[str, ...]
    lengths: tuple[int, ...]
    live: bool  # whether it may change while the controller runs


@dataclass(frozen=True)
class Declaration:
    """A parameter as the reference and the nodes see it."""

    name: str  # dotted
    kind: Any  # bool, int, float, str, Path, or tuple for a list of numbers
    default: Any  # dataclasses.MISSING if required; None if derived or unset
    spec: Spec
    section: type


def parameter(
    default: Any,
    unit: str,
    meaning: str,
    bounds: tuple[float, float] = (-math.inf, math.inf),
    *,
    choices: Sequence[str] = (),
    lengths: Sequence[int] = (),
    live: bool = False,
) -> Any:
    """Declare a field. Bounds are inclusive, and hold for each number of a list."""
    spec = Spec(unit, meaning, bounds, tuple(choices), tuple(lengths), live)
    return dataclasses.field(default=default, metadata={"spec": spec})


@functools.cache
def _fields(section: type) -> list[tuple[dataclasses.Field, Any]]:
    """Each field with its type, less any `| None`."""
    hints = typing.get_type_hints(section)
    result = []
    for field in dataclasses.fields(section):
        hint = hints[field.name]
        if typing.get_origin(hint) in (types.UnionType, typing.Union):
            hint = next(arg for arg in typing.get_args(hint) if arg is not type(None))
        result.append((field, typing.get_origin(hint) or hint))
    return result


def declarations(section: type, prefix: str = "") -> Iterator[Declaration]:
    for field, kind in _fields(section):
        if "spec" in field.metadata:
            yield Declaration(prefix + field.name, kind, field.default, field.metadata["spec"], section)
        else:
            yield from declarations(kind, f"{prefix}{field.name}.")


def flatten(values: Mapping[Any, Any], prefix: str = "") -> dict[str, Any]:
    """Nested mappings as dotted names, the way ROS reads them."""
    flat: dict[str, Any] = {}
    for key, value in values.items():
        name = f"{prefix}{key}"
        entries = flatten(value, name + ".") if isinstance(value, Mapping) else {name: value}
        if repeated := flat.keys() & entries.keys():
            raise InputError(f"parameter {min(repeated)} is given twice")
        flat.update(entries)
    return flat


def values_of(section: Any, prefix: str = "") -> dict[str, Any]:
    """Every parameter that has a value, by dotted name, in types that YAML and ROS take."""
    flat: dict[str, Any] = {}
    for field, kind in _fields(section.__class__):
        value = getattr(section, field.name)
        if value is None:
            continue
        if "spec" not in field.metadata:
            flat.update(values_of(value, f"{prefix}{field.name}."))
        elif kind is tuple:
            flat[prefix + field.name] = [float(number) for number in value]
        else:
            flat[prefix + field.name] = str(value) if kind is Path else value
    return flat


def build(section: type[SectionT], values: Mapping[str, Any], folder: Path | None = None) -> SectionT:
    """Check nested or dotted values and make the section. Relative paths start from `folder`."""
    known = {declaration.name: declaration for declaration in declarations(section)}
    checked = {}
    for name, value in flatten(values).items():
        if name not in known:
            raise InputError(_unknown(name, list(known)))
        checked[name] = _check(known[name], value)
        if folder is not None and known[name].kind is Path:
            checked[name] = folder / checked[name]
    return _assemble(section, checked, "")


def _unknown(name: str, known: list[str]) -> str:
    if inside := [other for other in known if other.startswith(name + ".")]:
        return f"{name} is a section: give it parameters such as {inside[0]}, or leave it out"
    close = difflib.get_close_matches(name.lower(), known, n=1)
    return f"unknown parameter {name}" + (f"; did you mean {close[0]}?" if close else "")


def _assemble(section: type[SectionT], values: dict[str, Any], prefix: str) -> SectionT:
    arguments = {}
    for field, kind in _fields(section):  # type: ignore[arg-type]
        name = prefix + field.name
        if name in values:
            arguments[field.name] = values[name]
        elif any(other.startswith(name + ".") for other in values):
            arguments[field.name] = _assemble(kind, values, name + ".")
        elif field.default is MISSING and field.default_factory is MISSING:
            raise InputError(f"parameter {name} is missing: {field.metadata['spec'].meaning}")
    try:
        return section(**arguments)
    except InputError as error:
        raise InputError(f"parameter {prefix}{error}") from None


def _check(declaration: Declaration, value: Any) -> Any:
    kind, spec = declaration.kind, declaration.spec

    def refuse(expected: str, given: Any = value) -> InputError:
        return InputError(f"parameter {declaration.name} must be {expected}, not {reprlib.repr(given)}")

    def number(given: Any) -> float:
        if isinstance(given, bool) or not isinstance(given, int | float | np.integer | np.floating):
            raise refuse("a number", given)
        if not -1e300 < given < 1e300:
            raise refuse("finite", given)
        if not spec.bounds[0] <= given <= spec.bounds[1]:
            raise refuse(f"from {spec.bounds[0]:g} to {spec.bounds[1]:g} {spec.unit}".strip(), given)
        return float(given)

    if kind is float:
        return number(value)
    if kind is int:
        if not number(value).is_integer():
            raise refuse("a whole number")
        return int(value)
    if kind is bool:
        if not isinstance(value, bool):
            raise refuse("true or false")
        return value
    if kind is tuple:
        is_list = isinstance(value, Sequence | np.ndarray) and not isinstance(value, str)
        if not is_list or len(value) not in (spec.lengths or range(MAX_LIST_LENGTH + 1)):
            count = " or ".join(map(str, spec.lengths)) or f"at most {MAX_LIST_LENGTH}"
            raise refuse(f"a list of {count} numbers")
        return tuple(number(item) for item in value)
    if not isinstance(value, str | Path):
        raise refuse("one of " + ", ".join(spec.choices) if spec.choices else "text")
    if kind is Path:
        return Path(value).expanduser()
    for choice in spec.choices:
        if choice.lower() == str(value).strip().lower():
            return choice
    if spec.choices:
        raise refuse("one of " + ", ".join(spec.choices))
    return value
