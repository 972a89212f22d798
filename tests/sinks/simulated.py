"""The real daemon on a simulated zero-export house with two roofs."""

from dataclasses import replace

import yaml

from pvedge.config.loading import load_site
from pvedge.daemon.clock import SimulatedClock
from pvedge.daemon.loop import Daemon
from pvedge.sources.base import SourceHealth
from pvedge_sim.rig import Scenario, simulate

HOUSE = Scenario(curtailment="zero-export", house_load=1100, strings=1)
ROOFS = {"South roof": {}, "West roof": {"azimuth": 250.0, "modules_per_string": 10}}


class Playback:
    """A source that gives the simulator's reading for the time on the clock."""

    def __init__(self, table, clock):
        self._rows = {round(row["time"]): row for row in table.to_dict("records")}
        self._clock = clock

    def read(self):
        return self._rows.get(round(self._clock.wall()), {})

    def health(self):
        return SourceHealth(0, None)

    def wait(self, timeout):
        return True

    def start(self):
        pass

    poll = stop = start


def site_file(folder, scenario, roofs, probes=True, **changes):
    """Each roof is read from a source with its number as a name."""
    channels = ["v_dc", "i_dc", "p_ac", "limited", "temp_air", *(["temp_module"] if probes else [])]
    place = ("latitude", "longitude", "altitude", "timezone")
    keys = ("module", "modules_per_string", "strings", "tilt", "azimuth")
    unused = {"type": "mqtt", "channels": {name: {"topic": name} for name in channels}}
    site = {
        "site": {"name": "Barn"} | {key: getattr(scenario, key) for key in place},
        "interval": scenario.step,
        "state_dir": "state",
        "sources": {f"s{number}": unused for number in range(len(roofs))},
        "arrays": [
            {key: getattr(scenario, key) for key in keys}
            | roof
            | {"name": name, "inputs": {channel: f"s{number}.{channel}" for channel in channels}}
            for number, (name, roof) in enumerate(roofs.items())
        ],
    }
    site["site"] |= changes.pop("site", {})
    (folder / "site.yaml").write_text(yaml.safe_dump(site | changes))
    return folder / "site.yaml"


def daemon_on(path, scenario, roofs, start, days, **options):
    clock = SimulatedClock(start)
    sources = {
        f"s{number}": Playback(simulate(replace(scenario, **roof), start, days), clock)
        for number, roof in enumerate(roofs.values())
    }
    return Daemon(load_site(path), clock=clock, sources=sources, workers=False, **options)
