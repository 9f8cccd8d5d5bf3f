"""Writing files whole or not at all."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import xarray as xr

from flexarray.errors import FlexarrayError, InputError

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


def write_netcdf(dataset: xr.Dataset, path: PathLike) -> None:
    """Write compressed NetCDF4 from this thread alone, as netCDF4 is not thread-safe."""
    plain = dataset.drop_encoding()
    packed = {
        name: {"zlib": True, "complevel": 1, "shuffle": True}
        for name, variable in plain.data_vars.items()
        if variable.dtype.kind in "fiu" and variable.size > 256
    }
    with whole_file(path) as draft:
        if plain.chunks:
            pending = plain.to_netcdf(draft, engine="netcdf4", encoding=packed, compute=False)
            pending.compute(scheduler="synchronous")
        else:
            plain.to_netcdf(draft, engine="netcdf4", encoding=packed)
