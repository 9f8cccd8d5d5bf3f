"""Results as NetCDF files."""

from pathlib import Path

import xarray as xr

from flexarray.errors import InputError
from flexarray.files import open_netcdf, write_netcdf
from flexarray.parameters import checked
from flexarray.provenance import FORMAT_VERSION, require_format

_OTHER_FORMATS = {
    **dict.fromkeys((".csv", ".xlsx", ".xls", ".json"), ".flex.export"),
    **dict.fromkeys((".html", ".htm"), ".flex.report"),
    **dict.fromkeys((".png", ".svg", ".pdf"), ".flex.plot"),
}


def netcdf_name(path: Path) -> Path:
    """Refuse a name under which other programs would look for another format."""
    if other := _OTHER_FORMATS.get(path.suffix.lower()):
        raise InputError(
            f"{path}: results are kept as NetCDF, so the name should end in .nc. "
            f"In Python, {other} writes other formats."
        )
    return path


@checked
def save(result: xr.Dataset, path: Path) -> None:
    """Write a result, a scenario set or a time series as compressed NetCDF4.

    The file appears whole or not at all, and any earlier one stays until then.
    """
    write_netcdf(result.assign_attrs(format_version=FORMAT_VERSION), netcdf_name(path))


@checked
def load(path: Path, *, lazy: bool = False) -> xr.Dataset:
    """Read a file that `save` wrote. With `lazy`, arrays are read when they are used."""
    try:
        result = open_netcdf(path, lazy=lazy)
    except InputError:
        if path.is_file() and path.suffix.lower() in (*_OTHER_FORMATS, ".toml", ".txt", ".zip"):
            raise InputError(
                f"{path} is no stored result. Give the .nc file that a study saved; "
                "data files are for flexarray.read and --data."
            ) from None
        raise
    require_format(result, path)
    return result
