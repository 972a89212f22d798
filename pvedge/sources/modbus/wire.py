"""Frames to and from bytes, with no I/O. This is the only module that touches pymodbus.

Its framers are used and its clients are not: they time out on the wall clock, hide why a connection
failed, and accept a reply that is short or of the other function.
"""

import logging
from dataclasses import dataclass

from pymodbus.framer import FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU
from pymodbus.pdu.register_message import ReadHoldingRegistersRequest, ReadInputRegistersRequest

from pvedge.sources.modbus.failures import BadReply, DeviceError, NoAnswer, Refused
from pvedge.sources.modbus.reads import HOLDING, INPUT, Span

MAX_FRAME = 260

_EXCEPTION = 0x80
_MBAP = 6
_REQUESTS = {HOLDING: ReadHoldingRegistersRequest, INPUT: ReadInputRegistersRequest}
_TCP, _RTU = FramerSocket(DecodePDU(False)), FramerRTU(DecodePDU(False))
# Code 4, "device failure", is how some makes refuse an address.
_REFUSALS = {1, 2, 3, 4}
_GATEWAY_FAILURES = {10, 11}
_TRY_RTU = "If this is a gateway to a serial bus, make it transparent and set `framing: rtu`."
_CHECK_LINE = "Check `framing`, and on a serial bus the speed, parity, wiring and termination."

logging.getLogger("pymodbus").setLevel(logging.CRITICAL)


@dataclass(frozen=True, slots=True)
class Frame:
    transaction: int  #: 0 in RTU
    unit: int
    pdu: bytes


def request_frame(transaction: int, unit: int, span: Span, rtu: bool) -> bytes:
    request = _REQUESTS[span.function](
        address=span.address, count=span.size, dev_id=unit, transaction_id=transaction
    )
    return (_RTU if rtu else _TCP).buildFrame(request)


def take_frame(buffer: bytearray, rtu: bool) -> Frame | None:
    """Remove the first frame from `buffer`, if it is whole. Raises BadReply for what cannot become one."""
    return _take_rtu(buffer) if rtu else _take_tcp(buffer)


def _take_tcp(buffer: bytearray) -> Frame | None:
    if len(buffer) < _MBAP:
        return None
    size = _MBAP + int.from_bytes(buffer[4:6])
    if buffer[2:4] != b"\0\0" or not _MBAP + 3 <= size <= MAX_FRAME:
        raise BadReply("The reply is not Modbus TCP.", f"Check `port`. {_TRY_RTU}")
    if len(buffer) < size:
        return None
    _, unit, transaction, pdu = _TCP.decode(bytes(buffer[:size]))
    del buffer[:size]
    return Frame(transaction, unit, pdu)


def _take_rtu(buffer: bytearray) -> Frame | None:
    if len(buffer) < 3:
        return None
    if buffer[1] & ~_EXCEPTION not in _REQUESTS:
        raise BadReply("The reply is not Modbus RTU.", _CHECK_LINE)
    size = 5 if buffer[1] & _EXCEPTION else 5 + buffer[2]
    if len(buffer) < size:
        return None
    body, check = bytes(buffer[: size - 2]), int.from_bytes(buffer[size - 2 : size])
    if not FramerRTU.check_CRC(body, check):
        raise BadReply("The reply's checksum is wrong.", _CHECK_LINE)
    del buffer[:size]
    return Frame(0, body[0], body[1:])


def fits(frame: Frame, span: Span) -> bool:
    """Whether `frame` has the shape of an answer to `span`, be it data or an exception."""
    if frame.pdu[0] == span.function | _EXCEPTION:
        return len(frame.pdu) == 2
    return frame.pdu[:2] == bytes([span.function, 2 * span.size]) and len(frame.pdu) == 2 + 2 * span.size


def registers_of(frame: Frame, transaction: int, unit: int, span: Span) -> bytes:
    """The data, if `frame` answers this very request. Raises DeviceError otherwise."""
    if frame.transaction != transaction:
        raise BadReply(
            f"The transaction ids differ: {transaction} was asked and {frame.transaction} answered.",
            f"Stop any other client of the device. {_TRY_RTU}",
        )
    if frame.unit != unit:
        raise BadReply(f"Unit {frame.unit} answered in place of unit {unit}.", f"Try `unit: {frame.unit}`.")
    if not fits(frame, span):
        raise BadReply(
            f"The reply does not fit the request for {span.size} registers with function {span.function}.",
            "Stop any other client of the device, or lower `max_registers`.",
        )
    if not frame.pdu[0] & _EXCEPTION:
        return frame.pdu[2:]
    code = frame.pdu[1]
    if code in _REFUSALS:
        raise Refused(
            f"Register {span.address} was refused (exception {code}).", "Check `unit` and `profile`."
        )
    if code in _GATEWAY_FAILURES:
        raise NoAnswer(
            f"Unit {unit} is not answering behind the gateway (exception {code}).",
            "Check `unit`, and that the device is awake.",
        )
    raise DeviceError(f"The device is busy (exception {code}).", "If this lasts, raise `request_pause`.")
