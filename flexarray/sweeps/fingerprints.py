"""A hash of what a study computes, the same in every process.

It follows the user's own functions into their code, defaults, closures and globals, and reads the
data files that they name. Code of installed libraries counts by name.
"""

import hashlib
import inspect
import os
import sys
import types
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from flexarray.provenance import data_hash, origin

_DATA_FILES = (".csv", ".tsv", ".txt", ".nc", ".xlsx", ".json", ".xml", ".zip", ".parquet", ".npy")
_PLAIN = (type(None), bool, int, float, complex, bytes, range, np.generic, np.dtype)


def _is_library(module_name: str | None) -> bool:
    top = (module_name or "").partition(".")[0]
    if top == "__main__":
        return False
    file = getattr(sys.modules.get(top), "__file__", None) or ""
    return top in (*sys.stdlib_module_names, "flexarray") or "-packages" in file


def _names_in(code: types.CodeType) -> set[str]:
    inner = (_names_in(c) for c in code.co_consts if isinstance(c, types.CodeType))
    return set(code.co_names).union(*inner)


def _function_parts(function: types.FunctionType) -> Iterator[Any]:
    names = sorted(_names_in(function.__code__))
    used = {name: function.__globals__[name] for name in names if name in function.__globals__}
    try:
        closure = [cell.cell_contents for cell in function.__closure__ or ()]
    except ValueError:  # a name that is not yet bound
        closure = []
    yield from (function.__code__, function.__defaults__, function.__kwdefaults__, closure, used)
    for module in (*used.values(), *closure):
        if inspect.ismodule(module) and not _is_library(module.__name__):
            yield {name: vars(module)[name] for name in names if name in vars(module)}


def _parts(value: Any) -> Any:
    """Give the smaller things that `value` consists of."""
    if isinstance(value, xr.Dataset):
        return [data_hash(value), origin(value)]
    if isinstance(value, xr.DataArray):
        return [value.to_dataset(name="values")]
    if isinstance(value, pd.DataFrame | pd.Series | pd.Index):
        labels = [str(label) for label in getattr(value, "columns", ())]
        return [pd.util.hash_pandas_object(value).to_numpy(), labels]
    if isinstance(value, np.ndarray):
        numbers = (
            value.tolist() if value.dtype.hasobject else hashlib.sha256(value.tobytes()).digest()
        )
        return [value.shape, value.dtype, numbers]
    if isinstance(value, Mapping):
        return [part for item in value.items() for part in item]
    if isinstance(value, list | tuple):
        return value
    if isinstance(value, set | frozenset):
        return sorted(map(fingerprint, value))
    if isinstance(value, types.CodeType):
        return [value.co_code, value.co_consts, value.co_names, value.co_varnames]
    if inspect.ismodule(value):
        return [value.__name__]
    if isinstance(value, staticmethod | classmethod | property):
        return [getattr(value, "fget", None) or value.__func__]  # type: ignore[union-attr]
    if inspect.isfunction(value) and "<locals>" in value.__qualname__:
        return list(_function_parts(value))
    if inspect.isfunction(value) or inspect.isclass(value):
        if _is_library(value.__module__):
            return [value.__module__, value.__qualname__]
        if inspect.isfunction(value):
            return list(_function_parts(value))
        own = vars(value).items()
        return [value.__bases__, {k: v for k, v in own if k[:1] != "_" or inspect.isfunction(v)}]
    if hasattr(value, "__wrapped__"):
        return [value.__wrapped__]
    try:
        reduced = value.__reduce_ex__(4)
    except TypeError:  # a lock, an open file or the like, which holds no parameter
        return []
    return [list(part) if isinstance(part, Iterator) else part for part in reduced]


def _text_or_file(text: str) -> bytes:
    if text.lower().endswith(_DATA_FILES) and os.path.isfile(text):  # noqa: PTH113 (never raises)
        with Path(text).open("rb") as file:
            return hashlib.file_digest(file, "sha256").digest()
    return text.encode(errors="replace")


def fingerprint(value: Any, known: dict[int, tuple[Any, str]] | None = None) -> str:
    """Hash `value`. `known` remembers objects, so that each is read once and cycles end."""
    known = {} if known is None else known
    if isinstance(value, str | os.PathLike):
        return hashlib.sha256(_text_or_file(os.fspath(value))).hexdigest()
    if isinstance(value, _PLAIN):
        plain = int(value) if isinstance(value, float) and value.is_integer() else value
        return hashlib.sha256(ascii(plain).encode()).hexdigest()
    if id(value) not in known:
        known[id(value)] = value, "cycle"
        parts = [type(value).__name__, *(fingerprint(part, known) for part in _parts(value))]
        known[id(value)] = value, hashlib.sha256(" ".join(parts).encode()).hexdigest()
    return known[id(value)][1]
