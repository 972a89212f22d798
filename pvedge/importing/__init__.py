"""Load a plant's past into the journal, so that a new install starts already trained."""
