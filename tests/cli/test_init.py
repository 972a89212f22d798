import pytest

from pvedge.config.loading import load_site
from pvedge.sources.registry import open_sources
from pvedge_sim.devices import DcInput, State, TcpServer
from tests.sources.modbus.bench import chain, inverter, mapped, model, tick, totals

PLACE = ("--latitude", -33.9, "--longitude", 18.4)
SHARP = ("--module", "sharp nu-u235f2", "--modules-per-string", 14)
DATASHEET = "v_oc=37,i_sc=8.6,v_mp=30,i_mp=7.84,alpha_sc=0.04%/K,beta_voc=-0.33%/K,cells_in_series=60"


@pytest.fixture
def init(pvedge, tmp_path):
    def run(device, *flags, answers=()):
        with TcpServer(device) as server:
            usual = ("--out", run.path, "--timeout", 60, "--connect-pause", 0)
            result = pvedge("init", server.address, *usual, *flags, stdin="".join(f"{a}\n" for a in answers))
            if result.exit_code == 0:
                run.config = load_site(run.path)
                source = open_sources(run.config)["inverter"]
                source.start()
                run.reading = tick(source)
                source.stop()
        return result

    run.path = tmp_path / "site.yaml"
    return run


def test_flags_give_a_file_that_passes_check_and_reads_the_device(init, pvedge):
    assert (
        init(inverter(126), *PLACE, *SHARP, "--modules-per-string", 10, "--name", 'No: "1", ü').exit_code == 0
    )
    first, second = init.config.arrays
    assert (first.module, first.modules_per_string, second.modules_per_string) == ("Sharp_NU_U235F2", 14, 10)
    assert second.inputs == {
        "v_dc": "inverter.v_dc_2",
        "i_dc": "inverter.i_dc_2",
        "limited": "inverter.limited",
    }
    assert (init.config.site.name, init.config.site.latitude) == ('No: "1", ü', -33.9)
    assert init.reading["v_dc_2"] == 300
    assert pvedge("check", init.path).exit_code == 0


def test_questions_are_asked_again_until_the_answer_will_do(init):
    site = ["barn", "96", "46.5", "6.6", "", "europe/zurich", ""]
    first = ["Sharp NU-U999", "Sharp_NU_U235F2", "14", "2", "30", "135"]
    second = ["", "9", "", ""]
    result = init(inverter(), answers=[*site, *first, *second])
    assert "96 is out of range" in result.stderr
    assert "is not in the module table" in result.stderr
    assert "suggests about 14" in result.stderr
    assert init.config.site.timezone == "Europe/Zurich"
    assert [(a.module, a.modules_per_string, a.strings, a.azimuth) for a in init.config.arrays] == [
        ("Sharp_NU_U235F2", 14, 2, 135),
        ("Sharp_NU_U235F2", 9, 1, None),
    ]


def test_a_module_by_its_datasheet_typed_or_as_a_flag(init):
    init(inverter(), *PLACE, "--inputs", 2, "--datasheet", DATASHEET, "--modules-per-string", 10)
    (flagged,) = init.config.arrays
    typed = [pair.partition("=")[2] for pair in DATASHEET.split(",")]
    init(inverter(), *PLACE, "--force", answers=["", "", "", "2", "datasheet", *typed, "10", "", ""])
    assert init.config.arrays == (flagged,)
    assert (flagged.name, flagged.module.beta_voc) == ("pv2", "-0.33%/K")


def test_optimisers_are_written_down(init):
    init(inverter(optimisers=True), *PLACE, "--rated-power", 4200)
    (array,) = init.config.arrays
    assert (array.optimisers, array.rated_power) == (True, 4200)


def test_a_hybrid_is_wired_by_its_real_inputs_alone(init):
    device = mapped("goodwe-et")
    device.update({"v_dc_2": 412.3, "i_dc_2": 0, "v_dc_3": 500, "i_dc_3": 1, "v_dc_4": 0, "i_dc_4": 0})
    init(device, *PLACE, *SHARP)
    assert [array.name for array in init.config.arrays] == ["pv1", "pv3"]
    assert not any("p_ac" in array.inputs for array in init.config.arrays)


def test_a_device_with_no_dc_values_is_known_by_its_ac_power(init):
    init(chain(model(701, W=900, W_SF=0)), *PLACE, "--rated-power", 3000)
    assert init.config.arrays[0].inputs["p_ac"] == "inverter.p_ac"


def asleep():
    device = inverter()
    device.update([DcInput(0, 0)] * 2, 0, State.SLEEPING)
    return device


@pytest.mark.parametrize(
    ("device", "flags", "message"),
    [
        (inverter(), (), "Give --name"),
        (asleep(), (*PLACE, *SHARP), "Give --inputs"),
        (inverter(), (*PLACE, *SHARP, "--inputs", 3), "Choose from the device's inputs: 1,2"),
        (inverter(), (*PLACE, *SHARP, *["--strings", 1] * 3), "3 times for 2 inputs"),
        (inverter(), (*PLACE, *SHARP, "--rated-power", 1), "only one of"),
        (inverter(), (*PLACE, *SHARP, "--tilt", 30), "Give --azimuth"),
        (inverter(), (*PLACE, *SHARP, "--name", "a/b"), "--name: Use 1 to 64"),
        (inverter(), (*PLACE, *SHARP, "--timezone", "Zurich"), "Europe/Zurich"),
        (inverter(), (*PLACE, "--datasheet", "v_oc=37", "--modules-per-string", 1), "i_sc: is missing"),
        (mapped("imt"), ("--profile", "imt"), "no PV power"),
    ],
)
def test_nothing_is_written_from_a_mistake(init, device, flags, message):
    result = init(device, *flags)
    assert (result.exit_code, init.path.exists()) == (2, False)
    assert message in result.stderr


def test_an_existing_file_is_kept(init):
    init.path.write_text("mine")
    assert "--force" in init(chain(totals()), *PLACE, *SHARP).stderr
    assert init.path.read_text() == "mine"


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ((*SHARP[:3], 7), "should give about 210 V"),
        ((*SHARP[:3], 140), "would reach 5,180 V"),
        (("--rated-power", 7), "Give watts"),
        (SHARP, None),
    ],
)
def test_a_likely_slip_is_pointed_out(init, flags, words):
    result = init(inverter(), *PLACE, "--inputs", 1, *flags)
    assert result.exit_code == 0
    assert words in result.stderr if words else "Warning" not in result.stderr


def test_check_doubts_swapped_channels(init, pvedge):
    init(inverter(), *PLACE, *SHARP)
    init.path.write_text(init.path.read_text().replace("inverter.v_dc_1", "inverter.i_dc_2"))
    assert "takes `v_dc` from inverter.i_dc_2" in pvedge("check", init.path).stderr
