title: IMT Si-RS485TC, firmware before 1.53
extends: imt
channels:
  temp_cell: {address: 1, scale: 0.1, offset: -25}
  temp_module: {address: 2, scale: 0.1, offset: -25, missing: [0]}
