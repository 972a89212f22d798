"""The learned clear-sky model and every forecast made from it. No I/O, no clock."""
