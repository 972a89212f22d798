"""Carry bytes over a TCP connection or a serial port, and say in plain words why that fails."""

import errno
import socket
import termios
from contextlib import suppress
from dataclasses import dataclass
from typing import Protocol

import serial

from pvedge.sources.modbus.failures import Absent, HungUp, NoPort, Unreachable

_OTHER_CLIENT = (
    "Some inverters take one client only: stop the other, or let both take turns with "
    "`close_between_polls: true`."
)


class Line(Protocol):
    """`open`, `send` and `receive` raise Unreachable."""

    def open(self, timeout: float) -> None: ...

    def send(self, data: bytes) -> None: ...

    def receive(self, timeout: float) -> bytes:
        """Whatever has come, or comes first within `timeout`; empty if nothing does."""

    def interrupt(self) -> None:
        """From another thread: end any waiting."""

    def close(self) -> None: ...


@dataclass(frozen=True, slots=True)
class TcpAddress:
    host: str
    port: int
    rtu: bool

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


@dataclass(frozen=True, slots=True)
class SerialAddress:
    path: str
    baud: int
    parity: str
    stop_bits: int
    rtu: bool = True

    def __str__(self) -> str:
        return self.path


Address = TcpAddress | SerialAddress


class TcpLine:
    _socket: socket.socket

    def __init__(self, address: TcpAddress) -> None:
        self._address = address

    def open(self, timeout: float) -> None:
        try:
            found = socket.getaddrinfo(self._address.host, self._address.port, type=socket.SOCK_STREAM)
        except (OSError, UnicodeError):
            raise Unreachable(
                f"The name {self._address.host} was not found.", "Check `host`, or give the IP address."
            ) from None
        failures: list[OSError] = []
        for family, kind, protocol, _, target in found:
            try:
                # Kept before connecting, so that `interrupt` can reach it.
                self._socket = socket.socket(family, kind, protocol)
                self._socket.settimeout(timeout)
                self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self._socket.connect(target)
                return
            except OSError as error:
                self.close()
                failures.append(error)
        if any(isinstance(error, ConnectionResetError) for error in failures):
            raise self._hung_up()
        if any(isinstance(error, ConnectionRefusedError) for error in failures):
            raise Unreachable(
                f"{self._address} refused the connection.",
                "Check that Modbus TCP is switched on in the device, and `port` (502 is usual; SolarEdge and "
                f"Kostal use 1502, Huawei's own Wi-Fi 6607). {_OTHER_CLIENT}",
            )
        raise Absent(
            f"{self._address} cannot be reached ({failures[-1].strerror or 'no answer'}).",
            "Check `host` and the network. Many inverters switch off at night.",
        )

    def send(self, data: bytes) -> None:
        try:
            self._socket.sendall(data)
        except OSError:
            raise self._hung_up() from None

    def receive(self, timeout: float) -> bytes:
        try:
            self._socket.settimeout(timeout)
            data = self._socket.recv(1024)
        except (TimeoutError, BlockingIOError):
            return b""
        except OSError:
            raise self._hung_up() from None
        if not data:
            raise self._hung_up()
        return data

    def interrupt(self) -> None:
        with suppress(OSError, AttributeError):
            self._socket.shutdown(socket.SHUT_RDWR)

    def close(self) -> None:
        with suppress(AttributeError):
            self._socket.close()

    def _hung_up(self) -> HungUp:
        return HungUp(
            f"{self._address} closed the connection.",
            f"{_OTHER_CLIENT} A Huawei EMMA may need `connect_pause: 0`.",
        )


class SerialLine:
    def __init__(self, address: SerialAddress) -> None:
        self._address = address
        self._port = serial.Serial(
            None, address.baud, parity=address.parity[0].upper(), stopbits=address.stop_bits, exclusive=True
        )

    def open(self, timeout: float) -> None:
        try:
            self._port.port, self._port.write_timeout = self._address.path, timeout
            self._port.open()
        except (OSError, ValueError, termios.error) as error:
            what, remedy = {
                errno.ENOENT: ("does not exist", "Plug the adapter in; see `ls /dev/serial/by-id`."),
                errno.EACCES: (
                    "may not be opened by this user",
                    "Join the group `dialout`; under systemd, install the drop-in for serial ports.",
                ),
                errno.EAGAIN: ("is in use", "Stop the other program, which may be `pvedge run`."),
            }.get(
                getattr(error, "errno", 0),
                (f"cannot be opened ({error})", "Check `serial` and its settings."),
            )
            raise NoPort(f"{self._address} {what}.", remedy) from None

    def send(self, data: bytes) -> None:
        try:
            self._port.write(data)
        except OSError:
            raise self._lost() from None

    def receive(self, timeout: float) -> bytes:
        try:
            self._port.timeout = timeout
            return self._port.read(min(self._port.in_waiting, 1024) or 1)
        except (OSError, termios.error):
            raise self._lost() from None

    def interrupt(self) -> None:
        with suppress(OSError, TypeError):  # It may be closing just now.
            self._port.cancel_read()

    def close(self) -> None:
        with suppress(OSError):
            self._port.close()

    def _lost(self) -> HungUp:
        return HungUp(f"{self._address} has gone.", "Check the adapter and its cable.")
