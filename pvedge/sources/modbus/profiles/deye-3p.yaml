# Addresses as used by kellerza/sunsynk and davidrapan/ha-solarman.
title: Deye, Sunsynk three-phase hybrid
units: [1]
hybrid: true
states: {2: normal, 0: standby, 1: self-test, 3: alarm, 4: fault}
channels:
  v_dc_1: {address: 676, scale: 0.1, repeat: 4, step: 2}
  i_dc_1: {address: 677, scale: 0.1, repeat: 4, step: 2}
  # The high word at 694 is not updated with this one, so it is left alone. Valid to 32.7 kW.
  p_ac: {address: 636, type: s16}
  state: {address: 500}
