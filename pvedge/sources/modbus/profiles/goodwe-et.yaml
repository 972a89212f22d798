# Addresses as used by marcelblijleven/goodwe and OpenEMS.
# On the 25 and 29.9 kW models, inputs 2 and 4 repeat the voltage of 1 and 3 with no current.
title: GoodWe ET, EH
units: [247]
hybrid: true
missing: {u16: [0xFFFF]}
states: {1: on grid, 0: waiting, 2: off grid, 3: fault, 4: flashing, 5: self-check}
channels:
  v_dc_1: {address: 35103, scale: 0.1, repeat: 4, step: 4}
  i_dc_1: {address: 35104, scale: 0.1, repeat: 4, step: 4}
  p_ac: {address: 35137, type: s32}
  state: {address: 35187}
  rated_power: {address: 35001, static: true}
