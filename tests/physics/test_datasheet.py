import numpy as np
import pvlib
import pytest
from msgspec.structs import replace

from pvedge.config.site import Datasheet
from pvedge.errors import SettingError
from pvedge.physics import catalogue
from pvedge.physics.datasheet import fit_module

SHEET = Datasheet(
    v_oc=37.0, i_sc=8.6, v_mp=30.0, i_mp=7.84, alpha_sc=0.0038, beta_voc=-0.122, cells_in_series=60
)


def test_every_cec_module_gets_physical_parameters_that_give_its_peak():
    sheets = list({entry.datasheet: None for entry in catalogue.entries()})
    modules = [fit_module(sheet, trusted=True) for sheet in sheets]
    five = np.array(
        [
            (
                m.photocurrent,
                m.saturation_current,
                m.series_resistance,
                1 / m.shunt_conductance,
                m.thermal_voltage,
            )
            for m in modules
        ]
    )
    assert len(sheets) > 5000
    assert (five > 0).all()
    curve = pvlib.pvsystem.singlediode(*five.T, method="newton")
    np.testing.assert_allclose(curve["p_mp"], [sheet.v_mp * sheet.i_mp for sheet in sheets], rtol=1e-4)
    np.testing.assert_allclose(curve["v_oc"], [sheet.v_oc for sheet in sheets], rtol=1e-4)


@pytest.mark.parametrize(
    "changes",
    [
        {"beta_voc": "-122 mV/K", "alpha_sc": "3.8mA/°C"},
        {"beta_voc": "\u22120,32973 %/°C", "alpha_sc": "+0.044186 % / K"},
        {"beta_voc": "-0.122 V/K", "alpha_sc": "3.8e-3"},
    ],
)
def test_coefficients_may_carry_their_unit(changes):
    module, expected = fit_module(replace(SHEET, **changes)), fit_module(SHEET)
    assert module.beta_voc == pytest.approx(expected.beta_voc, rel=1e-4)
    assert module.alpha_sc == pytest.approx(expected.alpha_sc, rel=1e-4)


@pytest.mark.parametrize(
    ("key", "value", "remedy"),
    [
        ("beta_voc", -0.33, "beta_voc: -0.33 %/K"),
        ("beta_voc", -122, "beta_voc: -122 mV/K"),
        ("beta_voc", 0.122, "check the sign"),
        ("beta_voc", "-0.122 A/K", "not understood"),
        ("alpha_sc", 0.044, "alpha_sc: 0.044 %/K"),
        ("alpha_sc", 3.8, "alpha_sc: 3.8 mA/K"),
        ("v_mp", 38.0, "swapped"),
        ("cells_in_series", 6, "about 56"),
    ],
)
def test_a_slip_is_caught_with_its_remedy(key, value, remedy):
    with pytest.raises(SettingError, match=remedy) as caught:
        fit_module(replace(SHEET, **{key: value}))
    assert caught.value.keys == (key,)


def test_values_on_no_curve_are_refused():
    with pytest.raises(SettingError, match="no single-diode curve"):
        fit_module(replace(SHEET, v_mp=36.9, i_mp=8.599))


@pytest.mark.parametrize("name", ["canadian solar cs6p-255p", "CS6P-255P", "Canadian Solar Inc. CS6P-255P"])
def test_names_match_loosely(name):
    assert catalogue.find(name).name == "Canadian_Solar_Inc__CS6P_255P"


@pytest.mark.parametrize("name", ["Sharp NU-U235", "Shrap_NU_U235F2", "Sharp"])
def test_a_near_miss_is_suggested_and_never_taken(name):
    with pytest.raises(SettingError, match="Did you mean Sharp_"):
        catalogue.find(name)


def test_names_are_spelled_as_pvlib_spells_them():
    assert [entry.name for entry in catalogue.entries()] == list(
        pvlib.pvsystem.retrieve_sam("CECMod").columns
    )
