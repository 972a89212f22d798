"""The process that stays: tick loop, worker, signals and systemd."""
