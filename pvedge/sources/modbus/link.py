"""One connection, one request at a time, and no reply ever taken for another's."""

import threading
import time

from pvedge.sources.modbus.failures import BadReply, HungUp, NoAnswer, Unreachable
from pvedge.sources.modbus.lines import Address, Line, SerialAddress, SerialLine, TcpLine
from pvedge.sources.modbus.reads import Span
from pvedge.sources.modbus.wire import MAX_FRAME, Frame, fits, registers_of, request_frame, take_frame

#: More bytes than this around one request is a flood, and not waited out.
MAX_BYTES = 16 * MAX_FRAME

_BITS_PER_BYTE = 11
_QUIET = 0.05  # seconds without a byte that end a spoiled frame; USB adapters deliver in bursts


class Link:
    """Connects when asked to read. Only `interrupt` may be called from a second thread."""

    def __init__(self, address: Address, connect_pause: float = 0.0, request_pause: float = 0.0) -> None:
        self.address = address
        self._connect_pause = connect_pause
        self._line: Line = SerialLine(address) if isinstance(address, SerialAddress) else TcpLine(address)
        self._byte_time = _BITS_PER_BYTE / address.baud if isinstance(address, SerialAddress) else 0.0
        self._request_pause = max(request_pause, 3.5 * self._byte_time)  # RTU's gap between frames
        self._open = self._spoiled = False
        self._ready_at = 0.0
        self._transaction = 0
        self._interrupted = threading.Event()
        #: RTU: for each unit that still owes a reply, the size that it will have.
        self._owed: dict[int, int] = {}

    def read(self, unit: int, span: Span, timeout: float) -> bytes:
        """Two bytes for each register. Raises DeviceError."""
        reused = self._open
        try:
            return self._read(unit, span, timeout)
        except HungUp:
            # Devices drop idle connections, and that shows only now.
            if not reused:
                raise
            return self._read(unit, span, timeout)

    def close(self) -> None:
        self._open = False
        self._line.close()

    def interrupt(self) -> None:
        """End this read and refuse all later ones."""
        self._interrupted.set()
        self._line.interrupt()

    def _read(self, unit: int, span: Span, timeout: float) -> bytes:
        try:
            if unit in self._owed:
                self._collect_debt(unit, span, timeout)
            frame = self._exchange(unit, span, timeout)
            return registers_of(frame, self._transaction, unit, span)
        except Unreachable:
            self.close()
            raise
        except BadReply:
            self._distrust(unit, span)
            raise

    def _distrust(self, unit: int, span: Span) -> None:
        """The true reply may yet come. A new connection leaves it behind, but a serial bus does not."""
        if self.address.rtu:
            self._owed.setdefault(unit, span.size)
        if isinstance(self.address, SerialAddress):
            self._spoiled = True
        else:
            self.close()

    def _collect_debt(self, unit: int, span: Span, timeout: float) -> None:
        """RTU has no ids, but a unit answers in order. So ask for a size that is not owed, and await that."""
        size = min({1, 2, 3} - {self._owed[unit], span.size})
        marker = Span(span.function, min(span.address, 65536 - size), size)
        self._exchange(unit, marker, timeout, skip_others=True)
        del self._owed[unit]

    def _exchange(self, unit: int, span: Span, timeout: float, *, skip_others: bool = False) -> Frame:
        self._prepare(timeout)
        rtu = self.address.rtu
        self._transaction = 0 if rtu else self._transaction % 65535 + 1
        request = request_frame(self._transaction, unit, span, rtu)
        deadline = time.monotonic() + timeout + self._byte_time * (2 * span.size + 13)
        buffer, received = bytearray(), 0
        try:
            self._line.send(request)
            while (left := deadline - time.monotonic()) > 0 and not self._interrupted.is_set():
                data = self._line.receive(left)
                if (received := received + len(data)) > MAX_BYTES:
                    raise BadReply("Bytes keep coming unasked.", "Check `port`, and stop any other client.")
                buffer += data
                while frame := _next_frame(buffer, request, rtu):
                    late_from_another = rtu and frame.unit != unit and frame.unit in self._owed
                    if not late_from_another and not (skip_others and not fits(frame, span)):
                        return frame
        except HungUp:
            if rtu:
                self._owed.setdefault(unit, span.size)
            raise
        finally:
            self._ready_at = time.monotonic() + self._request_pause
        if buffer:
            raise BadReply("The reply broke off.", "Check the connection, or raise `timeout`.")
        self._distrust(unit, span)
        raise NoAnswer(
            f"Unit {unit} at {self.address} did not answer within {timeout:.3g} s.", self._advice()
        )

    def _prepare(self, timeout: float) -> None:
        if not self._open and not self._interrupted.is_set():
            self._line.open(timeout)
            self._open, self._ready_at = True, time.monotonic() + self._connect_pause
        if self._interrupted.wait(max(self._ready_at - time.monotonic(), 0)):
            raise Unreachable(f"The connection to {self.address} is closing.", "Start again.")
        if self.address.rtu:
            # Whatever comes before the request cannot be its answer.
            dropped, deadline = 0, time.monotonic() + timeout
            while data := self._line.receive(_QUIET if self._spoiled or dropped else 0):
                if (dropped := dropped + len(data)) > MAX_BYTES or time.monotonic() > deadline:
                    raise BadReply("The line never falls quiet.", "Stop any other master on the bus.")
            self._spoiled = False

    def _advice(self) -> str:
        if isinstance(self.address, SerialAddress):
            return "Check `unit`, `baud` and `parity`, try swapping wires A and B, and see that it is awake."
        return (
            "Check `unit`, and that the device is awake and has no other client. It may need a longer "
            "`timeout` or `connect_pause`, or as a serial gateway the other `framing`."
        )


def _next_frame(buffer: bytearray, request: bytes, rtu: bool) -> Frame | None:
    if rtu:
        # An adapter may echo the request, or leave a stray byte as it turns the bus around.
        while buffer.startswith(request) or (buffer and buffer[0] in (0, 0xFF) and buffer[0] != request[0]):
            del buffer[: len(request) if buffer.startswith(request) else 1]
        if request.startswith(buffer):
            return None
    return take_frame(buffer, rtu)
