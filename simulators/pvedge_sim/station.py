"""The rig behind two SunSpec register images, and as MQTT messages."""

import json
import math
from collections import deque
from collections.abc import Collection

from pvedge_sim.devices import DcInput, Faults, State, SunSpecInverter
from pvedge_sim.rig import Rig
from pvedge_sim.scenario import Scenario

SENSORS = ("temp_module", "temp_air", "wind_speed", "poa_global")
STATUS_TOPIC = "simulator/status"


class Station:
    """Serve `devices`, and call `advance_to` as time passes. The twin has the unit after `unit`.

    A limit written to the first converter's model 123 takes effect at the next reading.
    """

    def __init__(
        self,
        scenario: Scenario,
        start: float,
        *,
        unit: int = 126,
        sensors: Collection[str] = SENSORS,
        faults: Faults | None = None,
    ) -> None:
        self.rig, self._sensors = Rig(scenario, start), sensors
        self.devices = tuple(
            SunSpecInverter(
                self.rig.plant.ac_limit, unit=number, model=model, sensors=True, faults=faults or Faults()
            )
            for number, model in ((unit, "Simulated converter"), (unit + 1, "Simulated twin"))
        )
        self.devices[1].writable = set()
        self.reading: dict[str, float] = {}  #: the latest, with its truth
        self.advance_to(start)

    def advance_to(self, time: float) -> None:
        """Show the last reading that is not later than `time`."""
        due = math.floor((time - self.rig.time) / self.rig.scenario.step + 1e-3) + 1
        if due < 1:
            return
        limit = self.devices[0].limit
        if due > 1:
            deque(self.rig.blocks(due - 1, set_point=limit), maxlen=0)
        self.reading = reading = self.rig.step(set_point=limit)
        for device, prefix in zip(self.devices, ("", "twin_"), strict=True):
            volts, amps = reading[f"{prefix}v_dc"], reading[f"{prefix}i_dc"]
            working = State.TRACKING if amps else State.STARTING if volts else State.SLEEPING
            device.update(
                [DcInput(volts, amps)],
                reading[f"{prefix}p_ac"],
                State.THROTTLED if reading[f"{prefix}limited"] else working,
                **{
                    name: reading.get(prefix + name, reading[name])
                    for name in ("temp_module", "temp_air", "wind_speed")
                    if name in self._sensors
                },
            )

    def messages(self) -> dict[str, str]:
        """Payloads by topic: plain numbers for the converters, JSON for the sensors and the truth."""
        reading = {name: round(value, 3) for name, value in self.reading.items()}
        plain = {
            f"simulator/{array}/{name}": f"{reading[prefix + name]:.10g}"
            for array, prefix in (("roof", ""), ("twin", "twin_"))
            for name in ("v_dc", "i_dc", "p_ac", "limited")
        }
        truth = {name.removeprefix("true_"): reading[name] for name in reading if name.startswith("true_")}
        return plain | {
            "simulator/sensors": json.dumps(
                {name: reading[name] for name in SENSORS if name in self._sensors}
            ),
            "simulator/truth": json.dumps({"time": reading["time"], **truth}),
        }
