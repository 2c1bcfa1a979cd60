"""YAML as plain data, with the line of every key, within limits that keep loading quick."""

import re
from pathlib import Path
from typing import Any

import yaml

from ..._readers.decoding import decode
from ..._readers.numbers import parse_number
from ..._readers.source import InputError

MAX_BYTES = 64 * 1024
MAX_VALUES = 20_000  # with aliases expanded
MAX_DEPTH = 20

Location = tuple[str | int, ...]

_NULLS = ("", "~", "null")
_TRUTHS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_PLAIN_TAGS = {f"tag:yaml.org,2002:{name}" for name in ("str", "seq", "map")}


class Document:
    """`data` as dicts, lists and scalars, and the `lines` on which their keys stand."""

    def __init__(self, text: str, name: str) -> None:
        self.name = name
        self.lines: dict[Location, int] = {}
        self._values = 0
        try:
            self._refuse_deep_nesting(text)
            node = yaml.compose(text, Loader=yaml.BaseLoader)
        except yaml.MarkedYAMLError as error:
            cause = ", ".join(filter(None, (error.context, error.problem)))
            hint = "; indent with spaces, not tabs" if "'\\t'" in cause else ""
            raise self._error(error.problem_mark, f"not valid YAML: {cause}{hint}") from error
        except yaml.YAMLError as error:
            raise InputError(f"{name}: is not text in UTF-8 or UTF-16") from error
        self.data = None if node is None else self._convert(node, ())

    @classmethod
    def read(cls, path: Path) -> "Document":
        try:
            with path.open("rb") as file:
                content = file.read(MAX_BYTES + 1)
        except OSError as error:
            raise InputError(f"{path}: {str(error.strerror).lower()}") from error
        if len(content) > MAX_BYTES:
            raise InputError(f"{path}: is larger than the limit of {MAX_BYTES // 1024} KiB")
        text = decode(content).replace("\u00a0", " ")
        text = "\n".join(line.rstrip(" \t") for line in text.split("\n"))  # PyYAML trips over tabs
        return cls(text, str(path))

    def _error(self, mark: Any, cause: str) -> InputError:
        return InputError(f"{self.name}, line {mark.line + 1}: {cause}")

    def _refuse_deep_nesting(self, text: str) -> None:
        depth = 0
        for event in yaml.parse(text, Loader=yaml.BaseLoader):
            depth += isinstance(event, yaml.CollectionStartEvent)
            depth -= isinstance(event, yaml.CollectionEndEvent)
            if depth > MAX_DEPTH:
                raise self._error(event.start_mark, f"nests beyond the limit of {MAX_DEPTH} levels")

    def _convert(self, node: yaml.Node, location: Location) -> Any:
        self._values += 1
        if self._values > MAX_VALUES or len(location) > MAX_DEPTH:
            limits = f"{MAX_VALUES} values and {MAX_DEPTH} levels"
            raise self._error(node.start_mark, f"exceeds the limit of {limits}, aliases expanded")
        if node.tag not in _PLAIN_TAGS:
            raise self._error(node.start_mark, f"tags such as {node.tag!r} are not read")
        self.lines.setdefault(location, node.start_mark.line + 1)
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, location)
        if isinstance(node, yaml.SequenceNode):
            return [self._convert(item, (*location, k)) for k, item in enumerate(node.value)]
        assert isinstance(node, yaml.ScalarNode)
        if "\ufffd" in node.value:
            raise self._error(node.start_mark, "has a character that is not UTF-8; save as UTF-8")
        if node.style is None and node.value.startswith(("\u201c", "\u2018", "\u201e")):
            raise self._error(node.start_mark, f"{node.value} has curly quotes; use straight ones")
        return node.value if node.style else _plain_scalar(node.value)

    def _mapping(self, node: yaml.MappingNode, location: Location) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        for key, value in node.value:
            if not isinstance(key, yaml.ScalarNode):
                raise self._error(key.start_mark, "a key must be a name")
            here = (*location, key.value)
            if key.value in mapping:
                cause = f"duplicate key {key.value!r}, first given on line {self.lines[here]}"
                raise self._error(key.start_mark, cause)
            self.lines[here] = key.start_mark.line + 1
            mapping[key.value] = self._convert(value, here)
        return mapping


def typed_value(text: str, name: str) -> Any:
    """A value from the command line. A plain one is kept whole: a shell has no YAML comments."""
    text = text.strip()
    is_yaml = re.match(r"""[\[{"'\u201c\u2018\u201e]|- |\w+:\s""", text)
    return Document(text, name).data if is_yaml else _plain_scalar(text)


def _plain_scalar(word: str) -> Any:
    """Not PyYAML's rules, under which 1e-8 is text, 010 is eight and 1:30 is ninety."""
    if word.lower() in _NULLS:
        return None
    if word.lower() in _TRUTHS:
        return _TRUTHS[word.lower()]
    if re.fullmatch(r"[+-]?[0-9]{1,30}(_[0-9]{3}){0,9}", word):
        return int(word)
    number = parse_number(word)
    return word if number is None else number
