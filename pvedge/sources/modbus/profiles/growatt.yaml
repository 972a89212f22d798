# Addresses as used by 0xAHA/Growatt_ModbusTCP and OpenInverterGateway.
title: Growatt, registers from 0
units: [1]
function: 4
states: {1: normal, 0: waiting, 3: fault}
channels:
  v_dc_1: {address: 3, scale: 0.1, repeat: 8, step: 4}
  i_dc_1: {address: 4, scale: 0.1, repeat: 8, step: 4}
  p_ac: {address: 35, type: s32, scale: 0.1} # Signed: it dips below zero at dusk.
  state: {address: 0}
  limited: {address: 104, none_of: [0]}
  limit_percent: {address: 3, function: 3}
