"""Text files as instruments and spreadsheets write them. The fixtures imitate their layouts."""

import bz2
import gzip
import lzma
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sblnet import open_capture, read_capture, write_capture

pytestmark = pytest.mark.filterwarnings("error")

N = 120
A, B = np.random.default_rng(0).integers(-400, 400, (2, N)) / 200
T = (np.arange(N) - 20) * 4e-7  # 2.5 MHz


def rows(pattern, beside=()):
    beside = [*beside, *[",,"] * N]
    fields = zip(range(N), T, A, B, beside, strict=False)
    return "".join(
        pattern.format(n=n, t=t, us=t * 1e6, ms=t * 1e3, a=a, b=b, side=side) + "\n"
        for n, t, a, b, side in fields
    )


BESIDE = [
    "Record Length,1.200000e+02,",
    "Sample Interval,4.000000e-07,",
    "Trigger Point,2.0e+01,",
    ",,",
    "Source,CH1,",
    "Vertical Units,V,",
    "Vertical Scale,5.0e-01,",
    "Model Number,XYZ2012,",
]
QUOTED_BESIDE = ['"Record Length",120,"Points"', '"Sample Interval",4e-7,s', '"",,']
# Each has the rate 2.5 MHz, and the channels A and, where it has two, B.
LAYOUTS = {
    "settings beside": rows("{side},  {t:.12f},   {a:.5f},", BESIDE),
    "quoted settings beside": rows("{side},{t:.8e},{a:.8e}", QUOTED_BESIDE),
    "two tables side by side": rows("{side},{t:.9f},{a},,{side},{t:.9f},{b},", BESIDE),
    "settings and labels beside": "Record Length,120,,Source,CH1,CH2\n"
    "Sample Interval,CH1:0.0000004,,Second,Volt,Volt\n"
    + rows("{side},{t:.11f},{a:.5f},{b:.5f}", ["Vertical Units,CH1:V,", "Horizontal Scale,5e-6,"]),
    "settings above": "Model,XYZ4034\nFirmware Version,2.5\n\nPoint Format,Y,\n"
    "Horizontal Units,s,\nSample Interval,4e-07,\nRecord Length,120,\nGating,0.0% to 100.0%,\n"
    "Vertical Offset,0,0\nVertical Scale,1,0.5\n,,\nLabel,,\nTIME,CH1,CH2\n"
    + rows("{t:e},{a},{b}"),
    "repeated time": "TIME,CH1,,TIME,CH2\n" + rows("{t:e},{a},,{t:e},{b}"),
    "a time for each channel": "t1,a,t2,b\n" + rows("{t:e},{a},{ms:e},{b}"),
    "unit after a colon": "Time: ms,volts\n" + rows("{ms:.4f},{a}"),
    "rate with an index": "# f_s = 2.5e6\n" + rows("{a}"),
    "segment table": "SCOPE64,12345,Waveform\nSegments,1,SegmentSize,120\n"
    "Segment,TrigTime,TimeSinceSegment1\n#1,01-Jan-2020 10:00:00,0\nTime,Ampl\n"
    + rows("{t:.7g},{a}"),
    "interval that is wrong": "Sample Interval,CH1:0.0000000000013 CH2:0.0000000000013\n"
    "Vertical Units,CH1:V CH2:V,,\n\nSource,CH1,CH2\nSecond,Volt,Volt\n"
    + rows("{t: .11f},{a},{b}"),
    "units after in": "in s,C1 in V,C2 in V\n" + rows("{t:.4E},{a:.4E},{b:.4E}"),
    "units in brackets": "[us],CH1[V]\n" + rows("{us:.3f},{a}"),
    "numbered channels": "x-axis,1,2\nsecond,Volt,Volt\n" + rows("{t:+.5E},{a:+.5E},{b:+.5E}"),
    "keys with colons": "Revision:,0\nPoints:,120\nXInc:,4E-07\nXOrg:,-8E-06\nData:,\n"
    + rows("{t:E},{a}"),
    "index and increment": "X,CH1,CH2,Start,Increment,\nSequence,Volt,Volt,-8e-06,4.0e-07\n"
    + rows("{n},{a:e},{b:e},"),
    "increment in rows": "X,CH1,CH2\nStart,-8e-6,-8e-6\nIncrement,4e-7,4e-7\n"
    + rows("{n},{a},{b}"),
    "increment in the header": "CH1V,CH2V,t0 =-8e-06, tInc = 4e-07,\n" + rows("{a:e},{b:e},,"),
    "unit row": "Zeit;Kanal A;Kanal B\n(µs);(V);(mV)\n\n"
    + rows("{us:.8f};{a:.8f};{b:.8f}").replace(".", ","),
    "padded keys": "Channel\t\t  :,CH1,CH2\nFrequency\t  :,F=1.4kHz,?\nProbe attenuation :,1X,1X\n"
    "Time interval\t  :,0.40uS,0.40uS\n\nindex,CH1_Voltage(mV),CH2_Voltage(mV)\n"
    + rows("{n},{a},{b}"),
    "empty first column": '"Model","XYZ"\n"BlockNumber",1\n"TraceName","CH1","CH2"\n'
    '"BlockSize",120,120\n"VUnit","V","V"\n"SampleRate",2500000.0,2500000.0\n'
    '"HResolution",4.0E-07,4.0E-07\n"HOffset",-8.0E-06,-8.0E-06\n' + rows(",{a:E},{b:E}"),
    "comments": "#Acquisition\n#Date Time: 2020-01-01 10:00:00.123\n#Sample rate: 2.5e+06Hz\n"
    "#Samples: 120\n\nTime (s),Channel 1 (V),Channel 2 (V)\n" + rows("{t},{a},{b}"),
    "comments and one column": "#CHANNEL:CH1\n#SIZE=120\n#Sample rate: 2.5 MSa/s\n\n" + rows("{a}"),
    "one column under settings": "Sample Rate,2500000\nPoints,120\nCH1\n" + rows("{a}"),
    "grouped rate": "# sample rate: 2,500,000 Hz\n" + rows("{a},{b},{a}"),
    "rate in the key's unit": "Sampling rate [kHz];2500\nA;B\n" + rows("{a};{b}"),
    "names over values": "Points,Rate\n120,2.5e6\nCH1,CH2\n" + rows("{a},{b}"),
    "spaced header": "Time[s], Channel 0-Analog, Channel 1-Analog\n" + rows("{t:.15f}, {a}, {b}"),
    "tabs": "time\tV(n001)\tI(R1)\n" + rows("{t:.15e}\t{a:e}\t{b:e}"),
    "blanks": "# Time (ms) Ch1 (V) Ch2 (V)\n" + rows("  {ms:12.7f} {a:9.3f} {b:9.3f}"),
    "blanks in names": "Time (us) Channel A (V) Channel B (V)\n" + rows("{us:.1f} {a} {b}"),
    "index and time": "nr,time_us,ch1,ch2\n" + rows("{n},{us:.1f},{a},{b}"),
    "unnamed index": ",t,x\n" + rows("{n},{t},{a}"),
    "time last": "volts,time (s)\n" + rows("{a},{t}"),
    "time unit as a setting": "X Units,us\nTime,CH1\n" + rows("{us:.1f},{a}"),
    "unit of the screen": "Sample Interval,CH1:0.0000004\nHorizontal Units,us,,\nSource,CH1\n"
    + rows("{t: .11f},{a}"),
    "unit of the screen beside": rows(
        "{side},{t:.8f},{a},{b}", ["Sample Interval,CH1:4e-7 CH2:4e-7,", "Horizontal Units,ms,"]
    ),
    "unit row beside a wrong interval": "Points,120,,Source,CH1,CH2\n"
    "Sample Interval,CH1:1e-12,,Second,Volt,Volt\n"
    + rows("{side},{t:.8f},{a},{b}", ["Horizontal Units,us,"]),
    "time unit as the last setting": "Model,XYZ\nX Units,us\n" + rows("{us:.1f},{a}"),
    "time unit and a rate": "X Units,us\nSample Rate,2.5 MHz\n" + rows("{us:.1f},{a}"),
    "interval in the time unit": "X Units,us\nXInc,0.4\n" + rows("{us:.1f},{a}"),
    "semicolon comments": "; Logger 2.1\n; Samplerate: 2.5 MHz\nV,V\n" + rows("{a},{b}"),
    "a title like a binary header": "MATLAB 2023b export\nt,v\n" + rows("{t:e},{a}"),
    "no header": rows("{t:e},{a},{b}"),
    "dates": "Date,Time (ms),U\n" + rows("2020-01-01,{ms:.4f},{a}"),
    "dated waveform": "waveform\t[0]\nt0\t02/03/2021  08:00:00.000000\ndelta t\t4.0E-7\n\n"
    "time\tY[0]\n" + rows("02/03/2021  08:00:00\t{a:E}"),
    "time of day": "stamp,v\n"
    + "".join(f"2021-03-02T08:00:{n * 4e-7:010.7f}Z,{a}\n" for n, a in enumerate(A)),
    "symbol time and code rate": "# Ts = 695e-6\n# fs = 2.5e6\n# rate = 0.5\n" + rows("{a}"),
    "unit that the rate reveals": "# fs = 2.5e6\nt,v\n" + rows("{ms:.4f},{a}"),
    "unlabelled times last": rows("{a},{t:e}"),
    "padded with zeros": "Time\0\0,U\0\n" + rows("{t},{a}") + "\0" * 9,
    "units in cells": "Time,CH1\n" + rows("{us:.1f}us,{a} V"),
    "units in cells and above": "Time (us),CH1 (V)\n" + rows("{us:.1f} us,{a}"),
    "footer": "Time,A\n" + rows("{t},{a}") + ",\nMean,0.25\nEnd of data\n\x1a",
    "both decimal marks": rows("{t:e};{a}").replace(";0.", ";0,").replace(";-1.", ";-1,"),
    "quoted decimal commas": '"Time","A"\n'
    + rows('"{t:e}"|"{a}"').replace(".", ",").replace("|", ","),
}


