"""Where pvedge meets its simulator: `pvedge simulate` and `pvedge demo`."""
