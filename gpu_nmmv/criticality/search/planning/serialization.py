"""Convert the dataclasses that hold a search's state to and from the JSON of a manifest.

A field is stored under its own name, unless `stored_as` gives it another key. Keys must never change, because stored
searches have to keep opening.
"""

from dataclasses import Field, fields
from typing import Any, TypeVar

State = TypeVar("State")


def stored_as(key: str) -> dict[str, str]:
    """Return the metadata for a dataclass field that is stored under this key."""
    return {"key": key}


def to_stored(state: Any) -> dict[str, Any]:
    """Return the fields of a dataclass by their stored keys."""
    return {_key(field): getattr(state, field.name) for field in fields(state)}


def from_stored(state_class: type[State], stored: dict[str, Any]) -> State:
    """Build a dataclass from its stored form. A field whose key is missing gets its default."""
    stored_fields = [field for field in fields(state_class) if _key(field) in stored]  # type: ignore[arg-type]
    return state_class(**{field.name: _with_tuples(stored[_key(field)]) for field in stored_fields})


def _key(field: Field[Any]) -> str:
    return str(field.metadata.get("key", field.name))


def _with_tuples(value: Any) -> Any:
    """Turn lists back into tuples, which JSON cannot express."""
    return tuple(map(_with_tuples, value)) if isinstance(value, list) else value
