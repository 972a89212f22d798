# A probe on the add-on of a Shelly, second generation or later. `sensor` is its component id.
needs: {device: "the device's MQTT prefix, such as shellyplus1-a8032ab12345"}
defaults: {sensor: "100"}
max_age: 1800 # It reports only when the temperature has moved.
channels:
  temperature:
    - {topic: "{device}/status/temperature:{sensor}", json: tC}
    - {topic: "{device}/events/rpc", json: "params.temperature:{sensor}.tC"}
availability:
  - {topic: "{device}/online"}
