"""The bundled cases."""

import tomllib
from pathlib import Path


def cases() -> dict[str, Path]:
    """Give each case's study file by name. In a checkout they lie beside the package."""
    package = Path(__file__).parent
    folder = (
        package / "datasets" if (package / "datasets").is_dir() else package.parent / "datasets"
    )
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def title_of(path: Path) -> str:
    """Read the title of a bundled case."""
    return str(tomllib.loads(path.read_text(encoding="utf-8"))["title"])
