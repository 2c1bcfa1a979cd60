"""From a file and `--set` overrides to a checked config."""

import difflib
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from ..._readers.source import InputError
from .fields import Array, Section, nearest
from .schema import Checkpoint, Config, RightHandSide
from .studies import STUDIES, Study
from .yaml_file import Document, Location, typed_value

_SHORT_FORMS: dict[str, type[Section]] = {"rhs": RightHandSide, "checkpoint": Checkpoint}


def load_config(
    path: Path, overrides: Sequence[str] = (), default_checkpoint: str | None = None
) -> Config | Study:
    document = Document.read(path)
    data = document.data
    if not isinstance(data, dict):
        raise InputError(
            f"{path}: is not a config, which has keys such as `matrix:`; "
            "`hss-solve --example qchem` writes one"
        )
    places: dict[Location, str] = {(): str(path)}
    places |= {key: f"{path}, line {line}" for key, line in document.lines.items() if key}
    section = Checkpoint.expand(data.get("checkpoint") or {})
    if default_checkpoint and isinstance(section, dict) and not section.get("path"):
        data["checkpoint"] = section | {"path": default_checkpoint}
    for override in overrides:
        key = _apply(override, data)
        places = {other: place for other, place in places.items() if other[: len(key)] != key}
        for length in range(1, len(key) + 1):
            places.setdefault(key[:length], f"--set {override}")
    try:
        model = Study if "matrix" not in data and _names_a_study(data) else Config
        return model.model_validate(data, context={"folder": path.parent})
    except ValidationError as error:
        location, cause = _explain(error.errors()[0])
        known = max((key for key in places if location[: len(key)] == key), key=len)
        dotted = ".".join(map(str, location))
        raise InputError(": ".join(filter(None, (places[known], dotted, cause)))) from None


def _names_a_study(data: dict[str, Any]) -> bool:
    """Even if it is misspelt, so that the error offers the right name."""
    return any(difflib.get_close_matches(str(key), STUDIES, cutoff=0.8) for key in data)


def _apply(override: str, data: dict[str, Any]) -> Location:
    dotted, equals, text = override.partition("=")
    *sections, last = key = tuple(dotted.strip().split("."))
    if not equals or not all(key):
        raise InputError(f"--set {override}: should be KEY=VALUE, as in compression.rtol=1e-6")
    for section in sections:
        short_form = _SHORT_FORMS.get(section, Array)
        inner = short_form.expand(data.get(section) or {})
        if not isinstance(inner, dict):
            raise InputError(f"--set {override}: {section} is a value and has no keys")
        data[section] = inner
        data = inner
    data[last] = typed_value(text, f"--set {override}")
    return key


def _explain(error: ErrorDetails) -> tuple[Location, str]:
    """The key at fault, and the fault in the config's own terms."""
    location, context, given = error["loc"], error.get("ctx", {}), error["input"]
    if location[:1] == ("matrix",):
        location = location[:1] + location[2:]  # pydantic puts the matrix's type here
    match error["type"]:
        case "unknown_key":
            return (*location, context["key"]), error["msg"]
        case "missing":
            return location, "is required"
        case "union_tag_not_found" if isinstance(given, dict):
            return (*location, "type"), f"is required, but the keys are {', '.join(given)}"
        case "union_tag_invalid" | "literal_error":
            choices = re.findall(r"'(.+?)'", context.get("expected_tags") or context["expected"])
            if "tag" in context:
                location, given = (*location, "type"), context["tag"]
            hint = f"the nearest is {nearest(str(given), choices)!r}"
            return location, f"{given!r} is not one of {', '.join(choices)}; {hint}"
        case "model_type" | "model_attributes_type" | "dict_type" | "union_tag_not_found":
            return location, f"should hold `key: value` pairs, not {given!r:.60}"
    cause = error["msg"].removeprefix("Value error, ").removeprefix("Input ")
    cause = cause.partition(", unable to")[0]
    return location, cause if isinstance(given, dict | list) else f"{cause}; got {given!r:.60}"
