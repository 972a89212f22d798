# Solar Assistant. Its inverters are hybrids, whose AC power includes the battery, so there is no p_ac.
defaults: {prefix: solar_assistant, device: inverter_1}
inputs: 4
channels:
  v_dc_N: [{topic: "{prefix}/{device}/pv_voltage_{n}/state"}]
  i_dc_N: [{topic: "{prefix}/{device}/pv_current_{n}/state"}]
  p_dc_N: [{topic: "{prefix}/{device}/pv_power_{n}/state"}]
