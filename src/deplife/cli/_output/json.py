"""A result as strict JSON: no NaN, no Infinity."""

import json
import math
import numbers
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from deplife._version import __version__
from deplife.cli._output.result import Run
from deplife.cli._output.text import as_text, plain_columns


def document(run: Run) -> str:
    """The command's own data at the top level, its warnings, and under "run" what was read and how."""
    inputs = [
        {"file": source.name, "sha256": source.sha256(), "notes": source.notes} for source in run.inputs
    ]
    setting = {
        "command": run.command,
        "arguments": run.arguments[1:],
        "version": __version__,
        "seed": run.seed,
        "inputs": inputs,
        "ledger": [vars(ledger) | {"doubts": ledger.doubts.values()} for ledger in run.ledgers],
        "assumptions": run.result.assumptions,
    }
    content = {**run.result.data, "warnings": run.warnings, "run": setting}
    return json.dumps(_plain(content), indent=2, allow_nan=False)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if value is None or isinstance(value, str | bool | int):
        return value
    if isinstance(value, numbers.Real):
        return float(value) if math.isfinite(value) else None
    if type(value).__name__ == "DataFrame":
        columns = plain_columns(value)
        rows = zip(*columns.values(), strict=True)
        return [_plain(dict(zip(columns, row, strict=True))) for row in rows]
    if isinstance(value, Mapping) or type(value).__name__ == "Series":
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, Iterable):
        return [_plain(item) for item in value]
    return as_text(value) or None
