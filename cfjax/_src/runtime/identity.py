"""What counts as the same code: a user's function as JAX traces it, with all its constants.

Every call of a user's traces their functions anew, and what is compiled is that very trace. So no
global, file or helper can change unseen. Caches, checkpoints and workers all go by its digest.
"""

import dataclasses
import enum
import functools
import hashlib
import numbers
import sys
import threading
import types
import weakref
from collections.abc import Callable, Hashable, Mapping
from typing import Any

import jax
import numpy as np
from jax.dtypes import canonicalize_dtype, prng_key

from cfjax._src import foreign_code
from cfjax._src.machine.stack import on_large_stack
from cfjax._src.numerics.jax_internals import Literal, Primitive, eval_jaxpr

PARTIAL = " (in part)"
"""Ends the digest of code that runs Python later, such as a callback. Equal ones prove nothing."""

_LIBRARIES = ("cfjax", "equinox", "jax", "jaxlib")
_PLAIN = (numbers.Number, str, bytes, types.NoneType, enum.Enum, np.dtype, slice, range)
# These parameters name a call, repeat its program, or give derivatives that are already taken.
_IDLE = {
    "jit": ("name",),
    "reduce": ("computation",),
    "remat2": ("policy",),
    "custom_jvp_call": ("jvp_jaxpr_fun",),
    "custom_vjp_call": ("fwd_jaxpr_thunk", "bwd", "out_trees"),
}
_TOLD_BY_THEIR_TEXT = (
    *("ShapedArray", "KeyTy", "PyTreeDef", "FTTuple"),
    *("Mesh", "Sharding", "UnspecifiedValue", "Layout"),
)
_CALLS_OUTSIDE = ("callback", "ffi_call")


class Traced:
    """Stands in for a function. It reads only the arrays among its arguments.

    Equal code is one object for as long as it is in use, so it can be a program's static argument.
    """

    def __init__(self, program: Any, results: Any) -> None:
        self.program, self.results = program, results
        reader = _Reader()
        self.digest = reader.digest(program, jax.tree.structure(results))
        self._constants = reader.arrays, digest(reader.arrays)

    def is_intact(self) -> bool:
        """A trace can share a NumPy array with the user, who may have written to it since."""
        return digest(self._constants[0]) == self._constants[1]

    def __call__(self, *arguments: Any) -> Any:
        found = eval_jaxpr(self.program.jaxpr, self.program.consts, *arrays_of(arguments))
        return jax.tree.unflatten(jax.tree.structure(self.results), found)

    def __repr__(self) -> str:
        return f"Traced({self.digest})"


_IN_USE: weakref.WeakValueDictionary[tuple, Traced] = weakref.WeakValueDictionary()


def traced(function: Callable[..., Any], *arguments: Any) -> Traced:
    """For arrays like those among the arguments. All else in them is fixed."""
    flat, shapes = of_arrays(function, signature(arguments))
    with foreign_code.traced_anew():
        new = Traced(*on_large_stack(jax.make_jaxpr(flat, return_shape=True), *shapes))
    if new.digest.endswith(PARTIAL):
        return new
    key = new.digest, jax.tree.structure(new.results)
    if (known := _IN_USE.get(key)) is None or not known.is_intact():
        _IN_USE[key] = known = new
    return known


class Traces:
    """Those of one call of a user's, so that its tiles and points trace each function once."""

    def __init__(self) -> None:
        self._found: dict[tuple, Traced] = {}
        self._lock = threading.Lock()

    def of(self, label: Hashable, function: Callable[..., Any], *arguments: Any) -> Traced:
        """`label` tells this call's functions apart."""
        key = label, signature(arguments)
        with self._lock:
            if key not in self._found:
                self._found[key] = traced(function, *arguments)
            return self._found[key]

    def __reduce__(self) -> tuple:
        """Another process has other code, and traces for itself."""
        return Traces, ()


def is_array(leaf: Any) -> bool:
    return isinstance(leaf, jax.Array | np.ndarray | np.generic | jax.ShapeDtypeStruct)


def arrays_of(tree: Any) -> tuple:
    return tuple(filter(is_array, jax.tree.leaves(tree)))


def signature(arguments: tuple) -> tuple[Any, tuple]:
    """All of the arguments but their arrays' values."""
    leaves, structure = jax.tree.flatten(arguments)
    return structure, tuple(
        (True, (leaf.shape, leaf.dtype)) if is_array(leaf) else (False, leaf) for leaf in leaves
    )


def of_arrays(
    function: Callable[..., Any], fixed: tuple[Any, tuple]
) -> tuple[Callable[..., Any], list[jax.ShapeDtypeStruct]]:
    """A new function of only the arrays in a `signature`, and their shapes."""
    structure, leaves = fixed

    def flat(*arrays: Any) -> Any:
        remaining = iter(arrays)
        filled = [next(remaining) if array else leaf for array, leaf in leaves]
        return function(*jax.tree.unflatten(structure, filled))

    arrays = (leaf for array, leaf in leaves if array)
    return flat, [jax.ShapeDtypeStruct(x, canonicalize_dtype(dtype, True)) for x, dtype in arrays]


