# A temperature sensor on an ESPHome node, which reads it every 60 s unless told otherwise.
needs:
  device: "the node's topic prefix, which is its name unless changed"
  sensor: "the sensor's object id, such as module_temperature"
max_age: 200
channels:
  temperature: [{topic: "{device}/sensor/{sensor}/state"}]
availability:
  - {topic: "{device}/status"}
