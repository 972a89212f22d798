"""Available power, lost energy and forecasts for curtailed solar plants."""

from pvedge._version import __version__

__all__ = ["__version__"]
