"""What a run works out once and uses in every step."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

_Result = TypeVar("_Result")


class Cache:
    def __init__(self) -> None:
        self._known: dict[Hashable, Any] = {}

    def once(self, key: Hashable, compute: Callable[[], _Result]) -> _Result:
        """compute(), the first time that this key is asked for; after that, the same result."""
        if key not in self._known:
            self._known[key] = compute()
        return self._known[key]

    def of(self, name: Hashable, objects: tuple[object, ...], compute: Callable[..., _Result]) -> _Result:
        """compute(*objects), once for these very objects. They are kept alive, so that no other can pass for them."""
        return self.once((name, *map(id, objects)), lambda: (compute(*objects), objects))[0]
