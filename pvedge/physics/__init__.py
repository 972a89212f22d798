"""Models of the module, the sun and the sky. No I/O on the tick's path, and no clock."""
