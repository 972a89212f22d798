"""Which column feeds which input of which array, and in what unit."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from pvedge.errors import InputError, suggest
from pvedge.sources.files.cells.names import (
    ALIASES,
    ELECTRICAL,
    HARMLESS,
    ROLES,
    bare,
    brackets,
    plain,
    pv_input,
)
from pvedge.sources.files.cells.units import (
    Unit,
    split_unit,
    unit_named,
    unit_within,
    units_for,
    without_unit,
)
from pvedge.sources.files.options import Channel, Request
from pvedge.sources.files.report import Report, listed, shown
from pvedge.sources.files.tables.layout import Column, named, no_such_column

#: An array's number, or None for every array, and a quantity.
Target = tuple[int | None, str]
_AC: Target = (None, "p_ac")


@dataclass(frozen=True, slots=True)
class Binding:
    column: Column
    channel: Channel
    unit: Unit
    assumed: bool  #: nothing names the unit, and the header is not one whose unit is defined


class Mapper:
    """Maps the columns of each file in turn, and remembers which flags have found theirs."""

    def __init__(self, request: Request, report: Report) -> None:
        self._request, self._report, self._name = request, report, request.name_of
        options = request.options
        self._numbers = {array.name.casefold(): n for n, array in enumerate(request.arrays)}
        flagged = {key: header for key, header in options.columns.items() if key not in ROLES}
        self._flagged = {self._target(key, "--column"): header for key, header in flagged.items()}
        self._units = {self._target(key, "--unit"): key for key in options.units}
        self._pv_inputs = {self._array(key, "--pv-input"): str(n) for key, n in options.pv_inputs.items()}
        self._unfound = dict(self._flagged)
        self.labels: dict[str, None] = {}
        self._pv_seen: dict[str, None] = {}
        self._strays: list[str] = []
        self._totals: list[Column] = []
        self._prefixes: dict[str, list[int | None]] = defaultdict(list, {"": [None]})
        for number, array in enumerate(request.arrays):
            self._prefixes[plain(array.name)].append(number)
        self._own = {plain(name): name for name in request.quantities}
        self._aliases = {word: name for name in request.quantities for word in ALIASES.get(name, ())}

    def is_wide(self, file: str, columns: Sequence[Column]) -> bool:
        """Whether the headers themselves name what is sought."""
        flagged = any(named(columns, header, file) for header in self._flagged.values())
        return flagged or any(self._by_name(column, self._own) for column in columns)

    def bindings(self, file: str, columns: Sequence[Column], *, by_array: bool) -> list[Binding]:
        """Flags come first, then pvedge's own names, then other known names. `by_array`: rows name arrays."""
        self.labels |= dict.fromkeys(column.label for column in columns)
        chosen = self._from_flags(file, columns)
        chosen = self._from_pv_inputs(file, columns, self._pv_inputs) | chosen
        taken = {column for terms in chosen.values() for column in terms}
        free = [column for column in columns if column not in taken]
        own = self._from_names(file, free, self._own, set(chosen))
        chosen |= own
        alone = by_array or len(self._request.arrays) == 1
        fed = any(quantity in ELECTRICAL for _, quantity in chosen.keys() - (own.keys() & {_AC}))
        if not fed:
            wired = {n: array.pv_input for n, array in enumerate(self._request.arrays) if array.pv_input}
            chosen |= (found := self._from_pv_inputs(file, free, wired, strict=False))
            # Beside numbered inputs, AC power is the whole inverter's, which a string must not be given.
            fed = bool(found) or bool(self._pv_seen and any(array.strings for array in self._request.arrays))
        aliases = {word: name for word, name in self._aliases.items() if not (fed and name in ELECTRICAL)}
        for target, terms in self._from_names(file, free, aliases, set(chosen)).items():
            if alone or target[0] is not None or target[1] not in ELECTRICAL:
                chosen[target] = terms
        if alone and "p_ac" in self._request.one_of and not any(name in ELECTRICAL for _, name in chosen):
            chosen |= self._sole_power(columns, chosen)
        if not by_array:
            self._share_totals(file, chosen, has_strings=fed)
        return [
            self._bind(file, target, term, column, defined=bool(self._by_name(column, self._own)))
            for target, terms in chosen.items()
            for term, column in enumerate(terms)
        ]

    def _share_totals(self, file: str, chosen: dict[Target, list[Column]], *, has_strings: bool) -> None:
        """A power that several arrays would take is their total, so it is none's own."""
        arrays = self._request.arrays
        for quantity in ("p_dc", "p_ac"):
            takers = [array for n, array in enumerate(arrays) if (n, quantity) not in chosen]
            inputs = max(1, len(chosen.get((0, "i_dc"), ())))
            of_more = has_strings and len(self._pv_seen) > inputs and (None, quantity) not in self._flagged
            if (None, quantity) in chosen and (len(takers) > 1 or of_more):
                self._totals += (total := chosen.pop((None, quantity)))
                if quantity == "p_ac" and len({array.inverter for array in arrays}) == 1:
                    chosen.setdefault((None, "converter_p_ac"), total)

    def check(self, files: str, channels: Sequence[Channel]) -> list[str]:
        """Refuse an input that lacks what the caller needs. Returns the arrays that nothing feeds."""
        request = self._request
        found = {(channel.array, channel.quantity) for channel in channels}
        unmet = [
            n for n in self._pv_inputs if not found & {(a, q) for a in (n, None) for q in ("i_dc", "p_dc")}
        ]
        if self._unfound or unmet:
            raise self.nothing_in(files)
        quantities = {quantity for _, quantity in found}
        lacking = [name for name in request.required if name not in quantities]
        unfed = [
            array.name
            for n, array in enumerate(request.arrays)
            if request.one_of and not any({(n, name), (None, name)} & found for name in request.one_of)
        ]
        if unfed and self._strays:
            raise self._stray(files, unfed)
        if lacking or (unfed and len(unfed) == len(request.arrays)) or not channels:
            raise self.nothing_in(files, lacking)
        return unfed

    def nothing_in(self, files: str, lacking: Sequence[str] = (), labels: Sequence[str] = ()) -> InputError:
        """Why the input, or the one file of it whose columns are `labels`, cannot be used."""
        request = self._request
        for target, header in self._unfound.items():
            return no_such_column(files, header, f"--column {self._name(*target)}", list(self.labels))
        if labels and self._flagged:
            (target, header), *_ = self._flagged.items()
            lacks = no_such_column(files, header, f"--column {self._name(*target)}", labels)
            return InputError(f"{lacks} Other files have it: rename it in this one, or leave this one out.")
        if self._pv_inputs and "--pv-input" not in self._report.flags_applied:
            return InputError(
                f"{files}: --pv-input finds no columns of numbered PV inputs. Name them, as in --column "
                f"v_dc=HEADER --column i_dc=HEADER, or leave it out. There are: {listed(self.labels, 30)}."
            )
        if self._strays and request.one_of:
            return self._stray(files, [array.name for array in request.arrays])
        prefix = f"{request.arrays[0].name}." if len(request.arrays) > 1 else ""
        if self._pv_seen and request.one_of and not (self._totals and self._flagged):
            return InputError(
                f"{files} has PV inputs {listed(self._pv_seen, quote=False)}. Say which each array is on, "
                f"as in --pv-input '{request.arrays[0].name}=1', or name its own power with --column "
                f"{prefix}p_ac=HEADER."
            )
        if self._totals:
            return InputError(
                f"{files}: {shown(self._totals[0].label)} is the total of several arrays, which cannot be "
                f"divided. Give each its own column, as in --column {prefix}p_ac=HEADER or --pv-input "
                f"{prefix[:-1]}=1, or describe the plant as one array."
            )
        sought = list(lacking or request.one_of or request.quantities)
        return InputError(
            f"{files}: no column is known to hold {' or '.join(sought)}. Name it, as in --column "
            f"{prefix}{sought[0]}=HEADER. There are: {listed(labels or self.labels, 30) or 'no others'}."
        )

    def _stray(self, files: str, unfed: list[str]) -> InputError:
        hint = suggest(self._strays[0].rpartition(".")[0], unfed)
        return InputError(
            f"{files}: {shown(self._strays[0])} names no array of the site file, and nothing feeds "
            f"{listed(unfed)}. {hint} Rename it, or give --column ARRAY.INPUT=HEADER."
        )

    def _array(self, name: str, flag: str) -> int:
        if name.casefold() not in self._numbers and not (name == "" and len(self._numbers) == 1):
            hint = suggest(name, (array.name for array in self._request.arrays))
            raise InputError(f"{flag}: {f'there is no array {name!r}' if name else 'name the array'}. {hint}")
        return self._numbers.get(name.casefold(), 0)

    def _target(self, key: str, flag: str) -> Target:
        array, _, quantity = key.rpartition(".")
        if quantity.casefold() not in self._request.quantities:
            choices = [*self._request.quantities, *(ROLES if flag == "--column" else ())]
            raise InputError(f"{flag}: '{quantity}' is not an input. {suggest(quantity, choices)}")
        return self._array(array, flag) if array else None, quantity.casefold()

    def _from_flags(self, file: str, columns: Sequence[Column]) -> dict[Target, list[Column]]:
        chosen = {}
        for target, header in self._flagged.items():
            whole = named(columns, header, file)
            terms = [whole] if whole else [named(columns, part, file) for part in header.split("+")]
            if all(terms):
                chosen[target] = list(filter(None, terms))
                self._unfound.pop(target, None)
        return chosen

    def _from_pv_inputs(
        self, file: str, columns: Sequence[Column], numbers: dict[int, str], *, strict: bool = True
    ) -> dict[Target, list[Column]]:
        headers = [(column.header.partition("|")[0], column) for column in columns]  # Fronius adds the model.
        stems = [(plain(cut(header)), column) for header, column in headers for cut in (bare, without_unit)]
        # Where a file lists trackers and their strings, the number is the tracker's.
        stems.sort(key=lambda pair: "str" not in pair[0].replace("strom", ""))
        known = {key: column for stem, column in stems if (key := pv_input(stem, column.occurrence or 1))}
        self._pv_seen |= dict.fromkeys(number for _, number in known)
        chosen: dict[Target, list[Column]] = {}
        for array, text in numbers.items():
            parts = [part.strip() for part in text.split("+")]
            voltage, power = ("v_dc", parts[0]), [("p_dc", n) for n in parts]
            ways = [voltage, *(("i_dc", n) for n in parts)], [voltage, *power], power
            if keys := next((keys for keys in ways if all(key in known for key in keys)), []):
                self._report.applied("--pv-input")
            elif strict and known:
                there = listed(self._pv_seen, 40, quote=False)
                raise InputError(f"{file} has no PV input '{text}' for --pv-input. Choose from: {there}.")
            for key in keys:
                chosen.setdefault((array, key[0]), []).append(known[key])
        return chosen

    def _sole_power(
        self, columns: Sequence[Column], chosen: dict[Target, list[Column]]
    ) -> dict[Target, list[Column]]:
        """The only numbers that are left, if their unit is one of power or energy."""
        taken = {column for terms in chosen.values() for column in terms}
        left = [column for column in columns if not (column.is_text or column in taken)]
        unit = self._unit((None, "p_ac"), left[0]) if len(left) == 1 and not self._strays else None
        return {(None, "p_ac"): left} if unit and unit.suits("W") and not self._unfound else {}

    def _by_name(self, column: Column, words: dict[str, str]) -> list[Target]:
        if not all(
            plain(word) in HARMLESS or split_unit(f"x({word})")[1] for word in brackets(column.header)
        ):
            spellings = [column.header]
        else:
            spellings = [column.header, without_unit(column.header)]
            spellings.append(column.header.rpartition("(" if "(" in column.header else "[")[0])
        for spelling in spellings:
            text = plain(spelling)
            grouped = self._prefixes.get(plain(column.group)) if text in words else None
            for word in sorted(words, key=len, reverse=True):
                if text.endswith(word) and (arrays := grouped or self._prefixes.get(text.removesuffix(word))):
                    exact = self._numbers.get(spelling.rpartition(".")[0].strip().casefold())
                    chosen = [exact] if exact in arrays else arrays
                    return [(array, words[word]) for array in chosen]
        return []

    def _from_names(
        self, file: str, columns: Sequence[Column], words: dict[str, str], settled: set[Target]
    ) -> dict[Target, list[Column]]:
        found: dict[Target, list[Column]] = defaultdict(list)
        for column in columns:
            targets = self._by_name(column, words)
            for target in targets:
                if target not in settled and (None, target[1]) not in settled & self._flagged.keys():
                    found[target].append(column)
            if (
                not targets
                and plain(without_unit(column.header).rpartition(".")[2]) in self._own.keys() & words
            ):
                self._strays.append(column.header)
        for target, rivals in list(found.items()):
            if len(rivals) > 1 and (words is self._own or target[1] in ELECTRICAL):
                raise InputError(
                    f"{file}: {self._name(*target)} may be any of {listed(rival.label for rival in rivals)}. "
                    f"Choose with --column {self._name(*target)}=HEADER."
                )
        return {target: rivals for target, rivals in found.items() if len(rivals) == 1}

    def _unit(self, target: Target, column: Column) -> Unit | None:
        base = self._request.quantities[target[1]]
        target = _AC if target == (None, "converter_p_ac") and target not in self._flagged else target
        keys = [target, (None, target[1]), *([(0, target[1])] if len(self._numbers) == 1 else [])]
        if (flag := next((self._units[key] for key in keys if key in self._units), None)) is not None:
            self._report.applied(f"--unit {flag}")
            stated = self._request.options.units[flag]
            if (unit := unit_named(stated)) is None or not unit.suits(base):
                raise InputError(f"--unit: {target[1]} cannot be in '{stated}'. It takes {units_for(base)}.")
            return unit
        stem, unit = split_unit(column.header)
        if unit and not unit.suits(base):
            # The A of `Power phase A` or `Energy Wh (A)` need not be a unit.
            bracketed = any(map(unit_named, brackets(column.header)))
            inner = unit_within(stem, base) if unit.name in ("A", "°C") else None
            unit = inner or (unit if bracketed or plain(stem).endswith(plain(target[1])) else None)
        own_name = self._by_name(column, self._own)
        return column.unit or unit or (None if own_name else unit_within(column.header, base))

    def _bind(self, file: str, target: Target, term: int, column: Column, *, defined: bool) -> Binding:
        base, unit = self._request.quantities[target[1]], self._unit(target, column)
        if unit is not None and not unit.suits(base):
            raise InputError(
                f"{file}: {shown(column.label)} is in {unit.name}, but {target[1]} takes {units_for(base)}. "
                f"Choose another column with --column, or give --unit {self._name(*target)}=UNIT."
            )
        channel = Channel(*target, term, is_energy=unit is not None and unit.base != base)
        return Binding(column, channel, unit or Unit(base, base), assumed=unit is None and not defined)
