"""What a source listens to: its preset, filled in and joined with the site file's own channels."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

from msgspec.structs import replace

from pvedge.config.base import Section
from pvedge.config.convert import convert
from pvedge.config.document import read_document
from pvedge.config.feeds import Availability, MqttChannel, MqttSource
from pvedge.errors import SettingError, suggest

FOLDER = Path(__file__).with_name("presets")

_BLANKS = ("prefix", "device", "sensor")


class Request(Section, frozen=True, kw_only=True):
    """A message that makes the sender publish. It is sent on connecting, and then every `period` seconds."""

    topic: str
    period: float
    payload: str = ""
    first_payload: str = ""


class Preset(Section, frozen=True, kw_only=True):
    """A sender's topics. `{prefix}`, `{device}` and `{sensor}` come from the site file or `defaults`.

    A channel whose name ends in `_N` stands for `inputs` of them: `{n}` counts from 1 and `{k}` from 0.
    Each has a list of places, because a sender's settings may decide which one it uses.
    """

    needs: dict[str, str] = {}  #: what each blank without a default means
    defaults: dict[str, str] = {}
    inputs: int = 1
    channels: dict[str, tuple[MqttChannel, ...]]
    availability: tuple[Availability, ...] = ()
    requests: tuple[Request, ...] = ()
    max_age: float | None = None
    on_change: bool = False


@dataclass(frozen=True)
class Plan:
    channels: dict[str, tuple[MqttChannel, ...]]
    availability: tuple[Availability, ...]
    requests: tuple[Request, ...]
    max_age: float | None
    #: The channels of each sender that reports changes only. They hold while any of them is heard.
    on_change: tuple[tuple[str, ...], ...]

    @property
    def derived(self) -> dict[str, tuple[str, ...]]:
        """Channels that are worked out, and from which others."""
        rules: dict[str, tuple[str, ...]] = {
            f"i{name[1:]}": (name, f"p{name[1:]}") for name in self.channels if name.startswith("v_dc")
        }
        rules |= {"rated_power": ("limit", "limit_percent"), "limited": ("p_ac", "limit_percent")}
        return {
            name: parts
            for name, parts in rules.items()
            if name not in self.channels and all(part in self.channels for part in parts)
        }


def preset_names() -> list[str]:
    return sorted(path.stem for path in FOLDER.glob("*.yaml"))


@cache
def load_preset(name: str) -> Preset:
    if name not in preset_names():
        raise SettingError(("preset",), f"'{name}' is not known. {suggest(name, preset_names())}")
    return convert(read_document(FOLDER / f"{name}.yaml").data, Preset, FOLDER)


def plan_of(settings: MqttSource) -> Plan:
    """Raises SettingError, with keys that start inside the source."""
    own: dict[str, tuple[MqttChannel, ...]] = {name: (place,) for name, place in settings.channels.items()}
    senders = [tuple(own)] if settings.on_change else []
    if settings.preset is None:
        return Plan(own, settings.availability, (), settings.max_age, tuple(senders))
    preset = load_preset(settings.preset.lower())
    blanks = _blanks(preset, settings)

    def filled(item: MqttChannel | Availability, n: int = 1) -> dict[str, str | None]:
        values = {**blanks, "n": n, "k": n - 1}
        return {"topic": item.topic.format_map(values), "json": item.json and item.json.format_map(values)}

    channels = {}
    for name, places in preset.channels.items():
        names = [f"{name[:-1]}{n + 1}" for n in range(preset.inputs)] if name.endswith("_N") else [name]
        for n, numbered in enumerate(names, 1):
            channels[numbered] = tuple(replace(place, **filled(place, n)) for place in places)
    # The site file's own channels may come from another device, so neither kind vouches for the other.
    if settings.on_change or preset.on_change:
        senders.append(tuple(name for name in channels if name not in own))
    return Plan(
        channels | own,
        (*(replace(sign, **filled(sign)) for sign in preset.availability), *settings.availability),
        tuple(replace(request, topic=request.topic.format_map(blanks)) for request in preset.requests),
        settings.max_age or preset.max_age,
        tuple(filter(None, senders)),
    )


def _blanks(preset: Preset, settings: MqttSource) -> dict[str, str]:
    blanks = dict(preset.defaults)
    for key in _BLANKS:
        if given := (getattr(settings, key) or "").rstrip("/"):
            if key not in preset.needs | preset.defaults:
                raise SettingError((key,), f"is not used by the preset {settings.preset}. Remove it.")
            blanks[key] = given
        elif key in preset.needs:
            raise SettingError((key,), f"is missing. Give {preset.needs[key]}.")
    return blanks