@pytest.fixture
def saved(tmp_path):
    def save(text, name="in.csv", encoding="utf-8"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return save


@pytest.mark.parametrize("name", LAYOUTS)
def test_layouts_are_read_and_written_back(name, saved, tmp_path):
    source = open_capture(saved(LAYOUTS[name]))
    np.testing.assert_allclose(source.read(0, 999), A, atol=1e-12)
    assert source.sample_rate == 2.5e6

    write_capture(tmp_path / "same.csv", source.blocks(), source)
    assert (tmp_path / "same.csv").read_bytes() == source.path.read_bytes()
    write_capture(tmp_path / "out.csv", A / 3, source)
    after = open_capture(tmp_path / "out.csv")
    np.testing.assert_array_equal(after.read(0, N), A / 3)
    assert (after.sample_rate, after.metadata) == (2.5e6, source.metadata)
    if len(source.channels) > 1:
        second = read_capture(after.path, channel=source.channels[1])
        np.testing.assert_allclose(second.samples, B, atol=1e-12)


@pytest.mark.parametrize("separator", [",", "  "])
def test_samples_along_the_lines_are_copied_in_place(separator, saved, tmp_path):
    def text(*signals):
        lines = (separator.join(f"{v:g}" for v in signal) + "\r\n" for signal in (T, *signals))
        return "# bench 3\r\n" + "".join(lines)

    source = open_capture(saved(text(A, B)), channel=1)
    write_capture(tmp_path / "out.csv", 2 * B, source)
    assert (tmp_path / "out.csv").read_bytes() == text(A, 2 * B).encode()


def test_a_time_unit_that_fits_no_stated_rate_is_refused(saved):
    path = saved("Sample Interval,1e-3\nHorizontal Units,us\n" + rows("{t:.8f},{a}"))
    with pytest.raises(ValueError, match=r"'us' or in seconds.*--sample-rate"):
        read_capture(path)
    np.testing.assert_array_equal(read_capture(path, sample_rate=1e6).samples, A)


@pytest.mark.parametrize("mark", ["9.9E+37", "-9.9E+37", "+9.91000E+37"])
def test_an_over_range_mark_is_no_sample(mark, saved):
    with pytest.raises(ValueError, match=r"line 122 .* over range"):
        read_capture(saved("Time,CH1\n" + rows("{t:e},{a}") + f"4e-5,{mark}\n"))


def test_labels_and_settings(saved):
    path = saved(LAYOUTS["unit row"])
    assert open_capture(path).channels == ("Kanal A", "Kanal B")
    assert read_capture(path, channel="Kanal B").metadata["unit"] == "mV"
    assert open_capture(path, channel="kanal b").channel == 1
    with pytest.raises(ValueError, match="Did you mean 'Kanal B'"):
        read_capture(path, channel="Kanall B")
    assert read_capture(saved(LAYOUTS["settings beside"])).metadata["Model Number"] == "XYZ2012"
    assert open_capture(saved(LAYOUTS["settings and labels beside"])).channels == ("CH1", "CH2")
    assert len(open_capture(saved(LAYOUTS["two tables side by side"])).channels) == 2


@given(
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]),
    end=st.sampled_from(["\n", "\r\n", "\r", "\r\r\n"]),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,", "|."]),
    quote=st.sampled_from(["", '"']),
    trailing=st.booleans(),
    length=st.sampled_from([5, 3000]),
)
def test_spelling_does_not_matter(tmp_path_factory, encoding, end, marks, quote, trailing, length):
    values = np.resize(A, length)
    table = [["Time(µs)", "U(V)"], *([f"{n / 4:.2f}", f"{v:.4f}"] for n, v in enumerate(values))]
    lines = (
        marks[0].join(quote + cell.replace(".", marks[1]) + quote for cell in row) for row in table
    )
    path = tmp_path_factory.mktemp("text") / "in.csv"
    path.write_bytes("".join(line + marks[0] * trailing + end for line in lines).encode(encoding))
    source = open_capture(path)
    np.testing.assert_array_equal(source.read(0, length), values)
    assert source.sample_rate == 4e6
    write_capture(path, -values, source, overwrite=True)
    np.testing.assert_array_equal(read_capture(path).samples, -values)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1\n-2\n+3.5\n1e-3\n1D2", [1, -2, 3.5, 1e-3, 100]),
        ("0,5\n-1,25\n2,05\n", [0.5, -1.25, 2.05]),
        ("1, 2, -3, 4.5\n", [1, 2, -3, 4.5]),
        (",0\n0,5\n1,-2\n2,7\n3,1\n", [5, -2, 7, 1]),
        ("4\n0 5\n1 -2\n2 7\n3 1\n", [5, -2, 7, 1]),
        ("3 1 4 1 5", [3, 1, 4, 1, 5]),
        ("486,\n-25,\n7,\n", [486, -25, 7]),
        ("1\n# a note\n\n−2\n", [1, -2]),
        ("(1+2j)\n(-1.5e-3-1e2j)\n3j\n4\n", [1 + 2j, -1.5e-3 - 100j, 3j, 4]),
        ("1 + 2i\n3 - 4i\n", [1 + 2j, 3 - 4j]),
        ("(1,2)\n(3.5,-4)\n", [1 + 2j, 3.5 - 4j]),
        ("I,Q\n1,2\n3,4\n", [1 + 2j, 3 + 4j]),
        ("q,i,size\n2,1,5\n4,3,25\n", [1 + 2j, 3 + 4j]),
        ("imag\treal\n2\t1\n4\t3\n", [1 + 2j, 3 + 4j]),
        ('"1,234.5"\n"-12.25"\n', [1234.5, -12.25]),
    ],
)
def test_plain_text(text, expected, saved):
    capture = read_capture(saved(text, "in.txt"))
    np.testing.assert_array_equal(capture.samples, expected)
    assert capture.sample_rate is None


