# A probe on Tasmota. With several, `sensor` is a probe's Id, or its name such as DS18B20-2.
needs: {device: "the device's topic, such as tasmota_A1B2C3"}
defaults: {prefix: tele, sensor: DS18B20}
max_age: 660 # Two periods of 300 s, so that one message may be lost.
channels:
  temperature: [{topic: "{prefix}/{device}/SENSOR", json: "{sensor}.Temperature"}]
availability:
  - {topic: "{prefix}/{device}/LWT"}
