"""Methods that need weeks of power: the clear-sky baseline, orientation and GHI."""
