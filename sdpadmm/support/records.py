"""`dataclasses.replace` in a fifth of its time, which counts in a solve of a millisecond."""

from typing import Any, TypeVar

T = TypeVar("T")


def replace(record: T, /, **changes: Any) -> T:
    """Return a copy of a dataclass instance with some fields changed, without calling its `__init__`.

    So the class must have plain fields and no `__post_init__`. Cached properties are not copied.
    """
    fields, own = record.__dataclass_fields__, vars(record)  # type: ignore[attr-defined]
    if not changes.keys() <= fields.keys():
        raise TypeError(f"{type(record).__name__} has no field {min(changes.keys() - fields.keys())!r}")
    other = object.__new__(type(record))
    vars(other).update(own if len(own) == len(fields) else {name: own[name] for name in fields}, **changes)
    return other
