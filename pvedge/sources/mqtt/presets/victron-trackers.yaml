# A solar charger with several trackers, through Venus OS. Topics are from victronenergy/dbus-flashmq.
needs:
  device: "the VRM portal id"
  sensor: "the charger's device instance"
inputs: 4
on_change: true
channels:
  v_dc_N: [{topic: "N/{device}/solarcharger/{sensor}/Pv/{k}/V", json: value}]
  p_dc_N: [{topic: "N/{device}/solarcharger/{sensor}/Pv/{k}/P", json: value}]
  limited_N:
    - {topic: "N/{device}/solarcharger/{sensor}/Pv/{k}/MppOperationMode", json: value, values: {0: 0, 1: 1, 2: 0}}
  limited: [{topic: "N/{device}/solarcharger/{sensor}/MppOperationMode", json: value, values: {0: 0, 1: 1, 2: 0}}]
# Topics under R/ only read. Venus falls silent 60 s after the last keepalive.
requests:
  - {topic: "R/{device}/keepalive", period: 30, payload: '{"keepalive-options":["suppress-republish"]}'}
  - {topic: "R/{device}/solarcharger/{sensor}/Pv", period: 10}
  - {topic: "R/{device}/solarcharger/{sensor}/MppOperationMode", period: 10}
