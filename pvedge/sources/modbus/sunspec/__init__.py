"""SunSpec, the one profile that is code, because a device tells where its own values are."""
