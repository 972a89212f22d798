"""Causes and states in an owner's words."""

from collections.abc import Sequence

from pvedge.records.glossary import CAUSE_MEANINGS, QUALITY_MEANINGS, Cause, cause_text

_LIFTED, _NOT_LIFTED = "a load lifts this limit", "no load lifts this limit"

#: A title, and what the owner can do about it.
_CAUSE_LABELS = {
    Cause.UNKNOWN: ("Cause unknown", "no input or learned limit told why"),
    Cause.EXPORT: ("Export limit", _LIFTED),
    Cause.BATTERY: ("Battery takes no more", _LIFTED),
    Cause.COMMAND: ("Set-point", "a load lifts it if it follows the house"),
    Cause.RATING: ("Inverter at its rating", _NOT_LIFTED),
    Cause.CURRENT: ("Input at its current limit", _NOT_LIFTED),
    Cause.DERATING: ("Inverter derating", _NOT_LIFTED),
    Cause.OFF: ("Inverter off", _NOT_LIFTED),
}

#: By the value of the field `cause`.
CAUSES = {
    cause_text(cause): {
        "cause": cause_text(cause),
        "title": title,
        "note": note,
        "meaning": CAUSE_MEANINGS[cause],
    }
    for cause, (title, note) in _CAUSE_LABELS.items()
}
NO_CAUSE = {"cause": "unrecorded", "title": "Cause not recorded", "note": "only the energy was stored"}

#: By the words in the field `quality`.
QUALITY_NOTES = {str(flag.name).lower(): text for flag, text in QUALITY_MEANINGS.items()}


def unlearned_cause(limits: Sequence[str]) -> dict[str, str]:
    """In place of the unknown cause, while one of these limits may be it."""
    either = " or ".join(limits)
    return CAUSES["unknown"] | {
        "title": "Cause not learned yet",
        "note": f"it may be {either}",
        "meaning": f"It may be {either}, which pvedge is still learning.",
        "awaits": f"more time at one level, to learn {either}",
    }