@pytest.mark.parametrize(
    ("rate", "spelling", "start"),
    [
        (3e6, ".7f", 0),
        (1.2e6, ".3e", -1e-4),
        (48e3, ".4f", 0),
        (400e3, ".6f", 1.7e9),
        (12001.135, "", 0),
    ],
)
def test_rounded_times(rate, spelling, start, saved):
    text = "".join(f"{start + n / rate:{spelling}},{n % 7}\n" for n in range(3000))
    assert read_capture(saved("Time,U\n" + text)).sample_rate == pytest.approx(rate, rel=1e-12)


LONG = ["t,a,b\n", *(f"{n / 1000:.3f},{n % 7}.5,{n % 5}.5\n" for n in range(4000))]


@pytest.mark.parametrize(
    ("at", "line", "message"),
    [
        (2000, "1.999,oops,1\n", "line 2001"),
        (2000, "1.999,,1\n", "line 2001.*blank"),
        (2000, "1.999,nan,1\n", "line 2001.*NaN"),
        (2000, "1.999,-∞,1\n", "line 2001.*infinite"),
        (2000, "1.999,1,5,1\n", "line 2001"),
        (2000, "t,a,b\n", "another recording"),
        (2000, "", "do not rise evenly.*--sample-rate"),
        (2, "0.001,oops,1\n", "line 3"),
        (1, "0.000,oops,1\n", "line 2.*damaged"),
        (4000, "3.999,1.5e-", "truncated"),
        (4000, "3.999,1.5", "truncated"),
        (4000, "3.999,1.5,", "truncated"),
        (4000, "3.9", "truncated"),
    ],
)
def test_a_bad_row_is_named(at, line, message, saved):
    with pytest.raises(ValueError, match=message):
        read_capture(saved("".join([*LONG[:at], line, *LONG[at + 1 :]])))


