arrays:
- azimuth: 100.0
  inputs:
    i_dc: inverter.i_dc_1
    p_ac: inverter.p_ac
    p_battery: inverter.p_battery
    p_grid: inverter.p_grid
    soc: inverter.soc
    v_dc: inverter.v_dc_1
  module: Canadian_Solar_Inc__CS6P_255P
  modules_per_string: 9
  name: east
  strings: 1
  tilt: 30.0
- inputs:
    i_dc: inverter.i_dc_2
    p_ac: inverter.p_ac
    p_battery: inverter.p_battery
    p_grid: inverter.p_grid
    soc: inverter.soc
    v_dc: inverter.v_dc_2
  name: west
interval: 120
site:
  latitude: 46.52
  longitude: 6.57
  name: barn
  timezone: Europe/Zurich
sources:
  inverter:
    channels:
      unused:
        topic: unused
    type: mqtt
state_dir: state
storage:
  keep_days: 0.1
