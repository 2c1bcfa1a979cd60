"""The kinds of value that a config holds."""

import cmath
import difflib
import os
import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationInfo,
    model_validator,
)
from pydantic_core import PydanticCustomError

from ..._readers.numbers import parse_number
from ..._readers.source import Source


def nearest(word: str, choices: list[str]) -> str:
    return difflib.get_close_matches(word.lower(), choices, n=1, cutoff=0)[0]


class Section(BaseModel):
    """A mapping that refuses unknown keys. A key left empty counts as absent."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        data = cls.expand(data)
        if not isinstance(data, dict):
            return data
        valid = list(cls.model_fields)
        for key in data:
            if key not in valid:
                raise PydanticCustomError(
                    "unknown_key",
                    "unknown key; the nearest valid one is '{nearest}' (all: {valid})",
                    {"key": key, "nearest": nearest(key, valid), "valid": ", ".join(valid)},
                )
        return {key: value for key, value in data.items() if value is not None}

    @classmethod
    def expand(cls, data: Any) -> Any:
        """The mapping for which a shorter form stands."""
        return data

    def given(self, *leaving_out: str) -> dict[str, Any]:
        """The keys that the user set, so that the library's defaults hold for the rest."""
        return {key: getattr(self, key) for key in self.model_fields_set - set(leaving_out)}

    def require_one_of(self, *keys: str) -> None:
        if len(self.model_fields_set & set(keys)) != 1:
            raise ValueError(f"needs exactly one of {', '.join(f'`{key}`' for key in keys)}")


def _unquoted(value: Any) -> Any:
    """With numbers in the place of texts such as "0.01", which templates and JSON write."""
    if isinstance(value, list):
        return [*map(_unquoted, value)]
    number = parse_number(value.strip()) if isinstance(value, str) else None
    return value if number is None else number


def _number(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("should be a number")
    return value if str(value).isdecimal() else _unquoted(value)  # a seed keeps all its digits


def _finite_number(value: Any) -> float | complex:
    number = parse_number(value) if isinstance(value, str) else value
    if isinstance(number, bool) or not isinstance(number, int | float | complex):
        raise ValueError("should be a number, such as 2.5 or 2.5+0.1j")
    if not cmath.isfinite(number):
        raise ValueError("should be finite")
    return complex(number) if number.imag else float(number.real)


def one_or_several(value: Any) -> Any:
    """A real or complex number, or a list of them."""
    if value == []:
        raise ValueError("should not be an empty list")
    return [*map(_finite_number, value)] if isinstance(value, list) else _finite_number(value)


def _expanded(name: str) -> str:
    """With `~`, `$NAME` and `${NAME}` as a shell reads them, and `$$` for a dollar sign."""

    def value(match: re.Match[str]) -> str:
        if not (variable := match[1] or match[2]):
            return "$"
        if not os.environ.get(variable):
            raise ValueError(f"the environment variable {variable} is not set")
        return os.environ[variable]

    return os.path.expanduser(re.sub(r"\$(?:\$|([A-Za-z_]\w*)|\{([^}$]+)\})", value, name))


def _beside_config(value: Any, info: ValidationInfo) -> Path:
    if not isinstance(value, str) or not value.strip():
        raise ValueError("should be a file name")
    assert info.context is not None
    return info.context["folder"] / _expanded(value)


def _function_name(value: Any, info: ValidationInfo) -> tuple[Path | str, str]:
    module, _, name = str(value).rpartition(":")
    if not module or not name.isidentifier():
        raise ValueError("should be `file.py:function` or `package.module:function`")
    return (_beside_config(module, info) if module.endswith(".py") else module), name


Real = Annotated[float, BeforeValidator(_number)]
Positive = Annotated[Real, Field(gt=0)]
Tolerance = Annotated[Real, Field(ge=0, lt=1)]
Natural = Annotated[int, BeforeValidator(_number), Field(ge=0)]
Count = Annotated[Natural, Field(ge=1)]
File = Annotated[Path, BeforeValidator(_beside_config)]
FunctionName = Annotated[tuple[Path | str, str], BeforeValidator(_function_name)]
Numbers = Annotated[Any, AfterValidator(one_or_several)]
Dtype = Literal["float32", "float64", "complex64", "complex128"]


class Array(Section):
    """Numbers in a file, or listed in the config itself."""

    file: File | None = None
    values: Annotated[list[Any], BeforeValidator(_unquoted)] | None = None
    key: str | None = None
    transpose: bool = False
    delimiter: Annotated[str, Field(min_length=1, max_length=1)] | None = None
    decimal: Literal[".", ","] | None = None
    skip_rows: Natural | None = None
    columns: Annotated[list[Any], Field(min_length=1)] | None = None

    @classmethod
    def expand(cls, data: Any) -> Any:
        if isinstance(data, list):
            return {"values": data}
        return {"file": data} if isinstance(data, str) else data

    @classmethod
    def origins(cls) -> tuple[str, ...]:
        return "file", "values"

    @model_validator(mode="after")
    def _one_origin(self) -> Self:
        self.require_one_of(*self.origins())
        for_files = {"key", "delimiter", "decimal", "skip_rows", "columns"}
        if self.file is None and (stray := for_files & self.model_fields_set):
            raise ValueError(f"`{min(stray)}` applies only with `file`")
        if self.columns and not all(type(column) in (int, str) for column in self.columns):
            raise ValueError("`columns` should list names, or numbers counted from 0")
        if self.values is not None:
            entries = np.array(self.values, dtype=object)
            if not all(type(entry) in (int, float, complex) for entry in entries.flat):
                raise ValueError("should list numbers, or rows of numbers of equal length")
        return self

    def source(self, holds_points: bool = False) -> Source:
        assert self.file is not None
        columns = None if self.columns is None else tuple(self.columns)
        return Source(
            self.file,
            self.key,
            self.transpose,
            self.delimiter,
            self.decimal,
            self.skip_rows,
            columns,
            holds_points,
        )

    def label(self, key: str) -> str:
        """What to call the array in a message."""
        return key if self.file is None else f"{self.file} ({key})"


class RowValues(Array):
    """One number for all unknowns, or an array with a row for each."""

    @classmethod
    def expand(cls, data: Any) -> Any:
        is_number = isinstance(_unquoted(data), int | float | complex)
        return {"values": [data]} if is_number else super().expand(data)
