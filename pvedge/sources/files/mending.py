"""After parsing: raise the doubts that the whole shows, turn energy into power, and align series."""

import numpy as np

from pvedge.errors import InputError
from pvedge.sources.files.energy import to_power
from pvedge.sources.files.holding import hold
from pvedge.sources.files.names import ELECTRICAL, WEATHER
from pvedge.sources.files.options import Slot
from pvedge.sources.files.report import listed
from pvedge.sources.files.store import Store
from pvedge.sources.files.survey import Survey, check_repeats, check_units, survey

_HELD_STEPS = 3
_LONGEST_HOLD = 3600.0

#: A series whose usual step is this many times the table's has stamps of its own.
_SLOWER = 1.4


def mend(store: Store) -> Survey:
    """Returns the extent of the table as it then stands."""
    slots = store.slots
    # In a single wide table an empty cell means missing, so nothing there is held.
    loose = store.long | ({slot for slot in slots if slot.quantity in WEATHER} if store.is_mixed else set())
    watched = [
        slot
        for slot, link in store.links.items()
        if slot in loose or link.assumed or link.unit.suits("W") or link.unit.suits("°C")
    ]
    found = survey(store.windows(), {slot: slots[slot] for slot in watched})
    if not found.rows:
        raise InputError(f"{store.report.files}: no row is left. {store.report.sentences()}")
    check_repeats(found, store)
    check_units(found, store)
    energies = [slot for slot in slots if slot.is_energy]
    slow = [slot for slot in loose if not (slot.is_energy or found.series[slot].step < _SLOWER * found.step)]
    if energies:
        _to_power(store, found, energies)
    if slow := slow if len(slots) > 1 and found.rows > 1 else []:
        _hold(store, found, slow)
    return survey(store.windows(), {}) if energies or slow else found


def _to_power(store: Store, found: Survey, energies: list[Slot]) -> None:
    mode = store.request.options.energy or "counter"
    centre = all(slot.is_energy for slot in store.slots if slot.quantity in ELECTRICAL)
    steps = {store.slots[slot]: found.series[slot].step for slot in energies}
    store.rewrite(to_power(store.windows(), steps, mode, centre, store.report))
    source = "the counter's rise" if mode == "counter" else "each interval's energy"
    store.report.say(f"Power is the mean from {source}, stamped {'mid-interval' if centre else 'as it is'}")


def _hold(store: Store, found: Survey, slow: list[Slot]) -> None:
    ages = {}
    for slot in slow:
        age = min(_HELD_STEPS * np.nan_to_num(found.series[slot].step), _LONGEST_HOLD)
        # A state is recorded only when it changes.
        ages[store.slots[slot]] = np.inf if slot.quantity == "limited" else age
    polls = [series.step for slot, series in found.series.items() if slot in slow and series.steps]
    paired = any(slot.quantity in ELECTRICAL for slot in slow)
    store.rewrite(hold(store.windows(), ages, min(1, min(polls, default=0) / 10) if paired else 0))
    names = listed(sorted({slot.quantity for slot in slow}), quote=False)
    store.report.say(f"Held between their own stamps, for up to three usual steps: {names}")