@pytest.mark.parametrize(
    ("text", "message", "options", "expected"),
    [
        ("1,5\n7,25\n3,5\n", "--decimal", {"decimal": ","}, [1.5, 7.25, 3.5]),
        ("1,5\n7,25\n3,5\n", "--decimal", {"decimal": ".", "iq": True}, [1 + 5j, 7 + 25j, 3 + 5j]),
        ("12\n-1,234\n7\n", "--decimal", {"decimal": "."}, [12, -1234, 7]),
        ("12\n-1.234\n7\n", "--decimal", {"decimal": ","}, [12, -1234, 7]),
        ("Time (?s),U\n0.5,1\n1.0,2\n1.5,1\n", "--sample-rate", {"sample_rate": 2}, [1, 2, 1]),
        (
            "time,v\n0,1\n1e-9,2\n5e-7,1\n6e-7,2\n",
            "--sample-rate",
            {"sample_rate": 2},
            [1, 2, 1, 2],
        ),
        (
            "".join(f"{n * n}.5,1\n" for n in range(20)),
            "--no-time-column",
            {"time_column": False, "channel": 0},
            np.arange(20) ** 2 + 0.5,
        ),
    ],
)
def test_ambiguity_names_the_option_that_settles_it(text, message, options, expected, saved):
    with pytest.raises(ValueError, match=message):
        read_capture(saved(text))
    np.testing.assert_array_equal(read_capture(saved(text), **options).samples, expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Time,U\n", "no rows of numbers"),
        ("\n \n", "no rows of numbers"),
        ("1\n" * 3000 + "\0\0\x013\n", "not text"),
        ("Model,XYZ\nLength,1000\nOffset,0\n1\nTIME,CH1\n", "no rows of numbers"),
        ("#CHANNEL:CH1\n1\n2\n#CHANNEL:CH2\n3\n4\n", "another recording"),
        ("t,u\n0,001,1,5\n0,002,2,25\n0,003,1,0\n", "both separators and decimal marks"),
        ("freq,level\n1e3,-3\n2e3,-9\n3e3,-4\n", "spectrum"),
        ("n,frequencyMHz,level\n0,0.5,-3\n1,1.5,-9\n2,2.5,-4\n", "spectrum"),
        ("Freq.,Ampl\n0.5,-3\n2.5,-9\n4.5,-4\n", "spectrum"),
        ("x-Unit;Hz\n\n7;-3.5\n8;-9.5\n9;-4.5\n", "spectrum"),
        ("x-Unit;Hz\n1000;-3.5\n2000;-9.5\n3000;-4.5\n", "spectrum"),
        ("".join(f"{n * 37 % 256:08b}\n" for n in range(40)), "binary words"),
        ("01\n10\n00\n11\n01\n", "binary words"),
        ("n,word\n" + "".join(f"{n},{n * 37 % 256:08b}\n" for n in range(40)), "binary words"),
        ("".join(f"{n * 37 % 256:02X}\n" for n in range(40)), "not in decimal"),
        ("".join(f"0x{n * 37:03x}\n" for n in range(40)), "not in decimal"),
        ("Frequency (Hz),dB\n1e3,-3\n2e3,-9\n3e3,-4\n", "spectrum"),
        ("Record Length,100\nt,u\n0.1,1\n0.2,2\n0.3,1.2", "truncated"),
    ],
)
def test_refusals(text, message, saved):
    with pytest.raises(ValueError, match=message):
        read_capture(saved(text))


