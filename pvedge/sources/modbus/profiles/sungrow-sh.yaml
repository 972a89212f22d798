# Addresses as used by bohdan-s/SunGather and mkaiser/Sungrow-SHx-Inverter-Modbus-Home-Assistant.
title: Sungrow SH
units: [1]
function: 4
word_order: low-first
timeout: 5
hybrid: true
missing: {u16: [0xFFFF], s32: [0x7FFFFFFF]}
states: # Firmware gives either these codes or the SG's.
  0x0040: running
  0x0080: derating
  0x0008: standby
  0x0010: standby
  0x0020: starting
  0x0100: fault
  0x0800: forced
  0x0000: running
  0x8100: derating
  0x8200: dispatched
channels:
  v_dc_1: {address: 5010, scale: 0.1, repeat: 3, step: 2}
  i_dc_1: {address: 5011, scale: 0.1, repeat: 3, step: 2}
  v_dc_4: {address: 5114, scale: 0.1}
  i_dc_4: {address: 5115, scale: 0.1}
  p_ac: {address: 13033, type: s32}
  state: {address: 12999}
  limited: {address: 12999, one_of: [0x0080, 0x8100, 0x8200]}
  rated_power: {address: 5000, scale: 100, static: true}
