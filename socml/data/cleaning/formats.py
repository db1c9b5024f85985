"""What cyclers call their columns, and in which units they write them.

A name is a regular expression over a heading in lower case, less its unit, its accents and all but letters
and digits. Earlier names win. Every format here counts a charging current as positive, or says otherwise in
a state column or by its counters.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

_OF_CELL = "(bms|hv)?(cell|battery|batt|bat|measured|terminal)?"
_OF_BATTERY = "((de|da|di|della|dela)?(bateria|batteri[ae]|cell?ul[ae]|celda|cella))?"
_SINCE = "(step|cycle|schedule)?"

NAMES: Mapping[str, tuple[str, ...]] = {
    "time": (
        "(test|total|cumulative|run|prog|program|elapsed)(time|duration)|time(elapsed|total)|总时间|测试时间"
        "|(prog|progr|programm|gesamt|test|lauf)(dauer|zeit)|(tempo|tiempo|temps)(de|di)?(totale?|teste?)"
        "|経過時間|總時間|경과시간",
        "test|time|elapsed|duration|t|zeit|temps|时间",
        "uptime|duree|tempo|tiempo|tijd|tid|aika|czas|cas|zaman|sure|waktu|время|時間|시간",
    ),
    "step_time": (
        "step(time|duration)?|tstep|schritt(dauer|zeit)|(relative|record)time|相对时间|工步时间"
        "|(tempo|tiempo|temps)(de|del|do|da|d)?(pass?o|etap[ae])",
    ),
    "date": (
        "(date(and)?|unix|dpt|absolute|real|system|sys|epoch|utc)time(isostring|stamp)?|time?stamps?"
        "|zeitstempel|horodatage|(data|fecha)[ey]?h?ora|绝对时间|日時|last(changed|updated)",
        "date|datum|epoch|fecha|uhrzeit|heure|hora|дата|日期|日付|날짜",
    ),
    "current": (
        f"{_OF_CELL}(current|curr|cur)(measured|cell|battery)?|(batterie|zell)?strom(starke)?"
        f"|(courant|intensite|corrente|corriente|intensidad){_OF_BATTERY}"
        "|stroom|virta|prad|proud|ak[iı]m|arus|(сила)?тока?|电流|電流|전류",
        "(bms)?(i(cell|batt?)?|(cell|batt?)i)|(bms|hv)?(battery|batt)?packcurrent",
    ),
    "voltage": (
        f"{_OF_CELL}(voltage|volt|vol)(measured|cell|battery)?|(batterie|zell)?spannung"
        f"|(tension|tensao|tensione|voltagem|voltaje){_OF_BATTERY}"
        "|spanning|spenning|spænding|jannite|napiecie|napeti|gerilim|tegangan|напряжение|电压|電[圧壓]|전압",
        "potential|(bms)?([uve](cell|batt?)|(cell|batt?)[uv])|[uv]|ewe",
        "(bms|hv)?(battery|batt)?packvoltage",
    ),
    "temperature": (
        r"(?!attempt).*(temp(?!o(?!ut)|s(?!ens|urf|kin|et)|la)|thermo|thermist|ntc|s[iı]cakl|teplota|suhu|температур"
        r"|温度|溫度|온도).*|(aux(ch)?(tu\d+)?)?tc?\d*|aux\d+"
        r"|t(cell|batt?|surf(ace)?|skin|core|can|env|amb(ient)?|air|chamber|oven)\d*|(cell|batt?|battery|pack|mod(ule)?\d*)t\d*",
    ),
    "step": (
        "stepid",
        "stepindex|schritt|pass?o|etap[ae]|工步号",
        "steps?|step(no|number|count)|(pgm|program)step",
    ),
    "state": (
        "state|status|md|step(type|name|mode)|zustand|estado|etat|stato|状态|状態|상태|工步类型",
        "mode|modo|command|direction|type|operation",
    ),
    "charged": (
        f"{_SINCE}(charge|charging|chg)cap(acity)?|capacitancechg|qcharge|ahcha?|ahlad|充电容量",
        "chg|charged?",
    ),
    "discharged": (
        f"{_SINCE}(discharge|discharging|dchg)cap(acity)?|capacitancedchg|qdischarge|ahdch|ahdis|ahela|放电容量",
        "dis|dchg|discharged?",
    ),
    "counter": ("(net)?cap(acity)?|ahaccu|容量", f"{_SINCE}(net|cumulative)?capacity"),
    "vehicle": (
        "vin|vid|车架号|车辆(编号|id)?|(vehicle|veh|car|bus|truck|van|bike|scooter|asset|fahrzeug)(id|vin|no|nr|number|name)"
        "|vehicle|car|fahrzeug|imei",
        "(battery|batt?|pack|bms|device|unit|site|system)(id|sn|serial(no|number)?|name)|device|instance|serial(no|number)?",
    ),
    # A log with a row for each reading names the signal in one column, and gives its value in another.
    "signal": ("(signal|channel|parameter|variable|sensor)(name)?|name|pid|entityid|field",),
    "value": ("(signal|physical|phys)?value|wert|valor|valeur", "state"),
    "unit": ("units?|einheit",),
}
NEEDS_UNIT = r"step|test|aux\d+|chg|charged?|dis|dchg|discharged?"
"""Without a unit, these are the names of other things."""

CELL_PROBE = "cell|bat|surf|skin|core|^tcan|zell|celula|celda|measured|电池|电芯"
CHAMBER_PROBE = (
    "amb|chamb|env|^evtemp|oven|room|air|outside|kammer|umgebung|camara|set|target|nominal|soll|环境"
)
PACK_PROBE = "probe|sensor|cell|bat|mod|pack|探针"
"""In a pack's log, a column in degrees with one of these in its name is a probe too."""
NOT_A_PROBE = (
    "circuit|board|pcb|(?<!ther)(?<!at)mos(?!t(?!emp))|fet|cpu|mcu|chip|heatsink|shunt|inverter|motor|coolant"
    "|water|charger|controller|^esc|esc$|igbt|powertube|radiator|engine|cabin|tire|tyre|intake|inlet|outlet|dcdc"
    "|limit|alarm|fault|flag|status|warn|error|valid|ok$|delta|diff|rise|rate|gradient|dt$|coef|count|index"
    "|time|volt|raw|adc|resist|δ"
)

