title: Deye microinverter
extends: deye-string
channels:
  limit_percent: {address: 40} # It tells only with the source's `ac_limit`.
