"""InfluxDB, delivered from the journal."""
