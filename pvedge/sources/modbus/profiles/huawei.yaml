# Addresses as used by wlcrs/huawei-solar-lib and bolliy/ioBroker.sun2000.
# An input is a string; two strings may share a tracker.
title: Huawei SUN2000
units: [1, 0]
timeout: 10
connect_pause: 2 # Requests are lost in the first second or two.
request_pause: 0.05
max_registers: 64
missing: {u16: [0xFFFF], s16: [0x7FFF], u32: [0xFFFFFFFF], s32: [0x7FFFFFFF]}
model: {address: 30000, length: 15}
states:
  0x0200: on grid
  0x0201: power limited
  0x0202: derating
  0x0000: initialising
  0x0001: testing insulation
  0x0002: waiting for light
  0x0003: testing the grid
  0x0100: starting
  0x0300: fault
  0x0800: scanning the I-V curve
  0xA000: no light
channels:
  v_dc_1: {address: 32016, type: s16, scale: 0.1, repeat: 24, step: 2}
  i_dc_1: {address: 32017, type: s16, scale: 0.01, repeat: 24, step: 2}
  p_ac: {address: 32080, type: s32}
  state: {address: 32089}
  limited: {address: 32089, one_of: [0x0201, 0x0202]}
  idle: {address: 32089, one_of: [0x0000, 0x0001, 0x0002, 0x0003, 0x0100, 0x0300, 0xA000]}
  limit_percent: {address: 40125, scale: 0.1}
  input_count: {address: 30071, static: true}
  rated_power: {address: 30073, type: u32, static: true}
  max_power: {address: 30075, type: u32, static: true}
  hybrid: {address: 37758, type: u32, none_of: [0], static: true} # a battery's capacity
