"""Available power from what the converter measures. No I/O, no clock."""
