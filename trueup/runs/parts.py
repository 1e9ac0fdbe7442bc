"""Named values in one file, each compressed by itself, so that a reader decodes only those that it asks for."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cache, lru_cache
from typing import Any, TypeVar, get_args, get_origin

import msgspec
import pyarrow as pa
from pydantic import BaseModel

_K = TypeVar("_K")
_V = TypeVar("_V")
_GIVEN = "fields_given"


class Parts:
    """Values are JSON, which carries integers of any size. They are decoded by their type, so a file runs no code."""

    def __init__(self, content: memoryview | None = None) -> None:
        # By name: the size of the JSON, and the JSON compressed.
        self._parts = msgspec.msgpack.decode(content, type=dict[str, tuple[int, bytes]]) if content else {}

    def to_bytes(self) -> bytes:
        return msgspec.msgpack.encode(self._parts)

    def put(self, name: str, value: object) -> None:
        # JSON has no keys that are tuples, so a dictionary is stored as its items.
        json = msgspec.json.encode(list(value.items()) if isinstance(value, dict) else value, enc_hook=_field_values)
        self._parts[name] = len(json), pa.Codec("zstd", compression_level=1).compress(json, asbytes=True)

    def get(self, name: str, kind: Any) -> Any:
        size, compressed = self._parts[name]
        json = pa.Codec("zstd").decompress(compressed, size, asbytes=True)
        if get_origin(kind) is dict:
            item: Any = tuple[get_args(kind)]  # type: ignore[misc]
            return dict(msgspec.json.decode(json, type=list[item], dec_hook=_model))
        return msgspec.json.decode(json, type=kind, dec_hook=_model)


def _field_values(model: BaseModel) -> list[object]:
    """The names of the fields that were given, and then every field's value."""
    return [" ".join(sorted(model.model_fields_set)), *_values_of(type(model))(model)]


def _model(kind: type[BaseModel], values: list[object]) -> BaseModel:
    """An event that was validated before it was stored. Validating PJM's registry again would take half a second."""
    fields = msgspec.structs.asdict(msgspec.convert(values, _field_types(kind), dec_hook=_model))
    given = _names(fields.pop(_GIVEN))
    model = kind.__new__(kind)
    model.__setstate__(
        {"__dict__": fields, "__pydantic_fields_set__": given, "__pydantic_extra__": None, "__pydantic_private__": None}
    )
    return model


@lru_cache(maxsize=1024)
def _names(joined: str) -> set[str]:
    """Events are frozen, so they can share a set."""
    return set(joined.split())


@cache
def _field_types(kind: type[BaseModel]) -> type[msgspec.Struct]:
    fields: list[Any] = [(name, field.annotation) for name, field in kind.model_fields.items()]
    return msgspec.defstruct(kind.__name__, [(_GIVEN, str), *fields], array_like=True)


@cache
def _values_of(kind: type[BaseModel]) -> Callable[[BaseModel], Iterable[object]]:
    names = list(kind.model_fields)
    return lambda model: map(model.__dict__.__getitem__, names)


class LazyMapping(Mapping[_K, _V]):
    """Its keys are known, and each value is read when it is first asked for."""

    def __init__(self, keys: Iterable[_K], read: Callable[[_K], _V]) -> None:
        self._keys, self._read = dict.fromkeys(keys), read
        self._values: dict[_K, _V] = {}

    def __getitem__(self, key: _K) -> _V:
        if key not in self._keys:
            raise KeyError(key)
        if key not in self._values:
            self._values[key] = self._read(key)
        return self._values[key]

    def __contains__(self, key: object) -> bool:
        return key in self._keys

    def __iter__(self) -> Iterator[_K]:
        return iter(self._keys)

    def __len__(self) -> int:
        return len(self._keys)
