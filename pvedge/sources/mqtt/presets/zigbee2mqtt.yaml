# A Zigbee thermometer. `sensor` is the key in its JSON.
# Zigbee2MQTT repeats cached values; only its `last_seen` setting tells them from new ones.
needs: {device: "the device's friendly name"}
defaults: {prefix: zigbee2mqtt, sensor: temperature}
max_age: 1800 # Such sensors report only when the temperature has moved.
channels:
  temperature: [{topic: "{prefix}/{device}", json: "{sensor}", time: last_seen}]
availability: # Older versions send the bare word.
  - {topic: "{prefix}/{device}/availability", json: state}
  - {topic: "{prefix}/{device}/availability"}
  - {topic: "{prefix}/bridge/state", json: state}
  - {topic: "{prefix}/bridge/state"}
