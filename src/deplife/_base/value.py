"""Immutable values, equal by their contents."""

import copy
from dataclasses import FrozenInstanceError
from typing import Any, ClassVar, NoReturn, Self

import numpy as np


def settle(value: object, **fields: object) -> None:
    """Store checked fields in a `Value` or a frozen dataclass. Arrays become read-only, so give copies."""
    for name, field in fields.items():
        if isinstance(field, np.ndarray):
            field.setflags(write=False)
        value.__dict__[name] = field


class Value:
    """Immutable, and equal by the fields that `settle` gave it, whatever its `name`. Pickled as a dict."""

    def _contents(self) -> tuple[Any, ...]:
        return tuple(field for name, field in sorted(vars(self).items()) if name != "name")

    def _key(self) -> tuple[object, ...]:
        return tuple((x.shape, x.tobytes()) if isinstance(x, np.ndarray) else x for x in self._contents())

    def _replaced(self, **fields: object) -> Self:
        twin = copy.copy(self)
        settle(twin, **fields)
        return twin

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise FrozenInstanceError(f"{type(self).__name__} is immutable")

    def __delattr__(self, name: str) -> NoReturn:
        raise FrozenInstanceError(f"{type(self).__name__} is immutable")

    def __setstate__(self, state: dict[str, object]) -> None:
        settle(self, **state)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Value) and type(other) is type(self) and other._key() == self._key()

    def __hash__(self) -> int:
        return hash((type(self), self._key()))


class Parametrised(Value):
    """A value that its constructor's arguments describe. It is pickled as those, so it may cache results."""

    _fields: ClassVar[tuple[str, ...]]
    _arguments: tuple[Any, ...]

    def _freeze(self, *arguments: object) -> None:
        # A parameter called `mean` or `std` leaves the method of that name in place.
        named = zip(self._fields, arguments, strict=True)
        settle(self, _arguments=arguments, **{k: v for k, v in named if not hasattr(type(self), k)})

    @property
    def parameters(self) -> dict[str, Any]:
        """The constructor's arguments, by name."""
        return dict(zip(self._fields, self._arguments, strict=True))

    def _contents(self) -> tuple[Any, ...]:
        return self._arguments

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._arguments

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{k}={v!r}' for k, v in self.parameters.items())})"
