"""Whatever a device sends, the outcome is a possible reading or a DeviceError.

For a long run, set HYPOTHESIS_PROFILE=thorough.
"""

import math
import struct
from contextlib import suppress
from pathlib import Path

from hypothesis import given
from hypothesis import strategies as st

from pvedge.config.convert import convert
from pvedge.config.register_map import RegisterMap
from pvedge.errors import SettingError
from pvedge.sources.modbus import profiles
from pvedge.sources.modbus.failures import DeviceError, Refused
from pvedge.sources.modbus.judging import BOUNDS, stem
from pvedge.sources.modbus.reads import Plan, Span
from pvedge.sources.modbus.wire import registers_of, request_frame, take_frame
from pvedge_sim.devices import Faults
from pvedge_sim.devices.protocol import answer, framed, take_request
from tests.sources.modbus.bench import Direct, chain, mapped, model, mppt, registers, totals

WORDS = st.sampled_from([0, 1, 0x7FFF, 0x8000, 0xFFFF, 0x7FC0, 0x7F80, 103, 160, 714]) | st.integers(
    0, 0xFFFF
)
SPANS = st.builds(Span, st.sampled_from([3, 4]), st.integers(0, 400), st.sampled_from([1, 2, 4, 8]))


def reply_to(span, words, rtu):
    request = take_request(bytearray(request_frame(0 if rtu else 7, 9, span, rtu)), rtu)
    device = registers({span.address: words}, span.function)
    return framed(request, answer(device, request.pdu, Faults(), strict=False), rtu, Faults())


def received(data, span, rtu):
    with suppress(DeviceError):
        if frame := take_frame(bytearray(data), rtu):
            return registers_of(frame, 0 if rtu else 7, 9, span)
    return None


def assert_possible(direct):
    """Twice, since a second poll starts from what the first has learned."""
    for now in (0.0, 10.0):
        with suppress(DeviceError):
            for name, value in direct.fetch(now).channels.items():
                low, high = BOUNDS.get(stem(name), (-math.inf, math.inf))
                assert math.isfinite(value)
                assert low <= value <= high
    assert all(0 < span.size <= 125 and span.end <= 65536 for span in direct.requests)


@given(st.lists(WORDS, min_size=1, max_size=125), st.sampled_from([3, 4]), st.booleans())
def test_a_reply_is_data_once_it_is_whole_and_no_sooner(words, function, rtu):
    span = Span(function, 40000, len(words))
    reply = reply_to(span, words, rtu)
    assert received(reply, span, rtu) == struct.pack(f">{len(words)}H", *words)
    assert all(take_frame(bytearray(reply[:size]), rtu) is None for size in range(len(reply)))


@given(st.lists(WORDS, min_size=1, max_size=20), st.booleans(), st.integers(0, 999), st.integers(1, 255))
def test_a_changed_byte_is_caught_wherever_the_protocol_can_tell(words, rtu, place, flips):
    span = Span(3, 0, len(words))
    reply = bytearray(reply_to(span, words, rtu))
    reply[place % (len(reply) if rtu else 9)] ^= flips  # TCP leaves the data to its own checksum.
    assert received(reply, span, rtu) is None


@given(st.sampled_from([b"", b"\0\7\0\0\0", b"\x09\3", b"\x09\x83"]), st.binary(max_size=300), st.booleans())
def test_any_bytes_are_data_of_the_right_size_or_nothing(start, rest, rtu):
    data = received(start + rest, Span(3, 0, 2), rtu)
    assert data is None or len(data) == 4


@given(
    st.lists(st.lists(SPANS, max_size=6), max_size=8),
    st.sets(st.integers(0, 400), max_size=12),
    st.integers(8, 125),
)
def test_a_plan_gets_all_that_a_device_has(groups, holes, most):
    def whole(span):
        return holes.isdisjoint(range(span.address, span.end))

    def contents(span):
        return b"".join(
            (span.function * 1000 + address).to_bytes(2) for address in range(span.address, span.end)
        )

    def read(span):
        assert span.size <= most
        if not whole(span):
            raise Refused("", "")
        return contents(span)

    plan = Plan(groups, most)
    for _ in range(2):
        data = {span: raw for reply in plan.run(read) for span, raw in reply.items()}
        assert data == {span: contents(span) for group in groups for span in group if whole(span)}


CHANGES = st.lists(st.tuples(st.integers(0, 9999), WORDS | st.none()), max_size=60)


def changed(device, changes):
    """Some registers overwritten, and some gone."""
    places = [(table, address) for table in device.tables.values() for address in table]
    for place, word in changes:
        table, address = places[place % len(places)]
        table[address] = word
        if word is None:
            del table[address]
    return device


FULL = (
    totals(), model(113, W=900.0), model(120, WRtg=5000, WRtg_SF=0), model(123), model(701), model(704),
    mppt(("A", 400), ("StCha", 50)), model(303, {"TmpBOM": 250}), model(714, {"PrtTyp": 0}, NPrt=1),
)  # fmt: skip


@given(st.lists(st.sampled_from(FULL), max_size=5), CHANGES, st.sampled_from([None, {"v_dc_1", "limited"}]))
def test_a_damaged_chain(models, changes, wanted):
    assert_possible(Direct(changed(chain(*models), changes), wanted))


@given(
    st.lists(
        st.tuples(
            st.sampled_from([1, 103, 113, 120, 122, 160, 302, 307, 701, 704, 714]), st.integers(0, 170)
        ),
        max_size=6,
    ),
    st.lists(WORDS, min_size=1, max_size=7),
)
def test_models_of_any_length_and_content(headers, filling):
    models = [[[number], [length], (filling * length)[:length]] for number, length in headers]
    assert_possible(Direct(chain(*models)))


@given(st.sampled_from(["sma", "huawei", "sungrow-sg", "growatt", "imt"]), CHANGES)
def test_a_damaged_vendor_device(name, changes):
    assert_possible(Direct(changed(mapped(name), changes), profile=name))


TEXT = st.sampled_from(["0", "1", "2", "4", "64", "65535", "0xFFFF", "1e9", "-0.1", "x"])
ENTRY = st.fixed_dictionaries(
    {"address": st.sampled_from(["0", "3", "65535"])},
    optional={
        "type": st.sampled_from(["s16", "u32", "s64", "f32"]),
        "static": st.just("true"),
        "one_of": st.lists(TEXT, max_size=2),
        **dict.fromkeys(["scale", "mask", "repeat", "step"], TEXT),
    },
)
NAMES = st.sampled_from(
    ["p_ac", "v_dc_1", "v_dc_2", "limit_percent", "rated_power", "max_power", "input_count", "hybrid"]
)


@given(st.dictionaries(NAMES, ENTRY, max_size=3), st.lists(WORDS, min_size=12, max_size=12))
def test_any_own_map_is_refused_or_works(channels, words):
    with suppress(SettingError):
        own = convert({"channels": channels}, RegisterMap, Path())
        assert_possible(Direct(registers({0: words}), profile=profiles.completed(own)))
