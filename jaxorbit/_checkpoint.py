"""Reading the checkpoint of a long run, which must be of the same run and of a format that is known."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from jaxorbit._errors import InputError

ANOTHER_FOLDER = "give another --out folder"

State = TypeVar("State")


def read_checkpoint(
    path: Path, newest: int, kind: str, identity: dict[str, Any], state_of: Callable[[dict[str, Any]], State]
) -> State:
    """Its key `kind` holds the identity of its run. `state_of` takes the rest from it."""
    try:
        saved = json.loads(path.read_text())
        if saved["format_version"] > newest:
            raise InputError(f"{path} has format version {saved['format_version']}: upgrade jaxorbit to resume it")
        if changed := [key for key, value in json.loads(json.dumps(identity)).items() if saved[kind].get(key) != value]:
            raise InputError(f"{path} is from a different {kind} ({', '.join(changed)}): {ANOTHER_FOLDER}")
        return state_of(saved)
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        raise InputError(f"{path} is not a readable checkpoint: {ANOTHER_FOLDER}") from None
