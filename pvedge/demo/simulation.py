"""Run the simulator for a user: into a table, or as devices that keep pace with a clock."""

import math
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from pvedge.config.broker import Broker
from pvedge.errors import InputError
from pvedge.mqtt_link import MqttLink
from pvedge.records.snapshot import iso_time
from pvedge.sinks.table import Times, open_table
from pvedge.sources.files import read_columns
from pvedge_sim.rig import COLUMNS, RecordedWeather, Rig
from pvedge_sim.station import SENSORS, STATUS_TOPIC, Station

OPTIONAL_INPUTS = (*SENSORS, "limited")
#: A longer hole in a weather file is mentioned, because the line drawn across it is invented.
LONG_GAP = 3 * 3600.0


def read_recorded_weather(path: Path, timezone: str, note: Callable[[str], None]) -> RecordedWeather:
    table = read_columns([path], ["ghi"], timezone, optional=["dni", "dhi", "temp_air", "wind_speed"])
    for line in table.report:
        note(line)
    known = table.time[np.isfinite(table.values["ghi"])]
    if len(known) < 2:
        raise InputError(f"{path} has fewer than two values of `ghi`. Give a longer record.")
    if (gaps := np.diff(known)).max() > LONG_GAP:
        after = iso_time(known[gaps.argmax()])
        note(f"{path} has gaps, which are filled by straight lines: {gaps.max() / 3600:.0f} h after {after}.")
    within = (known[0] <= table.time) & (table.time <= known[-1])
    return RecordedWeather(table.time[within], **{name: row[within] for name, row in table.values.items()})


def write_readings(
    rig: Rig,
    count: int,
    inputs: Collection[str],
    path: Path,
    *,
    sources: Collection[Path] = (),
    advance: Callable[[float], None] = lambda _: None,
) -> dict[str, float]:
    """Write `count` rows, with only `inputs` of the optional ones. Returns the true energies in Wh."""
    names = [name for name in COLUMNS if name.removeprefix("twin_") not in set(OPTIONAL_INPUTS) - set(inputs)]
    done, available, taken = 0, 0.0, 0.0
    with open_table(path, ["time", *names], inputs=sources) as table:
        for block in rig.blocks(count):
            table.write(Times(block["time"].round(3)), np.array([block[name] for name in names]).T.round(3))
            done += len(block["time"])
            available += float(block["true_p_available"].sum())
            taken += float(block["true_p_dc"].sum())
            advance(done / count)
    hours = rig.scenario.step / 3600
    return {"energy_available": available * hours, "energy_curtailed": (available - taken) * hours}


@contextmanager
def publishing(broker: Broker) -> Iterator[MqttLink]:
    link = MqttLink(
        broker,
        "simulator",
        will=(STATUS_TOPIC, b"offline"),
        on_connect=lambda: link.publish(STATUS_TOPIC, b"online", retain=True),
    )
    link.start()
    try:
        yield link
    finally:
        link.publish(STATUS_TOPIC, b"offline", retain=True)
        link.stop()


def keep_pace(station: Station, speed: float, duration: float, end: float = math.inf) -> Iterator[None]:
    """Yield after each new reading, for `duration` real seconds or until the simulated time `end`."""
    began, rig = time.monotonic(), station.rig
    yield
    while rig.time <= end:
        due = min((rig.time - rig.start) / speed, duration)
        time.sleep(max(began + due - time.monotonic(), 0.0))
        elapsed = time.monotonic() - began
        if elapsed >= duration:
            return
        # After a pause, such as a laptop's sleep, catch up an hour at a time and stay responsive.
        station.advance_to(min(rig.start + speed * elapsed, rig.time + 3600, end))
        yield