@pytest.mark.parametrize(
    ("text", "message", "expected"),
    [
        ("t,a,b\n0.1,,1\n0.2,5,2\n0.3,6,1\n0.4,,3\n", "blank in 2 rows", [5, 6]),
        ("0.5,1.5\n-1.5,2\n0.5,1\n", "--iq", [0.5, -1.5, 0.5]),
        ("XDelta,1e-6\nY\n0.5,1.5\n-1.5,2.5\n0.5,1.5\n", "--iq", [0.5, -1.5, 0.5]),
        ("Rate,4e5\nCenter,0\n0.5,1.5\n-1.5,2.5\n0.5,1.5\n", "--iq", [0.5, -1.5, 0.5]),
        ("Rate,4e5\nFormat,float\n0.5,1.5\n-1.5,2.5\n0.5,1.5\n", "--iq", [0.5, -1.5, 0.5]),
        ("0.0,3.5\n2.5,-1.5\n5.0,2.5\n", "0.4 Hz.*no unit.*--sample-rate", [3.5, -1.5, 2.5]),
        ("n,dBuV\n0,-3\n1,-9\n2,-4\n", "levels in dBuV", [-3, -9, -4]),
        ("t,v\nca. 0.1,7\n0.2,5\n0.3,6\n0.4,2\n", "line 2 .* may be a damaged row", [5, 6, 2]),
        ("t,level (dBm)\n0.1,-3\n0.2,-9\n0.3,-4\n", "levels in dBm", [-3, -9, -4]),
        ("3 -1 " * 20 + "\n4e5\n", "line 2 .* is not read", [3, -1] * 20),
        ("Record Length,100\nt,u\n0.1,1\n0.2,2\n0.3,1.2\n", "may be truncated", [1, 2, 1.2]),
    ],
)
def test_doubts_are_warned_of(text, message, expected, saved):
    with pytest.warns(UserWarning, match=message):
        np.testing.assert_array_equal(read_capture(saved(text)).samples, expected)


