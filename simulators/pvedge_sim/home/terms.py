"""The names of what a simulated home gives at each reading."""

from enum import IntEnum


class Cause(IntEnum):
    """Why power is truly lost. The numbers from 2 to 8 are those that pvedge uses."""

    NONE = 0
    EXPORT = 2
    BATTERY = 3  #: the export limit, on a home whose battery takes no more
    COMMAND = 4
    RATING = 5
    CURRENT = 6
    DERATING = 7
    OFF = 8
    TRACKER = 9  #: on a lower peak, in a sweep, or at rest in weak light


#: As the sensors read them, for each array as `ARRAY.name`.
ARRAY_READINGS = {
    "v_dc": "V at the converter",
    "i_dc": "A at the converter",
    "temp_module": "°C on a module's back",
    "poa_global": "W/m² in the plane of the array",
}

#: As the sensors read them. One that the home cannot have is NaN.
READINGS = {
    "p_ac": "W of the converter, with what the battery gives",
    "limited": "1 while a limit, heat or the rating holds the converter back",
    "p_grid": "W imported; negative for export",
    "p_battery": "W out of the battery; negative while it charges",
    "soc": "%",
    "temp_air": "°C",
    "wind_speed": "m/s",
}

#: Exact, for each array as `true_NAME_N`, where N counts from 1.
ARRAY_TRUTH = {
    "p_available": "DC W at the highest peak; for a PWM charger, at the battery's voltage",
    "p_dc": "DC W taken",
    "temp_cell": "°C",
}

#: Exact, for the whole home.
TRUTH = {
    "true_p_available": "DC W of all arrays",
    "true_p_dc": "DC W taken from all arrays",
    "true_p_ac": "AC W given",
    "true_p_headroom": "AC W that a further load would get from the sun, with export and charging unchanged",
    "true_cause": "The number of a `Cause`",
    "true_p_battery": "W out of the battery",
    "true_soc": "%",
    "ghi": "W/m²",
    "load": "W of the house, with the extra load",
    "grid": "W imported; on an island, W of load that is not served",
}
