"""Reading the checkpoint of a long run, which must be of the same run and of a format that is known."""

import json
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from jaxorbit._errors import InputError

ANOTHER_FOLDER = "give another --out folder"

_ROUNDING = 1e-12  # another CPU rounds a config's computed dates and angles differently, and a run may move to one

State = TypeVar("State")


def _is_same(saved: Any, now: Any) -> bool:
    if isinstance(saved, list) and isinstance(now, list):
        return len(saved) == len(now) and all(map(_is_same, saved, now))
    if isinstance(saved, float) and isinstance(now, float):
        return math.isclose(saved, now, rel_tol=_ROUNDING, abs_tol=_ROUNDING)
    return bool(saved == now)


def read_checkpoint(
    path: Path, newest: int, kind: str, identity: dict[str, Any], state_of: Callable[[dict[str, Any]], State]
) -> State:
    """Its key `kind` holds the identity of its run. `state_of` takes the rest from it."""
    try:
        saved = json.loads(path.read_text())
        if saved["format_version"] > newest:
            raise InputError(f"{path} has format version {saved['format_version']}: upgrade jaxorbit to resume it")
        now = json.loads(json.dumps(identity))
        if changed := [key for key in now if not _is_same(saved[kind].get(key), now[key])]:
            raise InputError(f"{path} is from a different {kind} ({', '.join(changed)}): {ANOTHER_FOLDER}")
        return state_of(saved)
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        raise InputError(f"{path} is not a readable checkpoint: {ANOTHER_FOLDER}") from None
