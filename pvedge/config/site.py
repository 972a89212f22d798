"""The site file's top level, the place and the arrays."""

from pathlib import Path
from typing import Annotated

from msgspec import Meta, field

from pvedge.config.base import Section
from pvedge.config.feeds import MqttSource, OneWireSource
from pvedge.config.forecast import ForecastSettings, WeatherSettings
from pvedge.config.home_assistant import HomeAssistantSource
from pvedge.config.live import HttpOutput, MqttOutput
from pvedge.config.modbus import ModbusSource
from pvedge.config.storage import InfluxOutput, Storage

MAX_ARRAYS = 5000

SourceSettings = ModbusSource | MqttSource | HomeAssistantSource | OneWireSource


class Site(Section, frozen=True, kw_only=True):
    """Where the plant is."""

    name: Annotated[str, Meta(description="Name in topics and tags")]
    latitude: Annotated[float, Meta(ge=-90, le=90, description="Degrees north")]
    longitude: Annotated[float, Meta(ge=-180, le=180, description="Degrees east")]
    altitude: Annotated[float, Meta(ge=-500, le=9000, description="Metres above the sea")] = 0.0
    timezone: Annotated[str, Meta(description="IANA zone, such as Europe/Zurich")] = "UTC"
    export_limit: (
        Annotated[float, Meta(ge=0, le=1e10, description="Most that the grid may take, W; default: learned")]
        | None
    ) = None
    charge_limit: (
        Annotated[float, Meta(gt=0, le=1e10, description="Most that the battery takes, W; default: learned")]
        | None
    ) = None


class Datasheet(Section, frozen=True, kw_only=True):
    """One module's values at standard test conditions."""

    v_oc: Annotated[float, Meta(gt=0, le=1000, description="Open-circuit voltage, V")]
    i_sc: Annotated[float, Meta(gt=0, le=100, description="Short-circuit current, A")]
    v_mp: Annotated[float, Meta(gt=0, le=1000, description="Voltage at peak power, V")]
    i_mp: Annotated[float, Meta(gt=0, le=100, description="Current at peak power, A")]
    alpha_sc: Annotated[float | str, Meta(description="Slope of `i_sc`: A/K, or text like `0.05 %/K`")]
    beta_voc: Annotated[float | str, Meta(description="Slope of `v_oc`: V/K, or text like `-0.29 %/K`")]
    cells_in_series: Annotated[int, Meta(ge=1, le=1000, description="Cells in series")]


class Array(Section, frozen=True, kw_only=True):
    """The modules on one MPPT input, or behind one meter. What is left out is learned from the readings."""

    name: Annotated[str, Meta(description="Name in topics, tags and columns")]
    module: Annotated[
        str | Datasheet | None,
        Meta(description="A name from `pvedge modules`, or datasheet values; default: the curve is learned"),
    ] = None
    modules_per_string: (
        Annotated[int, Meta(ge=1, le=200, description="Modules in series; default: learned")] | None
    ) = None
    strings: Annotated[int, Meta(ge=1, le=100_000, description="Strings in parallel")] = 1
    rated_power: (
        Annotated[
            float,
            Meta(
                gt=0, le=1e10, description="Peak power, W; default: from `module` and its count, or learned"
            ),
        ]
        | None
    ) = None
    tilt: Annotated[float, Meta(ge=0, le=90, description="Degrees from horizontal")] | None = None
    azimuth: Annotated[float, Meta(ge=0, le=360, description="Degrees clockwise from north")] | None = None
    ac_limit: Annotated[float, Meta(gt=0, le=1e10, description="AC limit of this array alone, W")] | None = (
        None
    )
    current_limit: (
        Annotated[float, Meta(gt=0, le=1e6, description="Most that its input takes, A; default: learned")]
        | None
    ) = None
    optimisers: Annotated[bool, Meta(description="Optimisers set the voltage, so use power only")] = False
    inverter: (
        Annotated[
            str, Meta(min_length=1, description="Name of its inverter; default: the source of its inputs")
        ]
        | None
    ) = None
    inputs: Annotated[dict[str, str], Meta(description="`input: source.channel` for each input")] = field(
        default_factory=dict
    )

    @property
    def converter(self) -> str | None:
        """The source that measures this array's power."""
        for name in ("i_dc", "p_dc", "p_ac", "v_dc"):
            if name in self.inputs:
                return self.inputs[name].partition(".")[0]
        return None


class Outputs(Section, frozen=True, kw_only=True):
    """Where results go. With none, they are still kept in the journal."""

    influxdb: InfluxOutput | None = None
    mqtt: MqttOutput | None = None
    http: HttpOutput | None = None


class Config(Section, frozen=True, kw_only=True):
    """A whole site file."""

    site: Site
    arrays: Annotated[tuple[Array, ...], Meta(min_length=1, max_length=MAX_ARRAYS)]
    interval: Annotated[float, Meta(ge=0.1, le=3600, description="Seconds between ticks")] = 10.0
    state_dir: Annotated[
        Path | None, Meta(description="Default: systemd's state directory, else the user's")
    ] = None
    sources: dict[str, SourceSettings] = field(default_factory=dict)
    outputs: Outputs = Outputs()
    storage: Storage = Storage()
    forecast: ForecastSettings = ForecastSettings()
    weather: WeatherSettings | None = None
