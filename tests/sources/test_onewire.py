import pytest

from pvedge.config.feeds import OneWireSource
from pvedge.errors import SettingError
from pvedge.sources.onewire import OneWire, channels_of

FIRST, SECOND = "28-0316a2795cff", "28-00000b1e77a1"


def reply(millidegrees, verdict="YES", scratchpad="72 01 4b 46 7f ff 0e 10 57"):
    return f"{scratchpad} : crc={scratchpad[-2:]} {verdict}\n{scratchpad} t={millidegrees}\n"


@pytest.fixture
def bus(tmp_path):
    """A function that lays out the kernel's files and polls a source once."""
    folder, sources = tmp_path / "devices", {}

    def poll(probes, **channels):
        for probe, text in probes.items():
            (folder / probe).mkdir(parents=True, exist_ok=True)
            (folder / probe / "w1_slave").write_text(text)
        if not sources:
            sources["only"] = poll.source = OneWire("w", OneWireSource(folder=folder, channels=channels), 10)
            poll.source.start()
        poll.source.poll()
        assert poll.source.wait(60)
        return poll.source.read()

    yield poll
    poll.source.stop()


def test_the_only_probe_needs_no_name_and_is_read_once_a_poll(bus):
    assert bus({FIRST: reply(-10125), "w1_bus_master1": "", "00-400000000000": ""}) == {
        "temperature": -10.125
    }
    assert bus.source.read() == {}
    assert bus({FIRST: reply(0, scratchpad="00 00 4b 46 7f ff 10 10 2a")}) == {"temperature": 0}
    assert channels_of(OneWireSource()) == ("temperature",)


@pytest.mark.parametrize(
    "text",
    [
        reply(23000, "NO"),
        reply(85000),
        reply(127937),
        reply(0, scratchpad="00 " * 8 + "00"),
        reply(23125)[:-3],
        "",
    ],
)
def test_a_failed_read_is_missing_and_a_run_of_them_is_a_problem(bus, text):
    assert bus({FIRST: reply(23125)}) == {"temperature": 23.125}
    assert (bus({FIRST: text}), bus.source.health().problem) == ({}, None)
    assert bus({}) == bus({}) == {}
    assert bus.source.health().errors == 3
    assert "pull-up" in bus.source.health().problem.remedy
    assert (bus({FIRST: reply(23250)}), bus.source.health().problem) == ({"temperature": 23.25}, None)


def test_an_absent_probe_costs_only_its_own_channel(bus):
    assert bus({FIRST: reply(40000)}, back=FIRST.upper(), air=SECOND) == {"back": 40}
    assert f"{SECOND} is not on the bus, which has: {FIRST}" in bus.source.health().problem.what
    assert bus({SECOND: reply(18000)}) == {"back": 40, "air": 18}


def test_no_bus_and_too_many_probes_are_explained(bus):
    assert bus({}) == {}
    assert "dtoverlay" in bus.source.health().problem.remedy
    assert bus({FIRST: reply(1000), SECOND: reply(2000)}) == {}
    assert "`channels`" in bus.source.health().problem.remedy


def test_an_id_cannot_be_a_path():
    with pytest.raises(SettingError, match="not an id"):
        OneWireSource(channels={"back": "../../etc"})
