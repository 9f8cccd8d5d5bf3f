"""Opening files with clear errors, and writing them whole or not at all."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import psutil
import xarray as xr

from flexarray.errors import FlexarrayError, InputError
from flexarray.provenance import as_json

PathLike = str | os.PathLike[str]


def writable(path: PathLike) -> Path:
    """Refuse a target that cannot be written, before any long work starts."""
    target = Path(path).expanduser()
    if target.is_dir():
        raise InputError(f"{target} is a folder. Give the name of a file.")
    if not target.parent.is_dir():
        raise InputError(f"{target}: the folder {target.parent} does not exist. Create it first.")
    if not os.access(target.parent, os.W_OK):
        raise InputError(f"{target}: no permission to write there. Choose another folder.")
    return target


@contextmanager
def whole_file(path: PathLike) -> Iterator[Path]:
    """Yield a temporary name beside `path`, which replaces it once it is safely on disk."""
    target = writable(path).resolve()
    draft = target.with_name(f".{target.name[:100]}.{uuid.uuid4().hex[:12]}.tmp")
    try:
        yield draft
        with draft.open("r+b") as file:
            os.fsync(file.fileno())
        if target.exists():
            draft.chmod(target.stat().st_mode)
        draft.replace(target)
    except (OSError, RuntimeError) as error:  # netCDF4 reports a full disk as a RuntimeError
        raise FlexarrayError(
            f"{target} could not be written: {error}. Check the free space and your "
            "permissions. Any earlier file of that name is unchanged."
        ) from error
    finally:
        draft.unlink(missing_ok=True)


def existing(path: PathLike) -> Path:
    """Refuse a source that is no readable file."""
    source = Path(path).expanduser()
    if source.is_dir():
        raise InputError(f"{source} is a folder. Give the name of a file.")
    if not source.is_file():
        raise InputError(f"{source}: there is no such file. Check the name and the folder.")
    if not os.access(source, os.R_OK):
        raise InputError(f"{source}: no permission to read it. Change that, or use a copy.")
    return source


def open_netcdf(path: PathLike, *, lazy: bool = False) -> xr.Dataset:
    """Read a NetCDF file, and close it unless it is `lazy`."""
    source = existing(path).resolve()  # an absolute path is never taken for a URL
    try:
        if lazy:
            return xr.open_dataset(source, engine="netcdf4", chunks={})
        with xr.open_dataset(source, engine="netcdf4") as dataset:
            if dataset.nbytes > psutil.virtual_memory().available:
                raise InputError(
                    f"{path} holds {dataset.nbytes / 1e9:,.1f} GB, more than the free memory. "
                    "Open it with flexarray.load(path, lazy=True)."
                )
            return dataset.load()
    except InputError:
        raise
    except (OSError, RuntimeError, ValueError) as error:
        raise InputError(
            f"{path} is no NetCDF file, or is cut off or damaged ({error}). Copy or make it again."
        ) from error


def _attribute(value: Any) -> Any:
    if isinstance(value, bool | np.bool_):
        return int(value)
    plain = isinstance(value, str | int | float | np.number)
    return value if plain or getattr(value, "ndim", 0) == 1 else as_json(value)


def storable(dataset: xr.Dataset) -> xr.Dataset:
    """Put into forms that NetCDF holds: UTC stamps, plain indexes, and numbers or JSON text."""
    plain = dataset.drop_encoding()
    for name, index in dataset.indexes.items():
        if isinstance(index, pd.MultiIndex) and name in dataset.dims:
            plain = plain.reset_index(name)
        elif isinstance(index, pd.DatetimeIndex) and index.tz is not None:
            plain = plain.assign_coords({name: index.tz_convert(None)})
            plain.attrs = {"timezone": str(index.tz)} | plain.attrs
    owners: list[Any] = [plain, *plain.variables.values()]
    for owner in owners:
        owner.attrs = {key: _attribute(value) for key, value in owner.attrs.items()}
    return plain


def write_netcdf(dataset: xr.Dataset, path: PathLike) -> None:
    """Write compressed NetCDF4 from this thread alone, as netCDF4 is not thread-safe."""
    plain = storable(dataset)
    packed = {
        name: {"zlib": True, "complevel": 1, "shuffle": True}
        for name, variable in plain.data_vars.items()
        if variable.dtype.kind in "fiu" and variable.size > 256
    }
    with whole_file(path) as draft:
        try:
            pending = plain.to_netcdf(draft, engine="netcdf4", encoding=packed, compute=False)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"{path}: NetCDF cannot hold this Dataset ({error}). Keep to numbers, text and "
                "dates, under names that are text without '/'."
            ) from error
        pending.compute(scheduler="synchronous")
