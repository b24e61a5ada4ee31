"""What the names and units in a file mean, whoever made the instrument."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

PREFIXES = {"f": 1e-15, "p": 1e-12, "n": 1e-9, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "m": 1e-3}
PREFIXES |= {"": 1.0, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9}
_SPELLED = {"pico": "p", "nano": "n", "micro": "u", "milli": "m", "kilo": "k", "mega": "M"}
_PREFIX = f"({'|'.join(_SPELLED)}|[{''.join(PREFIXES)}]?)"
_UNITS = {
    "s": re.compile(_PREFIX + r"(?:s|secs?|seconds?|sek|sekunden?)\.?", re.I),
    "Hz": re.compile(_PREFIX + r"(?:hz|hertz|sps|(?:s|sa|samples?)/s(?:ec)?)", re.I),
    "V": re.compile(_PREFIX + r"(?:v|volts?)", re.I),
    "A": re.compile(_PREFIX + r"(?:a|amps?|amperes?)", re.I),
}
_BRACKETED = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_TRAILING = re.compile(r"(?:\bin |[_/ :])([^\s_/:]+)\s*$")
_WORD = re.compile(r"[A-Z]+(?![a-z])|[^\W\d_][^\W\d_A-Z]*|\d+")
BUS = re.compile(r"\[\d+((:|\.\.)\d+)?\]")  # Part of a name, as in "adc[11:0]".

TIME_NAME = re.compile(
    r"t|x[-_ ]?(axis|values?)|times|time[ _]?(stamps?|axis|base|vec|vector)|seconds?|时间|時間|시간"
    r"|(.*[ _.-]|elapsed|rel(ative)?)?(time|zeit|temps|tiempo|tempo|tijd|tid|czas|čas|время)",
    re.I,
)
_TIME_WORD = re.compile(r"t|tt|ts|tout|tvec|taxis|times?|timestamps?|elapsed", re.I)
TIME_UNIT = re.compile(r"(h|x|horizontal|time)[ _-]?units?", re.I)
_FREQUENCY = re.compile(r"f|ff|fvec|(.*[ _.-])?(freq|fr[eé][qc]uen)\w*\.?", re.I)
_INDEX = re.compile(
    r"#|n|no\.?|nr\.?|num(ber)?|idx|index|id|row|seq(uence)?|(samples?|points?)([ _]?(no\.?|#|"
    r"number|index|in \w+))?|unnamed: 0",
    re.I,
)
_CHANNEL = re.compile(r"ch(an(nel)?)?[\W_]*(\d|[a-d]\b)", re.I)
_DECIBELS = re.compile(r"(?<![A-Za-z])dB[^\s_]*")
_IQ = {("i", "q"), ("re", "im"), ("real", "imag"), ("real", "imaginary"), ("inphase", "quadrature")}

# The settings that give the timing, in the order in which they are believed, with their units.
# An instrument's interval describes the saved points, and its rate often the converter. Scripts
# have `dt` for any step. From LOOSE on, a name is as often a symbol time or a code rate.
_TIMING = [
    (
        r"deltax|xdelta|(t|x|time|horizontal|wf)?(inc|incr|increment)|(t|x|time|horizontal)interval"
        r"|samp(le|ling)?(interval|period|spacing)|xstep|(h|time|horizontal|signal)resolution"
        r"|abtastintervall",
        "s",
    ),
    (
        r"(actual|real|adc|acq|acquisition)?(fs|sr|srate|fsamp(le)?|abtastrate|abtastfrequenz"
        r"|samp(le|ling)?(rate|freq|frequency)|samplespersec(ond)?)"
        r"|(actual|real|adc|acq|acquisition)rate",
        "Hz",
    ),
    (r"rx(fs|samp(le|ling)?rate)|(fs|samp(le|ling)?rate)(rx|adc)", "Hz"),
    (r"dt|deltat|tdelta|interval|(t|time)step|tsamp(le)?", "s"),
    (r"ts", "s"),
    (r"rate", "Hz"),
]
LOOSE = 4
_LONGEST_UNIT = len("microseconds")


@dataclass(frozen=True)
class Label:
    """The name of a column or a variable, and its unit. Either may be empty."""

    name: str = ""
    unit: str = ""

    @property
    def base(self) -> str:
        """The SI unit, or "". A unit may stand in place of the name."""
        return base_unit(self.unit) or base_unit(self.name)

    @property
    def is_time(self) -> bool:
        return self.base == "s" or bool(TIME_NAME.fullmatch(self.name))

    @property
    def may_be_time(self) -> bool:
        """Whether a word of the name suits time, as in "t2": the values must then show it."""
        return self.is_time or any(map(_TIME_WORD.fullmatch, words(self.name)))

    @property
    def decibels(self) -> str:
        """The unit if it is a level's, such as dBm, or else "". It may be a word of the name."""
        found = _DECIBELS.search(f"{self.unit} {self.name}")
        return found[0] if found else ""

    @property
    def is_index(self) -> bool:
        return bool(_INDEX.fullmatch(self.unit or self.name))

    @property
    def is_frequency(self) -> bool:
        return not self.is_time and (self.base == "Hz" or bool(_FREQUENCY.fullmatch(self.name)))

    @property
    def is_signal(self) -> bool:
        return self.base in ("V", "A") or bool(_CHANNEL.match(self.name))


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
            factor = PREFIXES.get(prefix) or PREFIXES.get(prefix.lower())
            return (name, factor) if factor else None
    return None


