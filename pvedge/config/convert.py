"""Turn a document's plain data into typed sections, with errors that an owner can act on.

msgspec describes the types. This walk stands in for its own conversion, whose errors lose the keys of
mappings and offer no remedy.
"""

import functools
import math
import operator
import os
import re
from itertools import pairwise
from pathlib import Path
from typing import Any, TypeVar, cast

from msgspec import inspect as types

from pvedge.config.base import Secret
from pvedge.config.document import Bare, Keys
from pvedge.errors import SettingError, suggest

T = TypeVar("T")

_TRUTHS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


def convert(data: Any, kind: type[T], folder: Path, keys: Keys = ()) -> T:
    """`data` as a `kind`, with relative paths taken from `folder`. Raises SettingError."""
    return cast(T, _value(data, _describe(cast(Any, kind)), folder, keys))


_describe = functools.cache(types.type_info)


def _value(data: Any, kind: types.Type, folder: Path, keys: Keys) -> Any:
    match kind:
        case types.Metadata():
            return _value(data, kind.type, folder, keys)
        case types.UnionType():
            return _one_of(data, kind, folder, keys)
        case types.StructType():
            return _section(data, kind, folder, keys)
        case types.DictType():
            return {
                _value(Bare(key), kind.key_type, folder, (*keys, key)): _value(
                    item, kind.value_type, folder, (*keys, key)
                )
                for key, item in _mapping(data, keys).items()
            }
        case types.ListType() | types.VarTupleType():
            if not isinstance(data, list):
                raise SettingError(keys, "should be a list. Start each entry with '- ', or write [a, b].")
            _check_length(len(data), kind, "entries", keys)
            items = [_value(item, kind.item_type, folder, (*keys, n)) for n, item in enumerate(data)]
            return items if isinstance(kind, types.ListType) else tuple(items)
        case types.CustomType() if kind.cls is Secret:
            return _secret(data, folder, keys)
        case types.AnyType():
            return data
    if data is None or isinstance(data, dict | list):
        raise SettingError(keys, "should be a single value. Write one after the colon.")
    return _scalar(str(data), kind, folder, keys)


def _scalar(text: str, kind: types.Type, folder: Path, keys: Keys) -> Any:
    match kind:
        case types.IntType() | types.FloatType():
            return _number(text, kind, keys)
        case types.BoolType():
            if text.lower() not in _TRUTHS:
                raise SettingError(keys, f"'{text}' is neither true nor false. Write one of those.")
            return _TRUTHS[text.lower()]
        case types.LiteralType():
            choices = {str(choice).lower(): choice for choice in kind.values}
            if text.lower() not in choices:
                raise SettingError(keys, f"'{text}' is not known. {suggest(text, map(str, kind.values))}")
            return choices[text.lower()]
        case types.StrType():
            _check_length(len(text), kind, "characters", keys)
            if kind.pattern and not re.search(kind.pattern, text):
                raise SettingError(keys, f"'{text}' has the wrong form. It should match {kind.pattern}.")
            return text
        case types.CustomType() if kind.cls is Path:
            return _path(text, folder, keys)
    raise TypeError(f"the site file cannot hold a {kind}")


def _one_of(data: Any, union: types.UnionType, folder: Path, keys: Keys) -> Any:
    # A secret that YAML has swallowed must not pass for none, which would leave a server open.
    if data is None and union.includes_none and not _is_secret(union):
        return None
    choices = [kind for kind in map(_bare, union.types) if not isinstance(kind, types.NoneType)]
    tagged = {kind.tag: kind for kind in choices if isinstance(kind, types.StructType) and kind.tag_field}
    if len(tagged) > 1 and (isinstance(data, dict) or len(tagged) == len(choices)):
        field = str(next(iter(tagged.values())).tag_field)
        tag = str(_mapping(data, keys).get(field) or "").lower()
        if tag not in tagged:
            what = f"'{tag}' is not known." if tag else "is missing."
            raise SettingError((*keys, field), f"{what} {suggest(tag, map(str, tagged))}")
        return _section(data, tagged[tag], folder, keys)
    fitting = [kind for kind in choices if _fits(data, kind)] or choices
    # Text takes anything, so it comes last.
    *others, last = sorted(fitting, key=lambda kind: isinstance(kind, types.StrType))
    for kind in others:
        try:
            return _value(data, kind, folder, keys)
        except SettingError:
            continue
    return _value(data, last, folder, keys)


def _bare(kind: types.Type) -> types.Type:
    return kind.type if isinstance(kind, types.Metadata) else kind


def _is_secret(kind: types.Type) -> bool:
    kind = _bare(kind)
    if isinstance(kind, types.UnionType):
        return any(map(_is_secret, kind.types))
    return isinstance(kind, types.CustomType) and kind.cls is Secret


