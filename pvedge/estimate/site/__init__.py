"""The site around the arrays: its inverters, batteries and meter, and the limits that they set."""

from pvedge.estimate.site.read import read_site

__all__ = ["read_site"]
