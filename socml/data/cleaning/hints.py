"""What a heading that socml does not know still says of its column, by its unit and its words."""

import re
from functools import lru_cache

from socml.data.cleaning.formats import OTHER_UNITS
from socml.data.cleaning.labels import is_any_unit, readings_of, stated_unit, unit_of

LENIENT, GUESSED, WEAK, FOREIGN = 8, 20, 40, 100
"""Degrees of doubt: a known name has a prefix or an unknown unit; only a unit or a word points to the
quantity; only an initial does; it is another device's. All are even, and a name that does not say "battery"
adds 1."""

_BATTERY = r"bat+(ery|erie)?|bt|pack|hv|bms|bmu|ess|tot(al)?|sum|stack|string|shunt|main|fas|akku"
_SUBSCRIPT = rf"({_BATTERY}|cell|inst|avg|meas|bus|dc|in|out|m|f)"
_WORDS = {
    "time": r"time|zeit|epoch|\b(ts|ticks?|clock|elapsed|stamp|millis|micros|ms|secs?|seconds)\b|时间",
    "current": rf"curr|amp(s|ere?s?|erage)?\b|strom|courant|corri?ente|\bcur\b|\bi ?{_SUBSCRIPT}\b"
    "|电流|電流|전류",
    "voltage": rf"volt|spannung|tension|potential|\b(vol|vlt)\b|\b[uv] ?{_SUBSCRIPT}\b|电压|電[圧壓]|전압",
}
_INITIALS = {"current": r"\bi[a-z]{0,5}\b", "voltage": r"\b[uv][a-z]{0,5}\b"}
_ORDINARY = r"\b(index|idx?|item|info|i[nst]|iter|input|val(ue|id)?|ve[lr]|vs|units?|use[rd]?|utc|u[ps])\b"
_DEVICE = (
    r"solar|charger|motor|phase|inverter|\bgrid|alternator|starter|engine|axis|servo|supply|auxil|adapter"
    r"|heater|\bve bus|\b(3|5|12) v\b"
    r"|\b(pv|mppt|ac|aux|lv|tx|dcdc|dc dc|obc|evse|fan|pump|usb|mcu|adc|ref|vcc|iq|id|vq|vd)\b"
)
_NOT_MEASURED = (
    r"limit|target|request|demand|setpoint|nominal|allow|estim|predict|open|delta|diff|offset|ripple|error|warn"
    r"|alarm|fault|flag|stat(e|us)|count|power|energy|capacity|hour|temp|resist|speed|remain|balanc|protect"
    r"|maxi|mini|highest|lowest|cutoff|thresh|unit|range|step|cycle|mode|^(max|min)|最[高低大小]"
    r"|\b(max|min|high|low|peak|lim|set|req|cmd|rated|ocv|soc|soh|ah|wh|bal|over|under|mid|sag|drop|gain)\b"
)
_NO_CLOCK = (
    r"remain|left|to (go|empty|full)|since (last|full)|zone|out\b|period|interval|delay|loop|delta|\bdt\b"
)
_SECOND_BEST = r"avg|average|mean|filt|smooth|\b(rx|raw|load)\b"


@lru_cache(maxsize=2**14)
def _words(heading: str) -> str:
    """`RxBt_in2` gives `rx bt in 2`."""
    return " ".join(re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+|[^\W\da-zA-Z_]+", heading[:200])).casefold()


def says_battery(heading: str) -> bool:
    return bool(re.search(rf"batt|pack|\b[iuv]?({_BATTERY}|cell)\b|电池|总", _words(heading)))


def is_foreign(device: str) -> bool:
    return bool(device and re.search(_DEVICE, _words(device)))


@lru_cache(maxsize=2**15)
def doubt_as(quantity: str, heading: str, label: str) -> int:
    """How little speaks for a column as the battery's `time`, `current` or `voltage`; 0 if nothing does."""
    words, unit = _words(heading), stated_unit(quantity, label)[0]
    apart = next((reading.unit for reading in readings_of(label) if reading.set_apart), "")
    if (
        apart
        and not unit
        and (is_any_unit(apart) or unit_of("counter", apart) or re.fullmatch(OTHER_UNITS, apart))
    ):
        return 0
    said = bool(re.search(_WORDS[quantity], words))
    if quantity == "time":
        return 0 if re.search(_NO_CLOCK, words) or not (said or (unit and apart)) else GUESSED + (not unit)
    initial = bool(re.search(_INITIALS[quantity], re.sub(_ORDINARY, "", words)))
    if not (said or unit or initial) or re.search(f"{_DEVICE}|{_NOT_MEASURED}", words):
        return 0
    # The A of `Sensor A` may be no unit.
    symbol = any(len(letters) == 1 for letters in re.findall(_INITIALS[quantity], words))
    sure = (
        said or (unit and (apart or len(words.rpartition(" ")[2]) > 1)) or (symbol and says_battery(heading))
    )
    return (GUESSED if sure else WEAK) + 2 * bool(re.search(_SECOND_BEST, words))
