"""Find out what a device is, trying the usual ports, units and profiles where the user names none."""

from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass

from msgspec import structs

from pvedge.config.modbus import ModbusSource
from pvedge.config.register_map import registers_in
from pvedge.sources.modbus import profiles
from pvedge.sources.modbus.capture import Capture, capture
from pvedge.sources.modbus.device import Device
from pvedge.sources.modbus.endpoint import SUNSPEC, Endpoint, endpoint_of, profile_names
from pvedge.sources.modbus.failures import (
    BadReply,
    DeviceError,
    HungUp,
    NoAnswer,
    Refused,
    Unreachable,
    WrongMap,
)
from pvedge.sources.modbus.judging import Reading
from pvedge.sources.modbus.link import Link
from pvedge.sources.modbus.points import Layout
from pvedge.sources.modbus.reads import HOLDING, Read, Span, read_once
from pvedge.sources.modbus.sunspec.chain import BASES, BYTE_ORDER_REMEDY

USUAL_PORTS = (502, 1502, 6607)
SUNSPEC_UNITS = (1, 126, 71, 100)

#: A string that is connected has at least this voltage by day.
LIVE_VOLTS = 15.0

_GUESSING_TIMEOUT = 2.0


@dataclass(frozen=True)
class Finding:
    settings: ModbusSource  #: with the port, unit and profile that worked
    endpoint: Endpoint
    layout: Layout
    reading: Reading
    guessed: bool  #: the profile was chosen because its values look right

    @property
    def state(self) -> str | None:
        code = self.reading.channels.get("state")
        return None if code is None else self.layout.states.get(int(code), f"code {int(code)}")

    @property
    def inputs(self) -> list[int]:
        """The PV inputs that may exist."""
        names = {*self.reading.channels, *(self.layout.points if self.layout.models else ())}
        return sorted(int(name[5:]) for name in names if name.startswith("v_dc_") and name[5:].isdecimal())

    @property
    def live_inputs(self) -> list[int]:
        """Those with a string on them now. Some makes repeat a voltage on the next, with no current."""
        channels = self.reading.channels

        def repeats(number: int) -> bool:
            same = channels.get(f"v_dc_{number - 1}") == channels[f"v_dc_{number}"]
            return same and not channels.get(f"i_dc_{number}") and bool(channels.get(f"i_dc_{number - 1}"))

        return [n for n in self.inputs if channels.get(f"v_dc_{n}", 0) >= LIVE_VOLTS and not repeats(n)]

    def notes(self) -> Iterator[str]:
        channels = self.reading.channels
        if self.guessed:
            yield "The profile is a guess from the values. Compare them with the device's own display."
        if self.reading.rejected:
            yield f"Impossible values were left out. {self.endpoint.profile.misread_remedy}"
        if channels.get("fixed_voltage"):
            yield "Optimisers set the DC voltage, so it tells nothing of the modules. Only power is used."
        if channels.get("hybrid"):
            yield "This is a hybrid: p_ac includes the battery, and is not taken for PV."
            if self.layout.ports and all(port.kind != "battery" for port in self.layout.ports):
                yield "No DC input is labelled as a battery. If one is, list the others under `pv_inputs`."
        if self.inputs and not self.live_inputs:
            yield "No PV input has a voltage. If it is dark, try again by day."
        if not self.inputs and "p_ac" in channels:
            yield "It lists no PV inputs. Some devices do so only by day."


def probe(settings: ModbusSource, *, any_port: bool, tell: Callable[[str], None]) -> Finding:
    """Raises DeviceError with what to try next. `tell` hears of each step that takes time."""
    failures: list[Unreachable] = []
    for port in USUAL_PORTS if any_port and settings.host else (settings.port,):
        try:
            return _Search(structs.replace(settings, port=port), tell).run()
        except HungUp:
            raise
        except Unreachable as error:
            failures.append(error)
    raise failures[0]


def capture_of(finding: Finding) -> Capture:
    """Read the device once more, for a bug report. Raises DeviceError."""
    endpoint = finding.endpoint
    with closing(Link(endpoint.address, endpoint.connect_pause, endpoint.request_pause)) as link:
        return capture(lambda span: link.read(endpoint.unit, span, endpoint.timeout), endpoint)


