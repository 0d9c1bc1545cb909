"""Tables in JSON: an archive's "metadata" and "data", a list of records, or a mapping of columns."""

import json
from typing import Any

import numpy as np

from jaxorbit._readers.problem import Problem, quote


def is_json(data: bytes) -> bool:
    return b"".join(data[:200].removeprefix(b"\xef\xbb\xbf").split()).startswith((b'{"', b'[{"'))


def json_table(data: bytes) -> Any:
    """As an astropy table, whose cells are still Python's own objects."""
    from astropy.table import Column, Table

    try:
        fields, columns, meta = _parts(json.loads(data))
        table = Table(meta=meta)
        for field, values in zip(fields, columns, strict=True):
            cells = np.fromiter(values, object, len(values))
            column = Column(cells, unit=field.get("unit") or None, description=field.get("description"))
            table.add_column(column, name=str(field["name"]), rename_duplicate=True)
    except json.JSONDecodeError as error:
        raise Problem(f"this JSON is cut short or damaged ({quote(error.msg)}); fetch it again", error.lineno) from None
    except (LookupError, TypeError, ValueError, AttributeError, RecursionError):
        raise Problem(
            'this JSON holds no table; give one with "metadata" and "data", a list of rows, or a list for each column'
        ) from None
    return table


def _parts(content: Any) -> tuple[list[dict[str, Any]], list[Any], dict[str, Any]]:
    """The description of each column, its values, and what is said of the whole table."""
    meta = {}
    if isinstance(content, dict):
        meta = {key: x for key, x in content.items() if not isinstance(x, list | dict)}
        fields = content.get("metadata") or content.get("columns")
        if isinstance(fields, list) and content["data"] and isinstance(content["data"][0], list):
            fields = [field if isinstance(field, dict) else {"name": field} for field in fields]
            return fields, list(zip(*content["data"], strict=True)), meta
        if "data" not in content:
            columns = {key: x for key, x in content.items() if isinstance(x, list)}
            if not columns or any(isinstance(x, dict) for x in content.values()):
                raise LookupError
            return [{"name": key} for key in columns], list(columns.values()), meta
        described = {field["name"]: field for field in fields or ()}
        content = content["data"]
    else:
        described = {}
    names = list(dict.fromkeys(name for row in content for name in row.keys()))  # noqa: SIM118 (a row must be a dict)
    return [described.get(x, {"name": x}) for x in names], [[row.get(x) for row in content] for x in names], meta