def digest(*values: Any) -> str:
    """Of traces, arrays and plain values. It is the same in every process of one installation."""
    return _Reader().digest(*values)


class _Reader:
    def __init__(self) -> None:
        self.hash, self.whole = hashlib.sha256(), True
        self.arrays: list[Any] = []
        self._seen: dict[int, tuple[Any, str]] = {}
        self._type_text = functools.cache(repr)

    def digest(self, *values: Any) -> str:
        try:
            self.read(values)
        except Exception:  # Such as a deleted array, or a program of a form that JAX has changed.
            self.whole = False
        return self.hash.hexdigest()[:32] + PARTIAL * (not self.whole)

    def write(self, text: str) -> None:
        self.hash.update(f"{len(text)}:{text}".encode(errors="backslashreplace"))

    def read(self, value: Any) -> None:
        if isinstance(value, _PLAIN):
            self.write(repr(value))
        elif isinstance(value, tuple | list):
            self.write(f"{len(value)} entries")
            for each in value:
                self.read(each)
        elif isinstance(value, Traced):
            self.write(value.digest)
            self.whole &= not value.digest.endswith(PARTIAL)
        else:
            # Programs share their parts. Each is read once, and counts as its own digest.
            if id(value) not in self._seen:
                outer, self.hash = self.hash, hashlib.sha256()
                self._read_object(value)
                self._seen[id(value)], self.hash = (value, self.hash.hexdigest()), outer
            self.write(self._seen[id(value)][1])

    def _read_object(self, value: Any) -> None:
        kind = type(value)
        if isinstance(value, jax.Array | np.ndarray | np.generic):
            self.write(f"{value.dtype}{value.shape}")
            if isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, prng_key):
                value = jax.random.key_data(value)
            self.hash.update(np.asarray(value).tobytes())
            self.arrays.append(value)
        elif hasattr(value, "eqns") and _in_library(kind):
            self._read_program(getattr(value, "jaxpr", value))
            self.read(list(getattr(value, "consts", ())))
        elif isinstance(value, frozenset) and not value:
            self.write("no effects")
        elif isinstance(value, Mapping):
            self.read(sorted(value.items()))
        elif isinstance(value, types.FunctionType | type) and _in_library(value):
            self.write(f"{value.__module__}.{value.__qualname__}")
            self.read([cell.cell_contents for cell in getattr(value, "__closure__", None) or ()])
        elif dataclasses.is_dataclass(kind) and _in_library(kind):
            self.read([kind, *(getattr(value, field.name) for field in dataclasses.fields(kind))])
        elif _in_library(kind) and hasattr(value, "expand"):  # An operation that JAX expands later.
            self.read([kind, vars(value)])
        elif _in_library(kind) and kind.__name__.endswith(_TOLD_BY_THEIR_TEXT):
            self.write(repr(value))
        else:
            self.whole = False

    def _read_program(self, program: Any) -> None:
        places: dict[Any, int] = {}

        def read_atoms(atoms: Any) -> None:
            names = [-1 if type(x) is Literal else places.setdefault(x, len(places)) for x in atoms]
            self.write(f"{names}{[self._type_text(atom.aval) for atom in atoms]}")
            self.read([atom.val for atom in atoms if type(atom) is Literal])

        read_atoms([*program.constvars, *program.invars])
        for equation in program.eqns:
            name = equation.primitive.name
            idle: Any = _IDLE.get(name, ())
            if name.endswith(_CALLS_OUTSIDE) or not _is_known(equation.primitive):
                # Their parameters can differ from one process to the next for the same code.
                self.whole, idle = False, equation.params
            parameters = [item for item in sorted(equation.params.items()) if item[0] not in idle]
            self.read([name, parameters, getattr(equation.ctx, "threefry_partitionable", None)])
            read_atoms(equation.invars)
            read_atoms(equation.outvars)
        read_atoms(program.outvars)


_KNOWN: set[Primitive] = set()


def _is_known(primitive: Primitive) -> bool:
    """A user's own primitive runs their Python when it is lowered."""
    if primitive.name.startswith("cfjax_"):
        return True
    if primitive not in _KNOWN:
        for name, module in list(sys.modules.items()):
            if name.partition(".")[0] in _LIBRARIES:
                members = list(getattr(module, "__dict__", {}).values())
                _KNOWN.update(each for each in members if issubclass(type(each), Primitive))
    return primitive in _KNOWN


def _in_library(definition: Any) -> bool:
    """By where its code is: a wrapper can take the name and the module of what it wraps."""
    home = getattr(definition, "__globals__", {}).get("__name__", definition.__module__)
    return str(home).partition(".")[0] in (*_LIBRARIES, "numpy")
