"""The process that stays: it samples, steps the engine, stores and publishes, once every interval."""
