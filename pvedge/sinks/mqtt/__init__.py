"""Live results on an MQTT broker, and their discovery by Home Assistant."""