UNITS: Mapping[str, Mapping[str, str]] = {
    "time": {
        "ms": "ms|msec|milliseconds?|millis|мс",
        "us": "us|usec|microseconds?|micros",
        "ns": "ns|nsec|nanoseconds?",
        "s": "s|secs?|seconds?|ss+(x*|ms)|sms|seg(undos?)?|sek(unden?)?|second[ei]s?|с|сек|秒|초",
        "min": "mins?|minut(e|es|en|os?|i)|мин|分钟?",
        "h": "h|hrs?|hours?|std|stunden|horas?|heures?|ч|小时",
        "d": "d|days?",
    },
    "current": {
        "nA": "na",
        "uA": "ua|uamps?",
        "mA": "ma|(m|milli)amp(ere)?s?|ма",
        "A": "a|amp(ere)?s?|а",
        "kA": "ka",
    },
    "voltage": {"uV": "uv", "mV": "mv|(m|milli)volts?|мв", "V": "v|volts?|vdc|vvs.*|в"},
    "temperature": {
        "C": "(deg(rees?)?|grad|o)?(c|celsius)",
        "K": "k|kelvin",
        "F": "(deg(rees?)?|o)?(f|fahrenheit)",
    },
    "charge": {"uAh": "uah", "mAh": "mah|mahr|mamphr", "Ah": "ah|ahr|amphr|amperehours?", "As": "as|c"},
}
OTHER_UNITS = r".*[/%ω].*|[mk]?(ohms?|w|w ?\.?h|pa|bar|hz|g|n|m|j)|rpm|c.?rate|p\.?u\.?"
"""A column in one of these is none that socml reads, whatever its name."""

SCALES: Mapping[str, float] = {
    **{"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0},
    **{"nA": 1e-9, "uA": 1e-6, "mA": 1e-3, "A": 1.0, "kA": 1e3, "uV": 1e-6, "mV": 1e-3, "V": 1.0},
    **{"uAh": 1e-6, "mAh": 1e-3, "Ah": 1.0, "As": 1 / 3600},
}

DIMENSIONS: Mapping[str, str] = {
    **dict.fromkeys(("time", "step_time", "date", "clock"), "time"),
    **dict.fromkeys(("charged", "discharged", "counter", "increment"), "charge"),
    **dict.fromkeys(("set_current", "set_value"), "current"),
    **dict.fromkeys(("cell", "rival", "lowest", "highest", "counter_electrode"), "voltage"),
    "balancing": "current",
    **{name: name for name in ("current", "voltage", "temperature")},
}

DISCHARGING = (
    r"^d$|^d_|^rated$|dis_?ch|dchr?g|(^|[^a-z])(dch|dsg|dis|ela)($|[^a-z])|entlad|d[eé]charg|descarg|scaric|ontlad"
    "|разряд|放[电電]|방전"
)
CHARGING = (
    r"^c$|^c_|^ratec$|charg|chr?g|(^|[^a-z])(cha|lad)($|[^a-z])|laden|ladung|carga|caric|заряд|充[电電]|충전"
)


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
        "ns|nschanges|ewe|ecell|eweece|qqo|oxred|control(changes|v)?|dq|irange",
        {
            "voltage": ("ecell", "eweece", "ewe"),
            "counter_electrode": ("ece",),
            "step": ("ns",),
            "counter": ("qqo",),
            "increment": ("dq",),
            "set_current": ("control",),
            "set_value": ("controlv",),
            "control_mode": ("mode",),
        },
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
BIOLOGIC, NEWARE = (next(f for f in FORMATS if f.name == name) for name in ("BioLogic", "Neware"))
BDF = Format("BDF", "")
PLAIN = Format("plain", "", units={"temperature": "C"})
BDF_HEADINGS = (
    {"test time / s", "test_time_second", "test_time_millisecond"},
    {"current / a", "current_ampere"},
)
