"""What cyclers call their columns, and in which units they write them.

A name is a regular expression over a heading in lower case, less its unit and all but letters and digits.
Earlier names win. Every format here counts a charging current as positive, or says so in a state column.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

NAMES: Mapping[str, tuple[str, ...]] = {
    "time": (
        "(test|total|cumulative|run|prog|program|elapsed)(time|duration)|总时间|测试时间"
        "|(prog|progr|programm|gesamt)(dauer|zeit)",
        "test|time|zeit|temps|时间|elapsed|duration|t",
    ),
    "step_time": ("step(time|duration)?|tstep|schritt(dauer|zeit)|(relative|record)time|相对时间|工步时间",),
    "date": (
        "(date(and)?|unix|dpt|absolute|real|system|sys)time(isostring)?|time?stamp|zeitstempel|绝对时间",
        "date|datum|epoch|日期",
    ),
    "current": (
        "(cell|battery|batt|bat|measured)?(current|curr|cur)(measured)?|strom|courant|电流",
        "i(cell|batt?)?|packcurrent",
    ),
    "voltage": (
        "(cell|battery|batt|bat|measured|terminal)?(voltage|volt|vol)(measured)?|spannung|tension|电压",
        "potential|[uve](cell|batt?)|[uv]|packvoltage",
    ),
    "temperature": (
        r"(cell|battery|batt|bat|surface)temp(erature)?(t?\d+)?|temp(erature)?(cell|measured)\d*|t(cell|batt?)",
        r"(aux|log)?temp(erature?)?(t?\d+)?|(aux(ch)?(tu\d+)?)?t\d*|(辅助通道)?温度\d*",
        r"(ambient|chamber|environment|env|ev)temp(erature)?\d*|temp(erature)?(ambient|chamber)|t(env|amb)",
        r"aux\d+",
    ),
    "step": ("step(index|id)|schritt|工步号", "steps?|step(no|number|count)|(pgm|program)step"),
    "state": ("state|status|md|step(type|name)|zustand|状态|工步类型", "mode|command|direction"),
    "charged": ("(charge|charging|chg)cap(acity)?|capacitancechg|qcharge|ahcha",),
    "discharged": ("(discharge|discharging|dchg)cap(acity)?|capacitancedchg|qdischarge|ahdch",),
    "counter": ("(net)?cap(acity)?|ahaccu|容量",),
}

UNITS: Mapping[str, Mapping[str, str]] = {
    "time": {
        "ms": "ms|msec|milliseconds?|millis",
        "us": "us|microseconds?",
        "s": "s|secs?|seconds?",
        "min": "mins?|minutes?",
        "h": "h|hrs?|hours?",
        "d": "d|days?",
    },
    "current": {"uA": "ua|uamps?", "mA": "ma|(m|milli)amp(ere)?s?", "A": "a|amp(ere)?s?", "kA": "ka"},
    "voltage": {"uV": "uv", "mV": "mv|(m|milli)volts?", "V": "v|volts?"},
    "temperature": {
        "C": "(deg(rees?)?|o)?(c|celsius)",
        "K": "k|kelvin",
        "F": "(deg(rees?)?|o)?(f|fahrenheit)",
    },
    "charge": {"uAh": "uah", "mAh": "mah|mahr|mamphr", "Ah": "ah|ahr|amphr|amperehours?", "As": "as|c"},
}

SCALES: Mapping[str, float] = {
    **{"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0},
    **{"uA": 1e-6, "mA": 1e-3, "A": 1.0, "kA": 1e3, "uV": 1e-6, "mV": 1e-3, "V": 1.0},
    **{"uAh": 1e-6, "mAh": 1e-3, "Ah": 1.0, "As": 1 / 3600},
}

DIMENSIONS: Mapping[str, str] = {
    **dict.fromkeys(("time", "step_time", "date"), "time"),
    **dict.fromkeys(("charged", "discharged", "counter"), "charge"),
    **{name: name for name in ("current", "voltage", "temperature")},
}

DISCHARGING = r"^d$|^d_|^rated$|dis_?ch|dchg|(^|[^a-z])(dch|dsg|dis|ela)($|[^a-z])|entlad|放电"
CHARGING = r"^c$|^c_|^ratec$|charg|chg|(^|[^a-z])(cha|lad)($|[^a-z])|laden|充电"


@dataclass(frozen=True)
class Format:
    name: str
    marks: str
    """Two headings that match this identify the format."""
    names: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """Tried before the common names."""
    units: Mapping[str, str] = field(default_factory=dict)
    """The units that the format fixes, for headings that state none."""


_SI = {"time": "s", "current": "A", "voltage": "V", "temperature": "C", "charge": "Ah"}

FORMATS = (
    Format(
        "BioLogic",
        "ns|nschanges|ewe|ecell|qqo|oxred|controlchanges",
        {"voltage": ("ecell", "eweece", "ewe"), "step": ("ns",), "counter": ("qqo",)},
    ),
    Format(
        "BaSyTec",
        "dataset|tset|tstep|line|command",
        {"step": ("line",), "state": ("command",)},
        {"temperature": "C", "charge": "Ah"},
    ),
    Format("Novonix", "runtime|potential|circuittemperature|stepposition", {"step": ("stepnumber",)}),
    Format("Maccor", "rec|cyc|cycle[cp]|dpttime|es|md|watthr", units={"temperature": "C"}),
    Format(
        "Digatron",
        "progtime|programduration|cyclelevel|whaccu|ahaccu|batterytemp|chambertemp|schrittdauer|zeitstempel",
        units=_SI,
    ),
    Format(
        "Neware",
        "record(id|index|number|serialnumber)|steptype|(cumulative|total|relative|real|absolute)time|jumpto"
        "|d?chgcap|数据序号|记录序号|工步类型|总时间",
        {"time": ("(total|cumulative|test)time|总时间",), "step_time": ("time|时间",)},
        {"temperature": "C"},
    ),
    Format("Arbin", "datapoint|(dis)?chargeenergy|internalresistance|dvdt|isfcdata", units=_SI),
)
NEWARE = next(known for known in FORMATS if known.name == "Neware")
BDF = Format("BDF", "")
PLAIN = Format("plain", "", units={"temperature": "C"})
BDF_HEADINGS = ({"test time / s", "test_time_second"}, {"current / a", "current_ampere"})
