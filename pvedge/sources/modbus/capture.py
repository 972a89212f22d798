"""A device's registers for a bug report, with nothing in them that identifies it or its network."""

import re
import struct
from typing import Any

from pvedge.sources.modbus.device import Device
from pvedge.sources.modbus.endpoint import Endpoint
from pvedge.sources.modbus.points import Layout
from pvedge.sources.modbus.reads import HOLDING, INPUT, Read, Span
from pvedge.sources.modbus.sunspec import models
from pvedge.sources.modbus.sunspec.chain import Model
from pvedge.sources.modbus.sunspec.ports import starts_of

VERSION = 1

Capture = dict[str, Any]

_PUBLIC_MODELS = {*models.INVERTERS, *models.OTHERS, *models.CONSTANTS, *models.SENSORS, *models.PORT_LISTS}
_SERIAL_LIKE = re.compile(rb"\d{6,}")


def capture(read: Read, endpoint: Endpoint) -> Capture:
    """What one discovery and one poll read. Registers that were only read in passing are given as zeros.

    A serial number is never asked for, but it may lie between two values, or be part of a label.
    """
    tables: dict[int, dict[int, bytes]] = {HOLDING: {}, INPUT: {}}

    def recorded(span: Span) -> bytes:
        data = read(span)
        tables[span.function] |= {span.address + n: data[2 * n : 2 * n + 2] for n in range(span.size)}
        return data

    device = Device(endpoint)
    device.fetch(recorded, 0.0)
    layout = device.layout
    assert layout is not None
    public = {
        (span.function, address) for span in _public(layout) for address in range(span.address, span.end)
    }
    for function, table in tables.items():
        table |= {address: b"\0\0" for address in table if (function, address) not in public}
    for span in _texts(layout):
        addresses = [address for address in range(span.address, span.end) if address in tables[span.function]]
        text = _masked(b"".join(tables[span.function][address] for address in addresses))
        tables[span.function] |= {address: text[2 * n : 2 * n + 2] for n, address in enumerate(addresses)}
    main, other = sorted(tables, key=lambda function: -len(tables[function]))
    name = endpoint.profile.name.rpartition("/")[2]
    return {
        "version": VERSION,
        "device": _masked(f"{layout.maker} {layout.model}".strip().encode()).decode(),
        "map": name,
        "function": main,
        "unit": endpoint.unit,
        "registers": _blocks(tables[main]),
        "other_registers": _blocks(tables[other]),
    }


def _public(layout: Layout) -> list[Span]:
    spans = [*layout.read_at_discovery, *(point.span for point in layout.points.values())]
    chain = [Model(*model) for model in layout.models]
    for model in chain:
        spans.append(Span(HOLDING, model.address, 2 + model.length if model.id in _PUBLIC_MODELS else 2))
    if chain:
        after = chain[-1].address + 2 + chain[-1].length
        spans += [Span(HOLDING, chain[0].address - 2, 2), Span(HOLDING, after, 2)]
    return [*spans, *layout.texts]


def _texts(layout: Layout) -> list[Span]:
    labels = [
        model.span(start + models.PORT_LISTS[model.id].label, models.LABEL_SIZE)
        for model in (Model(*model) for model in layout.models)
        if model.id in models.PORT_LISTS
        for start in starts_of(model)
    ]
    return [*layout.texts, *filter(None, labels)]


def _masked(text: bytes) -> bytes:
    return _SERIAL_LIKE.sub(lambda found: b"0" * len(found[0]), text)


def _blocks(table: dict[int, bytes]) -> dict[str, list[int]]:
    """Runs of neighbouring registers, by their first address."""
    blocks: dict[str, list[int]] = {}
    run: list[int] = []
    for address in sorted(table):
        if address - 1 not in table:
            run = blocks[str(address)] = []
        run += struct.unpack(">H", table[address])
    return blocks
