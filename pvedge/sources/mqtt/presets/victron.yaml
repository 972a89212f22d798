# A solar charger with one tracker, through Venus OS. Topics are from victronenergy/dbus-flashmq.
needs:
  device: "the VRM portal id"
  sensor: "the charger's device instance"
on_change: true
channels:
  v_dc_1: [{topic: "N/{device}/solarcharger/{sensor}/Pv/V", json: value}]
  p_dc_1: [{topic: "N/{device}/solarcharger/{sensor}/Yield/Power", json: value}]
  limited: [{topic: "N/{device}/solarcharger/{sensor}/MppOperationMode", json: value, values: {0: 0, 1: 1, 2: 0}}]
# Topics under R/ only read. Venus falls silent 60 s after the last keepalive.
requests:
  - {topic: "R/{device}/keepalive", period: 30, payload: '{"keepalive-options":["suppress-republish"]}'}
  - {topic: "R/{device}/solarcharger/{sensor}/Pv/V", period: 10}
  - {topic: "R/{device}/solarcharger/{sensor}/Yield/Power", period: 10}
  - {topic: "R/{device}/solarcharger/{sensor}/MppOperationMode", period: 10}
