"""Read a YAML file into plain data within limits, remembering the line of every key."""

import codecs
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from pvedge.errors import InputError

MAX_BYTES = 2_000_000
MAX_DEPTH = 20
MAX_VALUES = 300_000  # after aliases are expanded

Keys = tuple[str | int, ...]

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_MARKS = ((codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16"))
_NULLS = {"", "~", "null", "Null", "NULL"}


class Bare(str):
    """A value written without quotes. Whether it is text, a number or a truth depends on its key.

    YAML's own guess would turn a name like `no` into false and a password like `0123` into 83.
    """


@dataclass(frozen=True)
class Document:
    path: Path
    data: Any  #: dictionaries, lists, text, `Bare` text and None
    lines: dict[Keys, int]

    def place(self, keys: Keys) -> str:
        """File and line of a key, or of the nearest section that holds it."""
        while keys and keys not in self.lines:
            keys = keys[:-1]
        return f"{self.path}, line {self.lines[keys]}" if keys else str(self.path)


def read_document(path: Path) -> Document:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path and its permissions.") from None
    if len(raw) > MAX_BYTES:
        raise InputError(f"{path}: larger than {MAX_BYTES:,} bytes. Check that this is the right file.")
    return parse_document(raw, path)


def parse_document(raw: bytes, path: Path) -> Document:
    text = _decode(raw, path)
    try:
        _check_depth(text, path)
        root = yaml.compose(text, _LOADER)
    except yaml.MarkedYAMLError as error:
        raise InputError(_syntax_message(error, text, path)) from None
    except yaml.YAMLError:
        raise InputError(f"{path}: holds control characters. Save it as plain UTF-8 text.") from None
    builder = _Builder(path)
    return Document(path, builder.build(root, ()) if root else None, builder.lines)


def _decode(raw: bytes, path: Path) -> str:
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8-sig")
    try:
        text = raw.decode(encoding)
    except UnicodeError:
        # An old code page does no harm in comments, but in a value it cannot be told from another.
        text = raw.decode(encoding, "replace")
        for number, line in enumerate(text.splitlines(), 1):
            if "\ufffd" in re.split(r"(?:^|\s)#", line)[0]:
                raise InputError(f"{path}, line {number}: not UTF-8 text. Save the file as UTF-8.") from None
    # Text pasted from a web page is indented with no-break spaces.
    return re.sub(r"\r\n?", "\n", text).replace("\u00a0", " ").rstrip("\x1a")


def _check_depth(text: str, path: Path) -> None:
    """Refuse deep nesting before the composer, which recurses, meets it."""
    depth = 0
    for event in yaml.parse(text, _LOADER):
        depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
        if depth > MAX_DEPTH:
            line = event.start_mark.line + 1 if event.start_mark else 1
            raise InputError(
                f"{path}, line {line}: nested more than {MAX_DEPTH} deep. "
                "Check the brackets and the indentation."
            )


def _syntax_message(error: yaml.MarkedYAMLError, text: str, path: Path) -> str:
    mark = error.problem_mark or error.context_mark
    number = mark.line if mark else 0
    line = [*text.split("\n"), ""][number]
    if "\t" in line:
        remedy = "Use spaces in place of tabs."
    elif line.lstrip().startswith("```"):
        remedy = "Remove the lines with ```, which came with copying it."
    elif "document" in f"{error.context} {error.problem}":
        remedy = "Keep one document in the file, and indent its top-level keys alike."
    else:
        remedy = (
            "Check the indentation and brackets here and just above, and quote text that holds ':' or '%'."
        )
    # Without libyaml, the parser quotes what follows '*' or '!', which may be a secret.
    problem = re.sub(r"(?<=alias) .*|(?<=handle) .*", "", str(error.problem))
    return f"{path}, line {number + 1}: not valid YAML ({problem}). {remedy}"


class _Builder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.lines: dict[Keys, int] = {}
        self.count = 0

    def build(self, node: yaml.Node, keys: Keys, depth: int = 0) -> Any:
        self.count += 1
        if self.count > MAX_VALUES or depth > MAX_DEPTH:
            limit = f"{MAX_VALUES:,} values or {MAX_DEPTH} levels"
            raise self._error(
                node, f"expands to more than {limit}. Use fewer aliases, and none within itself."
            )
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, keys, depth + 1)
        if isinstance(node, yaml.SequenceNode):
            self.lines.update({(*keys, n): item.start_mark.line + 1 for n, item in enumerate(node.value)})
            return [self.build(item, (*keys, n), depth + 1) for n, item in enumerate(node.value)]
        if not node.tag.startswith("tag:yaml.org"):
            raise self._error(
                node,
                "a value that starts with '!' needs quotes. A secret may be {env: NAME} or {file: PATH}.",
            )
        if isinstance(node, yaml.ScalarNode) and node.style:
            return node.value
        return None if node.value in _NULLS else Bare(node.value)

    def _mapping(self, node: yaml.MappingNode, keys: Keys, depth: int) -> dict[str, Any]:
        merged: dict[str, Any] = {}
        own: dict[str, Any] = {}
        for key, value in node.value:
            if not isinstance(key, yaml.ScalarNode):
                raise self._error(key, "a key must be plain text. Check the brackets.")
            if key.value == "<<":
                for part in reversed(value.value) if isinstance(value, yaml.SequenceNode) else [value]:
                    if not isinstance(part, yaml.MappingNode):
                        raise self._error(key, "'<<' takes a mapping. Point it at an anchor on one.")
                    merged |= self.build(part, keys, depth)
                continue
            if key.value in own:
                first = self.lines[(*keys, key.value)]
                # A key with no value may be a piece of a secret that holds commas.
                name = "a key" if value.value == "" else f"'{key.value}'"
                raise self._error(key, f"{name} is already set on line {first}. Remove one of them.")
            self.lines[(*keys, key.value)] = key.start_mark.line + 1
            own[key.value] = self.build(value, (*keys, key.value), depth)
        return merged | own

    def _error(self, node: yaml.Node, message: str) -> InputError:
        return InputError(f"{self.path}, line {node.start_mark.line + 1}: {message}")
