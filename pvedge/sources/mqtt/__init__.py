"""Readings that other devices publish over MQTT."""
