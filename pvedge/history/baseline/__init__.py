"""An array's clear-sky baseline and degradation, from its power alone (Meyers, Tabone and Kara 2018).

`fit.fit_baseline` is the method, `study` runs it for the daemon, and `live` serves the findings.
"""
