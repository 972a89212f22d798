"""Settings of the forecasts and of the weather that they use."""

from pvedge.config.base import Section


class ForecastSettings(Section, frozen=True, kw_only=True):
    """How forecasts are made."""


class WeatherSettings(Section, frozen=True, kw_only=True):
    """Where the weather forecast comes from."""
