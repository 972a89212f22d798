import numpy as np
import pvlib
import pytest

from pvedge import kernels
from pvedge.estimate.published import reverse_filter, reverse_filter_many
from pvedge.physics.diode import T_REFERENCE, band_gap, curve_at, peak
from pvedge.physics.plant import module_of

NAMES = ["Sharp_NU_U235F2", "SunPower_SPR_X21_345", "First_Solar__Inc__FS_4117_3", "Kaneka_U_SA105"]


def pvlib_parameters(module, irradiance, temperature):
    """pvlib's band gap is linear in temperature, so it is given the chord to each one."""
    gap, kelvin = band_gap(T_REFERENCE), temperature + 273.15
    return pvlib.pvsystem.calcparams_desoto(
        irradiance,
        temperature,
        module.alpha_sc,
        module.thermal_voltage,
        module.photocurrent,
        module.saturation_current,
        1 / module.shunt_conductance,
        module.series_resistance,
        EgRef=module.gap_scale * gap,
        dEgdT=(band_gap(kelvin) / gap - 1) / (kelvin - T_REFERENCE),
    )


@pytest.mark.parametrize("name", NAMES)
def test_reverse_filter_and_peak_agree_with_pvlib(name):
    module, chance = module_of(name), np.random.default_rng(1)
    irradiance, temperature = 10 ** chance.uniform(0, 3.15, 500), chance.uniform(-40, 90, 500)
    parameters = pvlib_parameters(module, irradiance, temperature)
    theirs = pvlib.pvsystem.singlediode(*parameters, method="newton")
    voltage = chance.uniform(0.3, 1, 500) * theirs["v_oc"].to_numpy()
    current = pvlib.pvsystem.i_from_v(voltage, *parameters)

    power, suns = np.transpose(
        [reverse_filter(module, *point) for point in zip(voltage, current, temperature, strict=True)]
    )
    np.testing.assert_allclose(1000 * suns, irradiance, rtol=1e-6)
    np.testing.assert_allclose(power, theirs["p_mp"], rtol=1e-6)
    points = [peak(curve_at(module, t), g / 1000) for t, g in zip(temperature, irradiance, strict=True)]
    np.testing.assert_allclose(points, theirs[["v_mp", "i_mp"]], rtol=1e-6)

    compiled = np.empty(500)
    kernels.run(reverse_filter_many, module, voltage, current, temperature, compiled, compile=True)
    np.testing.assert_allclose(compiled, power, rtol=1e-12)


def test_a_point_on_no_curve_gives_nothing_and_darkness_gives_zero():
    module = module_of(NAMES[0])
    assert np.isnan(reverse_filter(module, 5000.0, 1.0, 25.0)).all()
    assert reverse_filter(module, 0.0, 0.0, 25.0) == (0.0, 0.0)
