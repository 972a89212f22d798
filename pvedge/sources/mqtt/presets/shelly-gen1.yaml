# A probe on the add-on of a first-generation Shelly. `sensor` counts from 0.
needs: {device: "the device's id, such as shelly1-98CDAC1F0000"}
defaults: {prefix: shellies, sensor: "0"}
channels:
  temperature: [{topic: "{prefix}/{device}/ext_temperature/{sensor}"}]
availability:
  - {topic: "{prefix}/{device}/online"}