class _Search:
    def __init__(self, settings: ModbusSource, tell: Callable[[str], None]) -> None:
        self._settings, self._tell = settings, tell
        self._guessing = settings.profile is None and settings.profile_file is None
        self._answered: set[int] = set()  # units
        self._silent: set[tuple[int, int, float]] = set()  # unit, function and pause
        self._failures: list[DeviceError] = []
        self._link: Link | None = None
        self._pauses = (0.0, 0.0)

    def run(self) -> Finding:
        try:
            guesses = []
            for settings in self._candidates():
                if (finding := self._try(settings)) is None:
                    continue
                if not finding.guessed:
                    return finding
                guesses.append(finding)
        finally:
            if self._link is not None:
                self._link.close()
        return self._best(guesses)

    def _candidates(self) -> Iterator[ModbusSource]:
        given = self._settings
        for settings in (
            [structs.replace(given, profile=name) for name in profile_names()] if self._guessing else [given]
        ):
            if self._guessing and settings.profile != SUNSPEC and given.pv_inputs:
                continue
            name = endpoint_of(settings).profile.name
            if given.unit is not None or name not in profile_names():
                yield settings
                continue
            for unit in SUNSPEC_UNITS if name == SUNSPEC else profiles.shipped(name).units or ():
                if unit or given.serial is None:
                    yield structs.replace(settings, unit=unit)

    def _try(self, settings: ModbusSource) -> Finding | None:
        endpoint = endpoint_of(settings)
        unit, name = endpoint.unit, endpoint.profile.name
        guessed = self._guessing and name != SUNSPEC
        function = (profiles.shipped(name).function if guessed else None) or HOLDING
        manner = (unit, function, endpoint.connect_pause)
        if manner in self._silent and unit not in self._answered:
            return None
        timeout = settings.timeout or (_GUESSING_TIMEOUT if self._guessing else endpoint.timeout)
        read, device = self._reader(endpoint, timeout), Device(endpoint)
        # SunSpec has one attempt for each base address.
        for _ in range(1 if guessed else len(BASES) if name == SUNSPEC else 2):
            try:
                if guessed and not _has_main_register(read, name, function):
                    return None
                reading = device.fetch(read, 0.0)
            except DeviceError as error:
                # A device that has answered may merely take a strange address badly.
                hopeless = isinstance(error, Unreachable | BadReply) and not (guessed and self._answered)
                if hopeless or error.remedy == BYTE_ORDER_REMEDY:
                    raise
                self._failures.append(error)
                if isinstance(error, NoAnswer):
                    self._silent.add(manner)
                    self._tell(f"No answer from unit {unit} as {name}.")
                if isinstance(error, WrongMap) or (
                    self._settings.unit is None and unit not in self._answered
                ):
                    return None
            else:
                assert device.layout is not None
                return Finding(
                    structs.replace(settings, unit=unit), endpoint, device.layout, reading, guessed
                )
        return None

    def _reader(self, endpoint: Endpoint, timeout: float) -> Read:
        # A unit that has answered has shown that it needs no other pauses.
        link = self._link_for(endpoint, keep=endpoint.unit in self._answered)

        def read(span: Span) -> bytes:
            try:
                data = link.read(endpoint.unit, span, timeout)
            except Refused:
                self._answered.add(endpoint.unit)
                raise
            self._answered.add(endpoint.unit)
            return data

        return read

    def _link_for(self, endpoint: Endpoint, keep: bool) -> Link:
        pauses = (endpoint.connect_pause, endpoint.request_pause)
        if self._link is None or (pauses != self._pauses and not keep):
            if self._link is not None:
                self._link.close()
            self._link, self._pauses = Link(endpoint.address, *pauses), pauses
        return self._link

    def _best(self, guesses: list[Finding]) -> Finding:
        scored = [(score, finding) for finding in guesses if (score := _score(finding))]
        if not scored:
            raise self._failure()
        top = max(score for score, _ in scored)
        # A device that ignores the unit id answers to each; the profile's first is kept.
        best = {finding.endpoint.profile.name: finding for score, finding in reversed(scored) if score == top}
        if len(best) > 1:
            raise WrongMap(
                f"The device answers, and fits several profiles: {', '.join(sorted(best))}.",
                "Name its make with --profile.",
            )
        return next(iter(best.values()))

    def _failure(self) -> DeviceError:
        if self._guessing and self._answered:
            return WrongMap(
                f"Unit {min(self._answered)} answers, but fits no shipped profile.",
                "Check --unit (SMA has SunSpec at 126, Kostal 71), switch SunSpec on in the device, or name "
                "its make with --profile, which also takes a register map of your own.",
            )
        failure = next((error for error in self._failures if isinstance(error, WrongMap)), self._failures[-1])
        if isinstance(failure, NoAnswer):
            units = ", ".join(str(unit) for unit in sorted({unit for unit, _, _ in self._silent}))
            usual = " SMA uses unit 126 or 3, Kostal 71, GoodWe 247 or 127, most others 1."
            return NoAnswer(
                f"{endpoint_of(self._settings).address}: no answer from unit {units}.", failure.remedy + usual
            )
        return failure


def _has_main_register(read: Read, name: str, function: int) -> bool:
    """A request or two, where finding that a whole map is refused would take dozens."""
    channels = profiles.shipped(name).channels
    main = [channels[key] for key in ("p_ac", "temp_module") if key in channels]
    spans = [[Span(function, register.address, registers_in(register.type))] for register in main]
    return bool(read_once(read, spans, max_registers=4))


def _score(finding: Finding) -> int:
    """How well a guessed profile fits; 0 if it cannot be right. Many devices give zeros at any address."""
    channels, layout = finding.reading.channels, finding.layout
    measured = channels.keys() & layout.points.keys()
    unknown_state = "state" in channels and int(channels["state"]) not in layout.states
    if finding.reading.rejected or not measured or ("v_dc_1" in channels) != ("p_ac" in channels):
        return 0
    if unknown_state or not (
        layout.model or "p_ac" in channels or any(channels[name] for name in measured - {"limited"})
    ):
        return 0
    return 1 + ("p_ac" in channels) + 2 * bool(layout.model) + 4 * bool(finding.live_inputs)
