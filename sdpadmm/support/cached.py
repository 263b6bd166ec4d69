"""A property that is computed once, with no lock.

The `functools.cached_property` of Python 3.11 has one lock for all instances. A process that is forked while a thread
holds it waits for ever.
"""

from collections.abc import Callable
from typing import Any, Generic, Self, TypeVar, overload

T = TypeVar("T")


class cached_property(Generic[T]):
    """A property whose value is stored in the instance's `__dict__` at first use. Two threads may both compute it."""

    def __init__(self, compute: Callable[[Any], T]) -> None:
        """Wrap the method `compute` as a property that is computed at first use, and take over its docstring."""
        self._compute, self.__doc__ = compute, compute.__doc__

    def __set_name__(self, owner: type, name: str) -> None:
        """Remember the property's name, under which its value is stored in each instance's `__dict__`."""
        self._name = name

    @overload
    def __get__(self, instance: None, owner: type | None = None) -> Self: ...

    @overload
    def __get__(self, instance: object, owner: type | None = None) -> T: ...

    def __get__(self, instance: object, owner: type | None = None) -> Self | T:
        """Compute and store the value, or return the one that another thread stored first. On a class, return self."""
        if instance is None:
            return self
        return vars(instance).setdefault(self._name, self._compute(instance))
