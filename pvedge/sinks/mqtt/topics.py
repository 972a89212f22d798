"""The topics of a site. `config.loading` refuses names that would split or match a topic."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Topics:
    site: str

    @property
    def status(self) -> str:
        return f"pvedge/{self.site}/status"

    @property
    def state(self) -> str:
        return f"pvedge/{self.site}/state"

    @property
    def forecast(self) -> str:
        return f"pvedge/{self.site}/forecast"

    def array(self, name: str) -> str:
        return f"pvedge/{self.site}/array/{name}"
