"""Reading, checking and running a study file."""

import copy
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import xarray as xr

from flexarray.cli.cases import cases
from flexarray.cli.recipes import RECIPES, Recipe
from flexarray.cli.toml import parse_value, read_toml
from flexarray.errors import InputError, refuse
from flexarray.parameters import suggestion

_PLAIN_KEYS = ("title", "study")


def find_study(name: str) -> Path:
    """Take `name` as a file, or else as a bundled case."""
    if Path(name).is_file() or name.lower().endswith(".toml"):
        return Path(name)
    if name not in cases():
        raise InputError(f"{name} is no file and no bundled case. {suggestion(name, cases())}")
    return cases()[name]


def full_key(key: str, recipe: Recipe) -> str:
    """Put the table's name before a bare key, if only one table has it."""
    if "." in key or key in _PLAIN_KEYS:
        return key
    keys = {f"{name}.{k}": k for name, table in recipe.tables.items() for k in table.keys}
    matches = [full for full, bare in keys.items() if bare == key]
    if len(matches) > 1:
        raise InputError(f"{key}: is in several tables. Write {' or '.join(matches)}.")
    if not matches:
        raise InputError(f"{key}: unknown key. {suggestion(key, sorted(set(keys.values())))}")
    return matches[0]


def with_changes(values: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Copy `values`, and set keys such as `process.oversizing`."""
    changed = copy.deepcopy(dict(values))
    for key, value in changes.items():
        table, (*names, last) = changed, key.split(".")
        for name in names:
            table = table.setdefault(name, {})
            if not isinstance(table, dict):
                raise InputError(f"{key}: {name} is no table, so it has no key {last}.")
        table[last] = value
    return changed


def _beside(folder: Path, value: Any) -> Any:
    """Make every `source` in a study file relative to the file, not to the working folder."""
    if isinstance(value, list):
        return [_beside(folder, item) for item in value]
    if not isinstance(value, dict):
        return value

    def placed(source: Any) -> Any:
        if isinstance(source, list):
            return [placed(item) for item in source]
        return str(folder / Path(source).expanduser()) if isinstance(source, str) else source

    return {k: placed(v) if k == "source" else _beside(folder, v) for k, v in value.items()}


def _problems(values: Mapping[str, Any], recipe: Recipe) -> list[str]:
    known = [*_PLAIN_KEYS, *recipe.tables]
    problems = [
        f"{name}: unknown table or key. {suggestion(name, known)}"
        for name in values
        if name not in known
    ]
    for name, table in recipe.tables.items():
        problems += table.problems(name, values.get(name))
    # Settings for reading may wait in a study file until --data names the file.
    waiting = "data.source: is missing. Give it a value."
    return [problem for problem in problems if problem != waiting or "synthetic" not in values]


def read_study(path: Path, settings: Sequence[str], data: Sequence[Path]) -> dict[str, Any]:
    """Read a study file, apply `--set` and `--data`, and check every table."""
    values = _beside(path.parent, read_toml(path))
    refuse("--set", [f"{text}: write it as key=value." for text in settings if "=" not in text])
    pairs = (text.split("=", 1) for text in settings)
    changes = {key.strip(): parse_value(value.strip()) for key, value in pairs}
    study = changes.get("study", values.get("study"))
    if not isinstance(study, str) or study not in RECIPES:
        fault = "is missing." if study is None else f"there is no {study!r}."
        refuse(path.name, [f"study: {fault} {suggestion(str(study), RECIPES)}"])
    recipe = RECIPES[study]
    if data:
        changes["data.source"] = str(data[0]) if len(data) == 1 else [str(file) for file in data]
    values = with_changes(values, {full_key(key, recipe): value for key, value in changes.items()})
    refuse(path.name, _problems(values, recipe))
    return values


def run_study(values: Mapping[str, Any]) -> xr.Dataset:
    """Run a study that `read_study` has checked."""
    recipe = RECIPES[values["study"]]
    result = recipe.run(recipe.function, values, recipe.load(values))
    return result.assign_attrs(title=str(values["title"])) if "title" in values else result
