"""Everything outside the process that one version of the site file names: sources, weather and outputs."""

from collections.abc import Callable, Mapping
from pathlib import Path

from pvedge.config.site import Config
from pvedge.daemon.sampler import Sampler
from pvedge.errors import SettingError
from pvedge.journal.journal import Journal
from pvedge.records.blocks import History
from pvedge.records.snapshot import Problem
from pvedge.sinks.influx.delivery import SINK, Delivery
from pvedge.sinks.live import open_live_sinks
from pvedge.sources.base import Source
from pvedge.sources.registry import check_sources, open_sources


class Wiring:
    def __init__(
        self, config: Config, folder: Path, today: Callable[[], History], sources: Mapping[str, Source] | None
    ) -> None:
        """Raises SettingError. Nothing is touched until it is started."""
        self._config = config
        self._owns_sources = sources is None
        if sources is None:
            _check_wired(config)
            check_sources(config)
            sources = open_sources(config)
        self.sampler = Sampler(config, sources)
        self.weather = None
        if config.weather is not None:
            from pvedge.sources.weather import open_weather  # only if it is used, to keep the daemon small

            self.weather = open_weather(config, folder)
        self.sinks = open_live_sinks(config, folder, today)
        self.delivery: Delivery | None = None

    def start_inputs(self) -> None:
        if self._owns_sources:
            self.sampler.start()
        if self.weather is not None:
            self.weather.start()

    def start_outputs(self, journal: Journal) -> None:
        for sink in self.sinks:
            sink.start()
        if self._config.outputs.influxdb is None:
            journal.pause_cursor(SINK)
        else:
            self.delivery = Delivery(self._config, self._config.outputs.influxdb, journal)
            self.delivery.start()

    def problems(self) -> list[Problem]:
        """Those of the weather and the outputs."""
        parts = (self.weather, self.delivery, *self.sinks)
        return [problem for part in parts if part is not None and (problem := part.problem()) is not None]

    def stop(self, drain: float) -> None:
        """InfluxDB gets `drain` seconds to take what it is owed."""
        for sink in self.sinks:
            sink.stop()
        if self._owns_sources:
            self.sampler.stop()
        if self.weather is not None:
            self.weather.stop()
        if self.delivery is not None:
            self.delivery.stop(drain)


def _check_wired(config: Config) -> None:
    """A site file may do for batch commands and still leave the daemon nothing to read."""
    if not config.sources:
        raise SettingError(("sources",), "is missing. Name what to read; `pvedge init` can write this part.")
    for index, array in enumerate(config.arrays):
        if array.converter is None:
            raise SettingError(
                ("arrays", index, "inputs"), "names no power. Give `v_dc` and `i_dc`, or `p_dc`, or `p_ac`."
            )
