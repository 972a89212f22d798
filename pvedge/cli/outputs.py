"""The files that a batch command writes: checked before long work, and kept apart from its words."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from pvedge.errors import InputError


def check_outputs(outputs: Iterable[Path | None], inputs: Sequence[Path], as_json: bool) -> bool:
    """Raises InputError. True if standard output is taken, so that words belong on standard error."""
    from pvedge.sinks.table import check_output, is_stdout

    paths = [path for path in outputs if path]
    for path in paths:
        check_output(path, inputs)
    if len({path.resolve() for path in paths}) < len(paths):
        raise InputError("Two outputs have the same file. Give each its own.")
    piped = any(map(is_stdout, paths))
    if as_json and piped:
        raise InputError("--json takes standard output. Name a file for the table.")
    return as_json or piped