def _fits(data: Any, kind: types.Type) -> bool:
    return isinstance(data, dict) == isinstance(kind, types.StructType | types.DictType) and isinstance(
        data, list
    ) == isinstance(kind, types.ListType | types.VarTupleType)


def _mapping(data: Any, keys: Keys) -> dict[str, Any]:
    if data is not None and not isinstance(data, dict):
        raise SettingError(keys, "should hold `key: value` pairs. Check the indentation and the colons.")
    return data or {}


def _section(data: Any, kind: types.StructType, folder: Path, keys: Keys) -> Any:
    fields = {field.encode_name: field for field in kind.fields}
    given = {key: item for key, item in _mapping(data, keys).items() if key != kind.tag_field}
    for before, key in pairwise(["", *given]):
        if key not in fields:
            raise _unknown_key(key, given[key], before, fields, keys)
    for key, field in fields.items():
        if field.required and key not in given:
            raise SettingError((*keys, key), "is missing. Add it.")
    values = {
        fields[key].name: _value(item, fields[key].type, folder, (*keys, key)) for key, item in given.items()
    }
    try:
        return kind.cls(**values)
    except SettingError as error:
        raise SettingError((*keys, *error.keys), error.message) from None
    except ValueError as error:
        raise SettingError(keys, str(error)) from None


def _unknown_key(
    key: str, value: Any, before: str, fields: dict[str, types.Field], keys: Keys
) -> SettingError:
    """Within braces, a key with no value may be the rest of a secret, so it is not quoted back."""
    secrets = [name for name, field in fields.items() if _is_secret(field.type)]
    if value is None and before in secrets:
        return SettingError(
            (*keys, before), "is followed by text that is no key. Put a secret that holds a comma in quotes."
        )
    if re.search(r"\w:\S", key):
        return SettingError(keys, "a colon has no space after it. Add one.")
    if value is None and key.isdigit():
        return SettingError(keys, "a number has a decimal comma. Write it with a point.")
    if value is None and secrets:
        return SettingError(keys, f"holds an unknown key with no value. {suggest(key, fields)}")
    return SettingError((*keys, key), f"is not a known key. {suggest(key, fields)}")


def _number(text: str, kind: types.IntType | types.FloatType, keys: Keys) -> float:
    text = text.strip().replace("\u2212", "-")
    try:
        number = int(text, 16) if text.lower().startswith("0x") else float(text)
        if not math.isfinite(number):
            raise ValueError(text)
    except (ValueError, OverflowError):
        raise SettingError(
            keys, f"'{text[:40]}' is not a number. Write digits with a decimal point, and no unit."
        ) from None
    if isinstance(kind, types.IntType) and number != int(number):
        raise SettingError(keys, f"{text} has a fraction. Write a whole number.")
    for bound, broken, words in (
        (kind.ge, operator.lt, "at least"),
        (kind.gt, operator.le, "above"),
        (kind.le, operator.gt, "at most"),
        (kind.lt, operator.ge, "below"),
    ):
        if bound is not None and broken(number, bound):
            raise SettingError(keys, f"{text} is out of range. It must be {words} {bound:g}.")
    return int(number) if isinstance(kind, types.IntType) else float(number)


def _check_length(
    length: int, kind: types.StrType | types.ListType | types.VarTupleType, unit: str, keys: Keys
) -> None:
    if length < (kind.min_length or 0):
        raise SettingError(keys, f"has {length} {unit}. Give at least {kind.min_length}.")
    if kind.max_length is not None and length > kind.max_length:
        raise SettingError(keys, f"has {length} {unit}. Give at most {kind.max_length}.")


def _path(text: str, folder: Path, keys: Keys) -> Path:
    if not text or "\0" in text:
        raise SettingError(keys, "is not a path. Write a file or folder name.")
    return folder / os.path.expanduser(text)  # noqa: PTH111 - Path's own raises for an unknown user


def _secret(data: Any, folder: Path, keys: Keys) -> Secret:
    match data:
        case None:
            raise SettingError(
                keys, "is empty. Put a secret that starts with '#' or '&' in quotes, or remove the key."
            )
        case str() if reference := re.fullmatch(r"\$\{(\w+)\}", data):
            return Secret("env", reference[1])
        case str():
            return Secret("text", str(data))
        case {"env": str(name)} if len(data) == 1:
            return Secret("env", str(name))
        case {"file": str(name)} if len(data) == 1:
            credentials = os.environ.get("CREDENTIALS_DIRECTORY")
            if credentials and (Path(credentials) / name).exists():
                folder = Path(credentials)
            return Secret("file", str(_path(name, folder, keys)))
    raise SettingError(keys, "is not a secret. Write it in quotes, or as {env: NAME} or {file: PATH}.")
