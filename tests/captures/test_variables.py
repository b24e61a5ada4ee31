"""Files of named variables, and the rule for time, rate and signal that they share with text."""

import gzip
import io
import struct
import zlib

import h5py
import numpy as np
import pytest
import scipy.io

from sblnet import open_capture, read_capture, write_capture

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

X, Y = np.random.default_rng(1).uniform(-0.9, 0.9, (2, 200))
Z = X + 1j * Y
T = np.arange(200) / 4e5


def save_octave(path, variables):
    text = "# Created by Octave 7.3.0\n"
    for name, value in variables.items():
        array = np.atleast_2d(value)
        is_complex = array.dtype.kind == "c"
        text += f"# name: {name}\n# type: {'complex ' * is_complex}matrix\n"
        text += f"# rows: {array.shape[0]}\n# columns: {array.shape[1]}\n"
        for row in array.tolist():
            text += "".join(f" ({v.real},{v.imag})" if is_complex else f" {v}" for v in row) + "\n"
        text += "\n\n"
    path.write_text(text)


def save_plain_hdf5(path, variables):
    with h5py.File(path, "w") as file:
        file.update(variables)


def save_hdf5(path, variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            array = np.atleast_2d(value).T
            if array.dtype.kind == "c":
                array = np.rec.fromarrays([array.real, array.imag], names="real,imag")
            file[name] = array
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


SAVERS = {
    "v4.mat": lambda path, variables: scipy.io.savemat(path, variables, format="4"),
    "v5.mat": lambda path, variables: scipy.io.savemat(path, variables, do_compression=True),
    "v73.mat": save_hdf5,
    "octave.mat": save_octave,
    "plain.h5": save_plain_hdf5,
    "zip.npz": lambda path, variables: np.savez_compressed(path, **variables),
}


@pytest.mark.parametrize("name", SAVERS)
@pytest.mark.parametrize(
    "variables",
    [
        {"rx": Z, "Fs": 4e5, "limits": [0.0, 1.0]},
        {"rx": Z, "Tinterval": 2.5e-6},
        {"rx": Z, "f_s": 4e5, "T_s": 695e-6},
        {"rx": Z, "t": np.arange(200) / 4e5},
        {"rx": Z, "fs": 4e5, "Ts": 695e-6, "rate": 0.5},
        {"rx": Z, "t": T, "rate": 2 / 3},
        {"rx": Z, "t": T * 1e3, "fs": 4e5},
        {"rx": Z, "timeUs": T * 1e6, "n": np.arange(200.0), "f": T * 1e8},
        {"table": np.c_[T, Z]},
        {"Q": Z.imag, "I": Z.real, "fs_kHz": 400.0},
    ],
)
def test_variables(name, variables, tmp_path):
    SAVERS[name](tmp_path / name, variables)
    source = open_capture(tmp_path / name)
    np.testing.assert_array_equal(source.read(0, 200), Z)
    assert source.sample_rate == 4e5
    write_capture(tmp_path / name, Z / 2, open_capture(tmp_path / name, sample_rate=8e5), True)
    after = read_capture(tmp_path / name)
    np.testing.assert_array_equal(after.samples, Z / 2)
    assert after.sample_rate == 8e5


@pytest.mark.parametrize("name", SAVERS)
def test_other_variables_are_kept(name, tmp_path):
    SAVERS[name](tmp_path / name, {"tx": X, "rx": Z})
    with pytest.raises(ValueError, match="--variable"):
        read_capture(tmp_path / name)
    out = tmp_path / f"out-{name}"
    write_capture(out, -Z, open_capture(tmp_path / name, variable="rx"))
    np.testing.assert_array_equal(read_capture(out, variable="tx").samples, X)
    np.testing.assert_array_equal(read_capture(out, variable="rx").samples, -Z)


def test_matlab_structures(tmp_path):
    scipy.io.savemat(
        tmp_path / "in.mat", {"note": "hi", "ch": {"data": X, "XInc": 1e-6, "by": "me"}}
    )
    source = open_capture(tmp_path / "in.mat")
    assert source.sample_rate == 1e6
    write_capture(tmp_path / "out.mat", -X, source)
    after = scipy.io.loadmat(tmp_path / "out.mat", simplify_cells=True)
    np.testing.assert_array_equal(after["ch"]["data"], -X)
    assert (after["note"], after["ch"]["by"]) == ("hi", "me")


@pytest.mark.parametrize("name", [*SAVERS, "in.npy", "in.txt"])
@pytest.mark.parametrize("turn", [np.asarray, np.transpose])
def test_a_table_reads_alike_in_every_container(name, turn, tmp_path):
    def saved(*columns):
        table, path = np.ascontiguousarray(turn(np.array(columns))), tmp_path / name
        if name in SAVERS:
            SAVERS[name](path, {"table": table})
        else:
            (np.save if name == "in.npy" else np.savetxt)(path, table)
        return path

    for options, expected in (({}, X), ({"iq": True}, Z), ({"channel": 1, "time_column": True}, Y)):
        capture = read_capture(saved(T, X, Y), **options)
        np.testing.assert_array_equal(capture.samples, expected)
        assert capture.sample_rate == 4e5
    assert read_capture(saved(T, X), time_column=False, channel=0).samples.tolist() == T.tolist()
    assert read_capture(saved(np.arange(200), X)).sample_rate is None
    with pytest.warns(UserWarning, match="first of 4 unlabelled columns.*--channel"):
        read_capture(saved(X, Y, X, Y))
    with pytest.raises(ValueError, match=r"do not rise evenly.*--no-time-column"):
        read_capture(saved(T + (T[99] < T) * T[1], X))


def test_a_position_that_may_have_counted_the_times(tmp_path):
    for columns, expected in (((T, X), X), ((T, X, Y), Y)):
        np.save(tmp_path / "in.npy", np.column_stack(columns))
        with pytest.warns(UserWarning, match="holds times.*--no-time-column"):
            source = open_capture(tmp_path / "in.npy", channel=1)
        write_capture(tmp_path / "out.npy", -expected, source, overwrite=True)
        assert np.load(tmp_path / "out.npy").tolist() == np.c_[*columns[:-1], -expected].tolist()


@pytest.mark.parametrize(
    ("variables", "rate", "doubt"),
    [
        ({"rx": {"x": X, "fs": 4e5}, "log": {"v": Y[:50], "dt": 1.0}}, 4e5, None),
        ({"rx": {"x": X, "fs": 4e5}, "t": T * 7, "fs": 8e3}, 4e5, None),
        ({"rx": {"x": X}, "setup": {"fs": 4e5}, "Ts": 1e-3}, 4e5, None),
        ({"rx": {"x": X}, "log": {"v": Y[:50], "dt": 1.0}}, None, None),
        ({"rx": {"x": X}, "rate": 0.5}, None, None),
        ({"rx": {"x": X}, "tx": {"x": Y, "fs": 4e5}}, 4e5, "samples of its own"),
        ({"rx": {"x": X}, "dt": np.float32(2.5e-6)}, 4e5, None),
        ({"rx": {"x": X}, "dt": 2.5}, 0.4, "too slow"),
        ({"rx": {"x": X}, "Ts": 1e-3}, 1e3, "may describe symbols"),
        ({"rx": {"x": X}, "fs": 4e5, "dt": 1.0}, 4e5, "'dt' gives 1 Hz"),
        ({"rx": {"x": X}, "fs": 8e3, "t": T}, 4e5, "'fs' gives 8000 Hz"),
        ({"rx": {"x": X}, "fs": 4e5, "t": T**2}, 4e5, "do not rise evenly"),
        ({"rx": {"x": X}, "t1": T, "t2": 2 * T}, 4e5, "'t2' gives 200000 Hz"),
    ],
)
def test_which_variable_gives_the_rate(variables, rate, doubt, tmp_path, recwarn):
    scipy.io.savemat(tmp_path / "in.mat", variables)
    assert read_capture(tmp_path / "in.mat", variable="rx.x").sample_rate == rate
    assert [doubt in str(w.message) and "--sample-rate" in str(w.message) for w in recwarn] == [
        True
    ] * bool(doubt)


def test_samples_in_a_cell_are_not_passed_over_in_silence(tmp_path):
    long = np.resize(X, 1000)
    cell = np.array([long, X], object)
    scipy.io.savemat(tmp_path / "v5.mat", {"taps": Y[:40], "s": {"cell": cell}})
    np.savez(tmp_path / "zip.npz", taps=Y[:40], cell=cell)
    save_hdf5(tmp_path / "v73.mat", {"taps": Y[:40], "#refs#/a": long})
    save_octave(path := tmp_path / "octave.mat", {"taps": Y[:40], "<cell-element>": long})
    owner = "# name: c\n# type: cell\n# rows: 1\n# columns: 1\n"
    path.write_text(path.read_text().replace("# name: <", owner + "# name: <"))
    for path in tmp_path.iterdir():
        with pytest.warns(UserWarning, match="reading 'taps', but a larger cell.*--variable"):
            open_capture(path)
        assert open_capture(path, variable="taps").length == 40


def test_whole_complex_numbers_and_a_unit_in_hdf5(tmp_path):
    counts = (np.c_[X, Y] * 100).astype("i2")
    with h5py.File(tmp_path / "in.h5", "w") as file:
        file["x"] = np.rec.fromarrays(counts.T, names="r,i")
        file["x"].attrs.update(dt=2.5, dt_unit="us")
    capture = read_capture(tmp_path / "in.h5")
    assert (capture.samples.tolist(), capture.sample_rate) == ((counts @ [1, 1j]).tolist(), 4e5)


def test_a_spectrum_is_named(tmp_path):
    np.savez(tmp_path / "in.npz", freq=T * 1e8, level=X)
    with pytest.raises(ValueError, match=r"spectrum.*--variable"):
        read_capture(tmp_path / "in.npz")


@pytest.mark.parametrize("name", ["v4.mat", "v5.mat", "zip.npz"])
def test_a_given_rate_changes_no_variable(name, tmp_path):
    others = {"t": T, "fs": 4e5, "Ts": 695e-6, "rate": 0.5}
    SAVERS[name](tmp_path / name, {"rx": Z} | others)
    for rate, added in ((4e5, []), (8e5, ["sblnet_sample_rate"])):
        out = tmp_path / f"{rate}-{name}"
        write_capture(out, -Z, open_capture(tmp_path / name, sample_rate=rate))
        after = dict((np.load if name == "zip.npz" else scipy.io.loadmat)(out))
        assert [key for key in after if key[0] != "_"] == ["rx", *others, *added]
        assert all((after[key] == value).all() for key, value in others.items())


def element(kind, body):
    return struct.pack("<II", kind, len(body)) + body + bytes(-len(body) % 8)


def matrix(kind, name, *parts):
    return element(14, element(6, struct.pack("<II", kind, 0)) + name + b"".join(parts))


@pytest.mark.parametrize("compress", [False, True])
def test_a_matlab_copy_keeps_objects_and_classes(compress, tmp_path):
    counts = (X * 1e4).astype("i2")
    fields = {"gain": 2.0, "x": counts, "ok": True, "inner": {"by": "me"}, "fs": 4e5}
    scipy.io.savemat(file := io.BytesIO(), {"s": fields}, do_compression=compress)
    # A string object, doubles that MATLAB has packed into bytes, and the objects' own data.
    text = matrix(17, element(1, b"note"), element(1, b"MCOS"), element(1, b"string"))
    shape = element(5, struct.pack("<ii", 1, 200))
    packed = matrix(6, shape + element(1, b"whole"), element(2, bytes(range(100)) * 2))
    store = matrix(9, shape + element(1, b""), element(2, bytes(200)))
    data = bytearray(file.getvalue() + text + packed)
    data[116:124] = struct.pack("<Q", len(data))
    (tmp_path / "in.mat").write_bytes(data + store)

    def copied(variable, samples, **options):
        source = open_capture(tmp_path / "in.mat", variable=variable, **options)
        write_capture(tmp_path / "out.mat", samples, source, overwrite=True)
        copy = (tmp_path / "out.mat").read_bytes()
        assert text in copy
        assert copy[struct.unpack("<Q", copy[116:124])[0] :] == store
        return copy

    copy = copied("s.x", -counts)
    old, new = (zlib.decompress(d[136:]) if compress else bytes(d[128:]) for d in (data, copy))
    assert new.startswith(old.replace(counts.tobytes(), (-counts).tobytes()))
    copy = copied("whole", X, sample_rate=1e3).replace(text, b"")
    np.testing.assert_array_equal(scipy.io.loadmat(io.BytesIO(copy))["whole"][0], X)


OCTAVE = """# Created by Octave 7.3.0
# name: c
# type: cell
# rows: 1
# columns: 1
# name: <cell-element>
# type: scalar
7


# name: s
# type: scalar struct
# ndims: 2
 1 1
# length: 2
# name: by
# type: string
# elements: 1
# length: 2
me


# name: x
# type: int16 matrix
# ndims: 2
 1 4
 3
 -1
 4
 -1


# name: t
# type: double_range
# base, limit, increment
0 0.75 0.25
"""


def test_octave_text(tmp_path):
    (tmp_path / "in.mat").write_bytes(gzip.compress(OCTAVE.encode()))
    source = open_capture(tmp_path / "in.mat", variable="s.x")
    assert (source.read(0, 9).tolist(), source.sample_rate) == ([3, -1, 4, -1], 4)
    write_capture(tmp_path / "out.mat", np.array([3, -1, 8.7, -1]), source)
    assert (tmp_path / "out.mat").read_text() == OCTAVE.replace("\n 4\n", "\n 9\n")


def test_matlab_ascii(tmp_path):
    np.savetxt(tmp_path / "in.mat", np.c_[T, X], "%24.16e")
    source = open_capture(tmp_path / "in.mat")
    assert source.sample_rate == 4e5
    write_capture(tmp_path / "out.mat", Y, source)
    np.testing.assert_array_equal(np.loadtxt(tmp_path / "out.mat")[:, 1], Y)


def test_hdf5_attributes_and_records(tmp_path):
    with h5py.File(tmp_path / "in.h5", "w") as file:
        for name, step in (("Channel 1", 1e-6), ("Channel 2", 2.5e-6)):
            file[f"Waveforms/{name}/Data"] = (X * 100).astype("i2")
            file[f"Waveforms/{name}"].attrs["XInc"] = step
        file["log/rows"] = np.rec.fromarrays([T * 1e3, X, Y], names="time_ms,re,im")
    source = open_capture(tmp_path / "in.h5", variable="/Waveforms/Channel 2/Data")
    assert source.sample_rate == 4e5
    source = open_capture(tmp_path / "in.h5", variable="log.rows")
    assert (source.read(0, 200).tolist(), source.sample_rate) == (Z.tolist(), 4e5)
    write_capture(tmp_path / "out.hdf5", Z.conj(), source)
    with h5py.File(tmp_path / "out.hdf5") as file:
        assert file["log/rows"][:].tolist() == list(zip(T * 1e3, X, -Y, strict=True))
        assert file["Waveforms/Channel 1"].attrs["XInc"] == 1e-6
