# Addresses as used by 0xAHA/Growatt_ModbusTCP and wills106/homeassistant-solax-modbus.
title: Growatt TL-X
units: [1]
function: 4
states: {1: normal, 0: waiting, 3: fault}
channels:
  v_dc_1: {address: 3003, scale: 0.1, repeat: 4, step: 4}
  i_dc_1: {address: 3004, scale: 0.1, repeat: 4, step: 4}
  p_ac: {address: 3023, type: s32, scale: 0.1} # Signed: it dips below zero at dusk.
  state: {address: 3000, mask: 0xFF}
  limited: {address: 3086, none_of: [0]}