def base_unit(text: str) -> str:
    """The SI unit that `text` spells, or ""."""
    return found[0] if (found := unit(text)) else ""


def stated_unit(name: str, settings: Mapping[str, object]) -> str:
    """The unit of `name` that an attribute or a setting gives, as "t.units" and "dt_unit" do."""
    keys = (
        f"{name}{joint}{word}" for joint in "._ " for word in ("unit", "units", "Unit", "Units")
    )
    return next((str(settings[key]) for key in keys if key in settings), "")


def words(name: str) -> list[str]:
    """The words of a name, however they are joined: "elapsed_ms" and "elapsedMs" have two."""
    return _WORD.findall(name)


def split_unit(label: str) -> tuple[str, str]:
    """A label's name and the text of its unit: "Time (ms)", "t_ms", "t/ms", "timeMs", "in ms"."""
    for match in reversed(list(_BRACKETED.finditer(label))):
        is_last = match.end() == len(label.rstrip(" =:")) and not BUS.fullmatch(match[0])
        if unit(match[1]) or is_last:
            return (label[: match.start()] + label[match.end() :]).strip(" =:"), match[1].strip()
    if (timing := _timing(label)) and timing[1] == "Hz":  # "f_s" is not in seconds.
        return label.strip(" =:"), ""
    # A lone "a" after an underscore is more often a channel than a current.
    if (last := _TRAILING.search(label)) and unit(last[1]) and last[1] not in ("a", "A"):
        return label[: last.start()].strip(" :").removesuffix(" in"), last[1]
    label = label.strip(" =:")
    for at in range(max(1, len(label) - _LONGEST_UNIT), len(label) - 1):
        name = label[:at]
        if base_unit(label[at:]) in ("s", "Hz") and (TIME_NAME.fullmatch(name) or _timing(name)):
            return name, label[at:]
    return label, ""


def iq_names(first: str, second: str) -> bool:
    """Whether two names are those of an in-phase and a quadrature part, as "x_re" and "xIm"."""
    a, b = (
        [w.lower() for w in words(re.sub("(?i)in-?phase", "Inphase", n))] for n in (first, second)
    )
    differing = [pair for pair in zip(a, b, strict=False) if pair[0] != pair[1]]
    return len(a) == len(b) and len(differing) == 1 and differing[0] in _IQ


def timing_setting(label: str) -> tuple[int, str] | None:
    """The rank and unit of a setting called `label`, if it gives the rate or the interval."""
    return _timing(split_unit(label)[0])


def _timing(name: str) -> tuple[int, str] | None:
    key = re.sub(r"[\W_]", "", name.rstrip(". ").rpartition(".")[2].lower())
    ranks = ((at, base) for at, (names, base) in enumerate(_TIMING) if re.fullmatch(names, key))
    return next(ranks, None)
