# Addresses as used by kellerza/sunsynk and davidrapan/ha-solarman.
title: Deye, Sunsynk single-phase hybrid
units: [1]
hybrid: true
states: {2: normal, 0: standby, 1: self-test, 3: alarm, 4: fault}
channels:
  v_dc_1: {address: 109, scale: 0.1, repeat: 3, step: 2}
  i_dc_1: {address: 110, scale: 0.1, repeat: 3, step: 2}
  p_ac: {address: 175, type: s16}
  state: {address: 59}
