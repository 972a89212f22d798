"""Why a read gave nothing, classed by what to do next."""

from pvedge.errors import PvedgeError


class DeviceError(PvedgeError):
    """The poll is lost; the next may do better."""

    def __init__(self, what: str, remedy: str) -> None:
        super().__init__(f"{what} {remedy}")
        self.what, self.remedy = what, remedy


class Unreachable(DeviceError):
    """There is no connection, so no other unit or profile would do better."""


class Absent(Unreachable):
    """Nothing at all answers at the address."""


class NoPort(Unreachable):
    """The gateway's own serial port cannot be opened."""


class HungUp(Unreachable):
    """The other side ended a connection that it had accepted."""


class NoAnswer(DeviceError):
    """The connection stands, but this unit is silent."""


class BadReply(DeviceError):
    """Something came that is not the answer to the request."""


class WrongMap(DeviceError):
    """The unit answers, but does not have this profile's registers."""


class Refused(WrongMap):
    """The unit says that it lacks some of the registers asked for. It may have the others."""
