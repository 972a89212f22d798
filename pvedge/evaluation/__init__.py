"""Scores results and forecasts against what came, with the papers' measures."""
