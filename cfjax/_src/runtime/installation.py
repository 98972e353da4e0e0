"""The code and the machine that compute: where they differ, the same function traces otherwise."""

import functools
import hashlib
import json
import sys
from importlib import metadata
from pathlib import Path

import jax

from cfjax._src.machine.processor import processor_kind
from cfjax._src.numerics.translation import is_translating

_TRACING = ("jax", "jaxlib", "numpy", "equinox", "optax")
_LIBRARIES = ("cfjax", *_TRACING, "xarray")


def _source_digest() -> str:
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py"), key=Path.as_posix):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


SOURCE = _source_digest()
"""Taken at import, so that it describes the code that runs even if the files change later."""


@functools.cache
def installed_versions() -> str:
    """JSON, by library."""

    def version(library: str) -> str:
        try:
            return metadata.version(library)
        except metadata.PackageNotFoundError:
            return "unknown"

    return json.dumps({library: version(library) for library in _LIBRARIES})


def installation() -> str:
    versions = json.loads(installed_versions())
    code = SOURCE, [versions[name] for name in _TRACING], sys.version_info[:2], is_translating()
    return hashlib.sha256(repr((code, _machine())).encode()).hexdigest()[:24]


@functools.cache
def _machine() -> tuple[str, str]:
    return processor_kind(), jax.local_devices()[0].device_kind
