"""Available power, lost energy and forecasts for curtailed solar plants.

The names below are the whole public interface. Every module within the package is private.
"""

from typing import TYPE_CHECKING

from pvedge._version import __version__
from pvedge.errors import InputError, PvedgeError

if TYPE_CHECKING:
    from pvedge.api import estimate_ghi, fit_baseline, fit_module, reconstruct

__all__ = [
    "InputError",
    "PvedgeError",
    "__version__",
    "estimate_ghi",
    "fit_baseline",
    "fit_module",
    "reconstruct",
]


def __getattr__(name: str) -> object:
    """Load pandas only for those who use the functions, which the daemon does not."""
    if name in __all__:
        from pvedge import api

        return getattr(api, name)
    raise AttributeError(f"module 'pvedge' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
