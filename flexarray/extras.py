"""Libraries that only some users need."""

import importlib
from typing import Any

from flexarray.errors import FlexarrayError


def optional(module: str, extra: str) -> Any:
    """Import `module`, or say how to install the extra that has it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise FlexarrayError(
            f"This needs {module}, from the extra {extra!r}. In the folder of flexarray's source, "
            f"run: pip install '.[{extra}]'"
        ) from error
