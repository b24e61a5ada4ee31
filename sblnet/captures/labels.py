"""What names, units and settings in a file mean, whoever made the instrument."""

import math
import re
from collections.abc import Mapping

from sblnet.captures.options import option

_PREFIXES = {"f": 1e-15, "p": 1e-12, "n": 1e-9, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "m": 1e-3}
_PREFIXES |= {"": 1.0, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9}
_SPELLED = {"pico": "p", "nano": "n", "micro": "u", "milli": "m", "kilo": "k", "mega": "M"}
_PREFIX = f"({'|'.join(_SPELLED)}|[{''.join(_PREFIXES)}]?)"
_UNITS = {
    "s": re.compile(_PREFIX + r"(?:s|secs?|seconds?|sek|sekunden?)\.?", re.I),
    "Hz": re.compile(_PREFIX + r"(?:hz|hertz|sps|(?:s|sa|samples?)/s(?:ec)?)", re.I),
    "V": re.compile(_PREFIX + r"(?:v|volts?)", re.I),
    "A": re.compile(_PREFIX + r"(?:a|amps?|amperes?)", re.I),
}
_BRACKETED = re.compile(r"[(\[]\s*([^()\[\]]*?)\s*[)\]]")
_TRAILING = re.compile(r"(?:\bin |[_/ ])\s*([^\s_/]+)\s*$")
_QUANTITY = re.compile(r"(?<!\w)([-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?)\s*(\w+:|\S*)")
_THOUSANDS = re.compile(r"(?<![\d.,])[1-9]\d{0,2}((?:[.,]\d{3}){2,}|(?:['’\s]\d{3})+)(?!\d)")
_MAYBE_THOUSANDS = re.compile(r"[1-9]\d{0,2},\d{3}")

TIME_NAME = re.compile(
    r"t|x[-_ ]?(axis|values?)|times|time[ _]?(stamps?|axis|base|vec|vector)|seconds?|时间|時間|시간"
    r"|(.*[ _.-])?(time|zeit|temps|tiempo|tempo|tijd|tid|czas|čas|время)",
    re.I,
)
TIME_UNIT = re.compile(r"(h|x|horizontal|time)[ _]?units?", re.I)
_IQ = {("i", "q"), ("re", "im"), ("real", "imag"), ("real", "imaginary"), ("inphase", "quadrature")}
_RATE = re.compile(
    r"(actual|real|adc|acq|acquisition)?(fs|sr|srate|fsamp|rate|abtastrate|abtastfrequenz"
    r"|samp(le|ling)?(rate|freq|frequency)|samplespersec(ond)?)"
)
_INTERVAL = re.compile(
    r"dt|ts|delta[tx]|[tx]delta|(t|x|time|horizontal)?(inc|incr|increment|interval)"
    r"|samp(le|ling)?(interval|period|spacing)|(t|x|time)step|(h|time|horizontal|signal)resolution"
    r"|abtastintervall"
)


def unit(text: str) -> tuple[str, float] | None:
    """The SI unit that `text` spells, and its factor: "ms" is ("s", 1e-3)."""
    for name, pattern in _UNITS.items():
        if match := pattern.fullmatch(text.strip()):
            prefix = _SPELLED.get(match[1].lower(), match[1])
            # Case is often lost, and nobody means megaseconds or millihertz.
            if name == "s":
                prefix = prefix.lower()
            elif name == "Hz" and prefix in ("m", "g"):
                prefix = prefix.upper()
            factor = _PREFIXES.get(prefix) or _PREFIXES.get(prefix.lower())
            return (name, factor) if factor else None
    return None


def split_unit(label: str) -> tuple[str, str]:
    """A label's name and the text of its unit: "Time (ms)", "t_ms", "t/ms" and "in ms" have one."""
    for match in reversed(list(_BRACKETED.finditer(label))):
        if unit(match[1]) or match.end() == len(label.rstrip(" =:")):
            return (label[: match.start()] + label[match.end() :]).strip(" =:"), match[1]
    # A lone "a" after an underscore is more often a channel than a current.
    if (last := _TRAILING.search(label)) and unit(last[1]) and last[1] not in ("a", "A"):
        return label[: last.start()].strip().removesuffix(" in"), last[1]
    return label.strip(" =:"), ""


def iq_names(first: str, second: str) -> bool:
    """Whether two names are those of an in-phase and a quadrature part, as "x_re" and "x_im"."""
    a, b = (re.findall(r"[^\W\d_]+|\d+", n.lower().replace("in-", "in")) for n in (first, second))
    differing = [pair for pair in zip(a, b, strict=False) if pair[0] != pair[1]]
    return len(a) == len(b) and len(differing) == 1 and differing[0] in _IQ


def _key(label: str) -> str:
    name = split_unit(label)[0].rstrip(". ").rpartition(".")[2]
    return re.sub(r"[\W_]", "", name.lower())


def states_timing(label: str) -> bool:
    """Whether a setting called `label` is the sample rate or the interval between samples."""
    return bool(_RATE.fullmatch(_key(label)) or _INTERVAL.fullmatch(_key(label)))


def rate_setting(label: str, rate: float) -> float:
    """The value that a setting called `label`, which states the timing, has at `rate` Hz."""
    factor = (unit(split_unit(label)[1]) or ("", 1.0))[1]
    return (rate if _RATE.fullmatch(_key(label)) else 1 / rate) / factor


def rate_from_settings(settings: Mapping[str, str]) -> float | None:
    """The sample rate in Hz that settings such as {"Sample Interval": "2 ns"} state, if any.

    An interval goes before a rate: it describes the saved points, and a rate often the converter.
    """
    for pattern, base in ((_INTERVAL, "s"), (_RATE, "Hz")):
        values = [
            value
            for label, text in settings.items()
            if pattern.fullmatch(_key(label)) and (value := _quantity(label, text, base))
        ]
        if values and not math.isclose(min(values), max(values), rel_tol=1e-4):
            raise ValueError(f"the file states several sample rates. Give {option('sample_rate')}")
        if values:
            return values[0] if base == "Hz" else tidy(1 / values[0])
    return None


def _quantity(label: str, text: str, base: str) -> float | None:
    """A setting's positive value in the unit `base`, which its label or text may prefix."""
    text = _THOUSANDS.sub(lambda grouped: re.sub(r"\D", "", grouped[0]), text)
    if not (match := _QUANTITY.search(text)):
        return None
    if _MAYBE_THOUSANDS.fullmatch(match[1]):
        raise ValueError(
            f"the comma in {label!r}, {match[1]}, may be a decimal mark or may group thousands. "
            f"Give {option('sample_rate')}"
        )
    value, spelled = float(match[1].replace(",", ".")), match[2].strip("()[],;")
    if spelled.endswith(":"):  # The next channel's name, as in "CH1:2e-9 CH2:2e-9".
        spelled = ""
    if spelled in _PREFIXES and spelled:
        spelled += base
    spelled = spelled or split_unit(label)[1]
    found = unit(spelled) if spelled else (base, 1.0)
    if not found or found[0] != base or not 0 < value < math.inf:
        return None
    return tidy(value * found[1])


def tidy(value: float) -> float:
    """`value` without the rounding error of the division or the prefix that gave it."""
    return float(f"{value:.14g}")