@pytest.mark.parametrize(
    ("name", "column"),
    [
        *((name, "ms") for name in ("timeMs", "TIMEMS", "timeInMs", "elapsedMillis", "time-ms")),
        *((name, "us") for name in ("TimeUs", "tUsec", "usSinceStart", "timestampMicros")),
    ],
)
def test_a_unit_within_a_name(name, column, saved):
    assert read_capture(saved(f"{name},v\n" + rows(f"{{{column}:.5f}},{{a}}"))).sample_rate == 2.5e6


def test_columns_that_are_named_by_numbers(saved):
    path = saved("x-axis,1,2,4\n" + rows("{t:e},{a},{b},{n}.5"))
    with pytest.warns(UserWarning, match="column named '2'.*--channel 0"):
        assert open_capture(path, channel=1).channel == 1
    assert [open_capture(path, channel=c).channel for c in (0, "1", 4, "4")] == [0, 0, 2, 2]


def probe(radix, spelling):
    head = "Sample in Buffer,Sample in Window,TRIGGER,rx_i[9:0],rx_q[9:0]\n"
    head += f"Radix - UNSIGNED,UNSIGNED,UNSIGNED,{radix},{radix}\n"
    return head + "".join(
        f"{n},{n},{int(n == 7)},{spelling(round(a * 200))},{spelling(round(b * 200))}\n"
        for n, (a, b) in enumerate(zip(A, B, strict=True))
    )


def test_a_logic_analyser(saved):
    path = saved(probe("SIGNED", str))
    with pytest.warns(UserWarning, match=r"reading 'rx_i\[9:0\]'.*--channel"):
        np.testing.assert_allclose(read_capture(path).samples, 200 * (A + 1j * B))
    source = open_capture(path, channel="rx_q")
    assert (source.channels, source.channel) == (("TRIGGER", "rx_i[9:0]", "rx_q[9:0]"), 2)


@pytest.mark.parametrize(
    ("radix", "spelling"), [("HEX", "03x"), ("HEX", "016x"), ("BINARY", "010b"), ("OCTAL", "04o")]
)
def test_words_are_not_taken_for_decimals(radix, spelling, saved):
    scale = 1 if spelling != "016x" else 0x9E3779B97F4A7
    with (
        pytest.raises(ValueError, match="signed decimal"),
        warnings.catch_warnings(action="ignore"),
    ):
        read_capture(saved(probe(radix, lambda value: format(value % 1024 * scale, spelling))))


@pytest.mark.parametrize(("suffix", "module"), [(".gz", gzip), (".bz2", bz2), (".xz", lzma)])
def test_compressed_text(suffix, module, tmp_path):
    text = LAYOUTS["comments"].encode()
    (path := tmp_path / f"in.csv{suffix}").write_bytes(module.compress(text))
    source = open_capture(path)
    np.testing.assert_array_equal(source.read(0, N), A)
    for name, unpack in ((f"out.csv{suffix}", module.decompress), ("out.csv", bytes)):
        write_capture(tmp_path / name, A, source)
        assert unpack((tmp_path / name).read_bytes()) == text
    path.write_bytes(module.compress(text)[:-9])
    with pytest.raises(ValueError, match="truncated"):
        open_capture(path)
