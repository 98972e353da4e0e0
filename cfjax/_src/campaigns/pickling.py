"""Pickle a job for the workers, with the classes and functions of a user's script or notebook."""

import dataclasses
import io
from collections.abc import Callable
from typing import Any

import cloudpickle
import equinox as eqx

from cfjax._src.arguments import printable
from cfjax._src.errors import InputError


def pickled(job: Any) -> bytes:
    try:
        _Pickler(file := io.BytesIO()).dump(job)
    except Exception as error:  # Each object refuses in its own way.
        raise InputError(
            f"Your code cannot be sent to Dask's workers ({printable(str(error)[:200])}). Move "
            "what cannot be pickled into a module that the workers import."
        ) from error
    return file.getvalue()


class _Pickler(cloudpickle.Pickler):
    """cloudpickle makes a class empty and fills it later, but Equinox reads its fields at once."""

    def reducer_override(self, value: Any) -> Any:
        reduced = super().reducer_override(value)
        is_module = isinstance(value, type) and issubclass(value, eqx.Module)
        if not is_module or reduced is NotImplemented:
            return reduced
        static = {x.name: x.metadata.get("static", False) for x in dataclasses.fields(value)}
        return _with_fields, (static, *reduced[:2]), *reduced[2:]


def _with_fields(
    static: dict[str, bool], make_class: Callable[..., type], arguments: tuple
) -> type:
    metaclass, name, bases, members, *rest = arguments
    fields = {field: eqx.field(static=static[field], kw_only=True) for field in static}
    members = members | fields | {"__annotations__": dict.fromkeys(static, object)}
    return make_class(metaclass, name, bases, members, *rest)
