"""What a step leaves, and how typed values become records and come back."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from numpy.typing import NDArray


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
