"""The estimator's saved state: what was learned, under keys that never change, and what merely passes.

To rename a field, change the right-hand side of a table here. To remove or redefine a key, raise `VERSION`
and add a migration. Passing state, such as a hold in progress, is taken up only by code whose fields are the
same, and otherwise starts afresh.
"""

import base64
import dataclasses
import zlib
from collections.abc import Iterator, Mapping
from functools import cache, reduce
from operator import attrgetter
from typing import Any, NamedTuple

import msgspec
import numpy as np

from pvedge.errors import PvedgeError
from pvedge.estimate.fit.plant import Fit
from pvedge.estimate.fit.record import COLUMNS, SLOTS, Record
from pvedge.estimate.migrations import upgraded
from pvedge.estimate.state import ArrayState, SiteState
from pvedge.records.blocks import Plain

VERSION = 3

#: For each key: the part of the state that it holds, and which of that part's fields.
SITE_KEYS = {
    "energy": ("energy", "available curtailed usable"),
    "meter": ("grid", "unmetered_for"),
    "grid_sign": ("grid.signs.grid", "votes factor"),
    "battery_sign": ("grid.signs.battery", "votes factor"),
    "export": ("grid.export", "level held_for"),
    "charge": ("grid.charge", "level held_for"),
    "following": ("grid.following", "grid battery proved levels steps stuck noise"),
    "promise": ("grid.promise", "caution kept tests"),
}
ARRAY_KEYS = {
    "energy": ("counters.energy", "available curtailed usable"),
    "inputs": ("screen", "knows_dc had_power had_voltage flagged_for flag_cleared flag_works"),
    "registers": ("repeats", "register_step current_step leaps"),
    "probe": ("probe", "suspicion detached dim_error"),
    "current": ("current", "level held_for"),
    "inverter": ("inverter", "efficiency hours rating hybrid"),
    "output": ("inverter.ceiling", "level held_for"),
    "calibration": ("model.calibration", "value covariance probe_variance tracking_hours steps"),
    "thermal": ("model.thermal", "probe"),
    "tracker": ("model.peak", "wander"),
    "voltage": ("sky", "noise"),
    "sensor": ("model.sensor", "bias variance hours"),
    "sisters": ("sky.sisters", "bias variance hours"),
}


class Learned(NamedTuple):
    """All that is known of one array."""

    state: ArrayState
    record: Record
    fit: Fit


def save(site: SiteState, arrays: Mapping[str, Learned]) -> Plain:
    return {
        "version": VERSION,
        "site": _encode(site),
        "arrays": {
            name: _encode(state) | {"record": encode_record(record), "fit": encode_fit(fit)}
            for name, (state, record, fit) in arrays.items()
        },
    }


def restore(saved: Plain, module_power: Mapping[str, float]) -> tuple[SiteState, dict[str, Learned]]:
    """`module_power` is the W of one module of each array, in which earlier versions counted its size.

    Raises KeyError, TypeError or ValueError if `saved` does not have the shape of its version.
    """
    if saved.get("version", 1) > VERSION:
        raise PvedgeError("The learned state is from a newer pvedge. Install that version or a later one.")
    if saved.get("version", 1) < VERSION:
        fresh = save(SiteState(), {name: Learned(ArrayState(), Record(), Fit()) for name in saved["arrays"]})
        saved = upgraded(saved, fresh, module_power)
    return _decode(saved["site"], SiteState()), {
        name: Learned(
            _decode(one, ArrayState()), decode_record(one["record"]), msgspec.convert(one["fit"], Fit)
        )
        for name, one in saved["arrays"].items()
    }


def encode_fit(fit: Fit) -> Plain:
    """JSON's types, since a state holds no others."""
    plain: Plain = msgspec.msgpack.decode(msgspec.msgpack.encode(fit))
    return plain


def encode_record(record: Record) -> Plain:
    """The rows are little-endian float32 in the order [column, day, slot], deflated and in base 64."""
    table = np.array(list(record.days.values()), "<f4").reshape(-1, COLUMNS)
    return {"days": list(record.days), "rows": base64.b64encode(zlib.compress(table.T.tobytes(), 1)).decode()}


def decode_record(saved: Plain) -> Record:
    try:
        table = np.frombuffer(zlib.decompress(base64.b64decode(saved["rows"])), "<f4")
    except zlib.error as error:
        raise ValueError(f"the record is damaged: {error}") from None
    days = table.reshape(COLUMNS, len(saved["days"]), SLOTS).transpose(1, 2, 0)
    return Record({int(day): rows.copy() for day, rows in zip(saved["days"], days, strict=True)})


def _leaves(part: Any, prefix: str = "") -> Iterator[str]:
    for field in dataclasses.fields(part):
        value = getattr(part, field.name)
        yield from (
            _leaves(value, f"{prefix}{field.name}.")
            if dataclasses.is_dataclass(value)
            else [prefix + field.name]
        )


@cache
def _layout(of_site: bool) -> tuple[dict[str, dict[str, str]], list[str], int]:
    """The path of each learned field by its keys, those of the passing ones, and a checksum of these."""
    keys, fresh = (SITE_KEYS, SiteState()) if of_site else (ARRAY_KEYS, ArrayState())
    learned = {key: {name: f"{path}.{name}" for name in names.split()} for key, (path, names) in keys.items()}
    listed = {path for paths in learned.values() for path in paths.values()}
    passing = [path for path in _leaves(fresh) if path not in listed]
    return learned, passing, zlib.crc32(" ".join(passing).encode())


def _encode(state: SiteState | ArrayState) -> Plain:
    def read(path: str) -> Any:
        value = attrgetter(path)(state)
        return value[:] if isinstance(value, list) else value

    learned, passing, checksum = _layout(isinstance(state, SiteState))
    saved: Plain = {key: {name: read(path) for name, path in paths.items()} for key, paths in learned.items()}
    return saved | {"passing": {"layout": checksum, "values": [read(path) for path in passing]}}


def _decode(saved: Plain, state: Any) -> Any:
    """Fill a fresh `state`, whose own values give the type and the length of each saved one."""
    learned, passing, checksum = _layout(isinstance(state, SiteState))
    values = {path: saved[key][name] for key, paths in learned.items() for name, path in paths.items()}
    if saved["passing"]["layout"] == checksum:
        values |= zip(passing, saved["passing"]["values"], strict=True)
    for path, value in values.items():
        *parents, name = path.split(".")
        fresh = getattr(part := reduce(getattr, parents, state), name)
        if isinstance(fresh, list) and len(value) != len(fresh):
            raise ValueError(f"{name} has {len(value)} entries, not {len(fresh)}")
        setattr(part, name, list(map(float, value)) if isinstance(fresh, list) else type(fresh)(value))
    return state
