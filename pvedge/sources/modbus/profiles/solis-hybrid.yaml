# Addresses as used by Pho3niX90/solis_modbus and wills106/homeassistant-solax-modbus.
title: Solis hybrid
units: [1]
function: 4
max_registers: 40
hybrid: true
states: {3: generating, 15: normal, 0: waiting, 1: starting, 2: starting}
channels:
  v_dc_1: {address: 33049, scale: 0.1, repeat: 4, step: 2}
  i_dc_1: {address: 33050, scale: 0.1, repeat: 4, step: 2}
  p_ac: {address: 33079, type: s32}
  state: {address: 33095}
  limited: {address: 33121, bits: [5, 6]}
