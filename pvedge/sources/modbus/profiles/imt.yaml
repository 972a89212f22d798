# From IMT's Modbus specification of March 2017, for firmware 1.53 and later. 9600 baud, 8N1.
title: IMT Si-RS485TC irradiance sensor
units: [1]
function: 4
channels:
  poa_global: {address: 0, scale: 0.1}
  wind_speed: {address: 3, scale: 0.1}
  temp_cell: {address: 7, type: s16, scale: 0.1} # of the sensor's own cell
  # The external probe reads 0 where there is none, so exactly 0.0 °C is given up.
  temp_module: {address: 8, type: s16, scale: 0.1, missing: [0]}
