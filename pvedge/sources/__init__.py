"""Where samples come from: devices, brokers and files."""
