"""`Stats` from a saved record, which an older or a newer release may have written."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from .._dense.ledger import Phase
from .._hss.stats import Stats


def restore_stats(record: Mapping[str, Any], **known: Any) -> Stats:
    """`known` holds the figures that do not depend on the record."""
    phases = {name: _fill(Phase, phase) for name, phase in record.get("phases", {}).items()}
    return _fill(Stats, {**record, "phases": phases, **known})


def _fill(kind: type, values: Mapping[str, Any]) -> Any:
    """Values without a field are dropped. Fields without a value get their default, or None."""
    arguments = {}
    for field in dataclasses.fields(kind):
        required = field.default is field.default_factory is dataclasses.MISSING
        if field.init and (required or field.name in values):
            arguments[field.name] = values.get(field.name)
    return kind(**arguments)
