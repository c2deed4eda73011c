"""What a step leaves, and how typed values become records and come back."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, is_dataclass
from fractions import Fraction
from functools import cache, partial
from itertools import cycle
from types import UnionType
from typing import Annotated, Any, TypeAlias, TypeVar, Union, get_args, get_origin, get_type_hints

import numpy as np
from numpy.typing import NDArray

from ibpbridge.algebra.rational import LongInteger, Rational, polynomial_ring
from ibpbridge.family.labels import FamilyIntegral, Label, Named

# A table may have a million rows, so these two are not stored item by item.
Labels: TypeAlias = Annotated[tuple[Label, ...], "the integrals as one array"]
Radicands: TypeAlias = Annotated[tuple[Rational | None, ...], "only those that are there"]


@dataclass(frozen=True, order=True)
class Step:
    """`kind` names the Luigi task, in CamelCase."""

    kind: str
    key: tuple[int, ...] = ()


@dataclass(frozen=True)
class Record:
    """What a step leaves: JSON values and numeric arrays. `data["notes"]`, if there, is told to the user."""

    data: dict[str, Any] = field(default_factory=dict)
    arrays: Mapping[str, NDArray[Any]] = field(default_factory=dict)


Load: TypeAlias = Callable[[Step], Record]


Value = TypeVar("Value")
_Convert: TypeAlias = Callable[[Any, Any], Any]  # of a value, with the record's arrays


def encode(value: Any) -> Record:
    """A dataclass as a record, by the types of its fields. A field that is a `Record` is merged in."""
    data: dict[str, Any] = {}
    arrays: dict[str, NDArray[Any]] = {}
    fields = _fields(type(value))
    for name in fields:
        if isinstance(part := getattr(value, name), Record):
            data |= part.data
            arrays |= part.arrays
    for name, hint in fields.items():
        if hint is not Record:
            data[name] = _converters(hint)[0](getattr(value, name), arrays)
    return Record(data, arrays)


def decode(kind: type[Value], record: Record) -> Value:
    """The inverse of `encode`. `kind` may have only some of the fields, and then only those are read."""
    values = {
        name: record if hint is Record else _converters(hint)[1](record.data[name], record.arrays)
        for name, hint in _fields(kind).items()
        if hint is Record or name in record.data
    }
    return kind(**values)


_fields: Callable[[Any], dict[str, Any]] = cache(partial(get_type_hints, include_extras=True))


def _same(value: Any, arrays: Any) -> Any:
    return value


def _put(array: NDArray[Any], arrays: dict[str, NDArray[Any]]) -> str:
    arrays[name := str(len(arrays))] = array
    return name


def _terms(value: Rational, arrays: Any) -> Any:
    parts = value.numerator, value.denominator
    return [[[list(map(int, powers)), int(c)] for powers, c in part.terms()] for part in parts]


def _rational(parts: Any, arrays: Any) -> Rational:
    ring = polynomial_ring(len(parts[1][0][0]))
    return Rational(*(ring.from_dict({tuple(powers): c for powers, c in part}) for part in parts))


def _get(name: Any, arrays: Any) -> NDArray[Any]:
    """Results of format 1 have lists where there are arrays now."""
    return np.asarray(arrays[name] if isinstance(name, str) else name)


def _get_label(data: Any, arrays: Any) -> Label:
    if isinstance(data, dict):
        return Named(**data)
    return FamilyIntegral(data[0], tuple(data[1])) if data and isinstance(data[0], str) else tuple(data)


def _put_labels(labels: Labels, arrays: Any) -> Any:
    named = [[k, label.kind, label.name] for k, label in enumerate(labels) if isinstance(label, Named)]
    integrals: list[Any] = [label for label in labels if not isinstance(label, Named)]
    if not integrals or not isinstance(integrals[0], FamilyIntegral):
        return {"integrals": _put(np.array(integrals, np.int32), arrays), "named": named}
    sizes = {family: len(indices) for family, indices in integrals}
    places, zeros = {family: k for k, family in enumerate(sizes)}, (0,) * max(sizes.values())
    rows = [(places[family], *indices, *zeros[len(indices) :]) for family, indices in integrals]
    return {"integrals": _put(np.array(rows, np.int32), arrays), "named": named, "families": [*sizes.items()]}


def _get_labels(data: Any, arrays: Any) -> Labels:
    if isinstance(data, list):  # format 1
        return tuple(_get_label(label, arrays) for label in data)
    labels: list[Any] = list(zip(*arrays[data["integrals"]].T.tolist(), strict=True))
    if families := data.get("families"):
        labels = [FamilyIntegral(families[row[0]][0], row[1 : 1 + families[row[0]][1]]) for row in labels]
    for position, kind, name in data["named"]:
        labels.insert(position, Named(kind, name))
    return tuple(labels)


def _put_radicands(radicands: Radicands, arrays: Any) -> Any:
    present = [[k, _terms(value, arrays)] for k, value in enumerate(radicands) if value is not None]
    return {"count": len(radicands), "present": present}


def _get_radicands(data: Any, arrays: Any) -> Radicands:
    if isinstance(data, list):  # format 1
        return tuple(parts and _rational(parts, arrays) for parts in data)
    radicands: list[Rational | None] = [None] * data["count"]
    for position, parts in data["present"]:
        radicands[position] = _rational(parts, arrays)
    return tuple(radicands)


_LEAVES: dict[Any, tuple[_Convert, _Convert]] = {
    np.ndarray: (_put, _get),
    Label: (lambda label, _: vars(label) if isinstance(label, Named) else list(label), _get_label),
    Labels: (_put_labels, _get_labels),
    Radicands: (_put_radicands, _get_radicands),
    LongInteger: (lambda number, _: hex(number), lambda text, _: int(text, 16)),
    Fraction: (lambda number, _: str(number), lambda text, _: Fraction(text)),
    Rational: (_terms, _rational),
}


@cache
def _converters(hint: Any) -> tuple[_Convert, _Convert]:
    """To JSON values and back. A union may have None, one dataclass and one other type."""
    hint = getattr(get_origin(hint), "__value__", hint)  # numpy's aliases
    kind, arguments = get_origin(hint) or hint, get_args(hint)
    if leaf := _LEAVES.get(hint) or _LEAVES.get(kind):
        return leaf
    if _is_mapping(kind):
        fields = [(name, *_converters(each)) for name, each in _fields(kind).items()]
        return (
            lambda value, arrays: {name: put(getattr(value, name), arrays) for name, put, _ in fields},
            lambda data, arrays: hint(
                **{name: get(data[name], arrays) for name, _, get in fields if name in data}
            ),
        )
    if kind in (Union, UnionType):
        options = {_is_mapping(each): _converters(each) for each in arguments if each is not type(None)}
        return (
            lambda value, arrays: (
                value if value is None else options[_is_mapping(type(value))][0](value, arrays)
            ),
            lambda data, arrays: data if data is None else options[isinstance(data, dict)][1](data, arrays),
        )
    if hasattr(kind, "_fields"):  # a named tuple
        return _sequence(kind._make, list(_fields(kind).values()))
    if kind in (list, tuple):
        return _sequence(kind, [each for each in arguments if each is not ...])
    return _same, _same


def _is_mapping(kind: Any) -> bool:
    return is_dataclass(kind) and kind not in _LEAVES


def _sequence(build: Any, hints: list[Any]) -> tuple[_Convert, _Convert]:
    puts, gets = zip(*map(_converters, hints), strict=True)

    def each(collect: Any, converters: tuple[_Convert, ...]) -> _Convert:
        if set(converters) == {_same}:
            return lambda items, _: collect(items)
        return lambda items, arrays: collect([f(item, arrays) for f, item in zip(cycle(converters), items)])

    return each(list, puts), each(build, gets)
