"""Whatever in a MAT-file could change the model is used or refused, by every way of reading it."""

import struct
import zlib

import numpy as np
import pytest
import scipy.io
from mat_files import VERSIONS, A, B, C, assert_matrices, cell, save_mat

import robust_lmi as rl

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
SYSTEM = {"A": A, "B": B, "C": C}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "plant.mat"


@pytest.fixture(params=VERSIONS)
def version(request):
    return request.param


@pytest.fixture
def load(path, version):
    def load(content, **options):
        save_mat(path, content, version)
        return rl.load(path, **options)

    return load


@pytest.fixture
def toml(path, version):
    """Load a model file in which ``<x>`` stands for the variable x of a MAT-file."""

    def toml(content, text):
        save_mat(path, content, version)
        text = text.replace("<", '{ file = "plant.mat", variable = "').replace(">", '" }')
        path.with_name("model.toml").write_text(text)
        return rl.load(path.with_name("model.toml"))

    return toml


@pytest.fixture(params=["found", "system", "named", "toml", "parameter", "vertices"])
def read(request, load, toml):
    """Read the A of the struct `name`, in each of the ways."""

    def read(content, name="sys", dt=None, ignore=""):
        options = {"system": {"system": name}, "named": {"A": f"{name}.A"}, "found": {}}
        if request.param in options:
            return load(content, variables=options[request.param] | {"ignore": ignore}, dt=dt)
        matrix = f'<{name}.A", ignore = "{ignore}>'
        system = "[system]\n" + ("" if dt is None else f"dt = {dt}\n")
        texts = {
            "toml": f"{system}A = {matrix}",
            "parameter": f'[parameters]\nA0 = {matrix}\nA1 = "A0"\n{system}A = "A1"',
            "vertices": system + f"[[vertices]]\nA = {matrix}\n" * 2,
        }
        return toml(content, texts[request.param])

    return read


@pytest.mark.parametrize(
    ("content", "name"),
    [
        ({"sys": {"A": -2.0}, "Ts": 0.1}, "sys"),
        ({"sys": {"A": -2.0, "Ts": 0.1}}, "sys"),
        ({"p": {"sys": {"A": -2.0}, "Ts": 0.1}}, "p.sys"),
        ({"p": {"q": {"sys": {"A": -2.0}}}, "dt": 0.1}, "p.q.sys"),
        ({"p": cell({"A": -2.0}), "TS": 0.1}, "p{1}"),
        ({"sys": {"A": -2.0, "sample_time": 0.1}}, "sys"),
        ({"sys": {"A": -2.0, "Ts": -1, "dt": 0.1}}, "sys"),
        ({"sys": {"A": -2.0, "Ts": 0.1}, "Ts": 0}, "sys"),
        ({"sys": {"A": -2.0}, "SampleTime": 0.1, "Ts": 0.1, "fs": 10}, "sys"),
    ],
)
def test_the_nearest_time_base_is_used(read, content, name):
    system = read(content, name)
    assert (system.dt, system.nominal.A) == (0.1, -2)
    assert read(content, name, dt=0).dt == 0


def test_a_discrete_system_is_not_called_stable(read):
    assert rl.stability_margin(read({"sys": {"A": -2.0}, "Ts": 0.1})).verdict == "unstable"


@pytest.mark.parametrize(
    "content",
    [
        {"sys": {"A": A, "Ts": 0}, "Ts": 0.1, "fs": 10},
        {"sys": {"A": A}, "T": 300, "h": 2, "ts": np.arange(5.0), "discrete": 0},
        {"sys": {"A": A, "InputDelay": [[0], [0]], "ioDelay": np.zeros((0, 0))}, "DelayMargin": 1},
        {"sys": {"A": A, "Delay": {"Input": 0, "Internal": 0}, "TimeUnit": "seconds"}},
        {"sys": {"A": A, "e": np.eye(2)}, "E": 2e11},
    ],
)
def test_what_changes_nothing_is_passed_over(read, content):
    system = read(content)
    np.testing.assert_array_equal(system.nominal.A, A)
    assert system.dt == 0


@pytest.mark.parametrize(
    ("beside", "message"),
    [
        ({"Ts": 0.1, "dt": 0.2}, "disagree"),
        ({"Ts": 0, "SampleTime": 0.2}, "disagree"),
        ({"Ts": 0, "is_discrete": 1}, "disagree"),
        ({"Ts": "0.1"}, "Ts is text"),
        ({"Ts": [0.1, 0]}, "not one period"),
        ({"Ts": np.zeros((0, 0))}, "not one period"),
        ({"Ts": {"value": 0.1}}, "not one period"),
        ({"Ts": -2}, "not one period"),
        ({"Ts": np.nan}, "NaN"),
        ({"Fs": 100}, "also holds .*Fs"),
    ],
)
def test_a_doubtful_time_base_must_be_given(read, beside, message):
    for content in ({"sys": {"A": A} | beside}, {"sys": {"A": A}} | beside):
        with pytest.raises(rl.ModelError, match=f"{message}.*give dt"):
            read(content)
        assert read(content, dt=0.5).dt == 0.5


@pytest.mark.parametrize("name", ["SampleTime", "T_s", "sampling_period", "discrete"])
def test_a_setting_of_the_workspace_is_not_taken_for_the_time_base(read, name):
    with pytest.raises(rl.ModelError, match=f"also holds {name}"):
        read({"sys": {"A": A}, name: 1})


def test_a_sample_time_in_another_struct_is_flagged(load):
    with pytest.warns(UserWarning, match="continuous time.*options.Ts"):
        assert load({"A": A, "options": {"Ts": 0.1}}).dt == 0
    both = {"plant": {"A": A}, "filter": {"A": A, "Ts": 0.1}}
    assert load(both, variables={"system": "plant"}).dt == 0


def test_a_named_time_base_beats_the_others(load):
    content = {"A": A, "Ts": "fast", "dt": 3, "h": 0.25}
    assert load(content, variables={"dt": "h"}).dt == 0.25
    assert load(content, variables={"dt": ""}).dt == 0
    assert load(content, variables={"dt": "Ts"}, dt=2).dt == 2


def test_a_mere_coefficient_does_not_bring_its_time_base(toml):
    with pytest.raises(rl.ModelError, match="also holds dt"):
        toml({"a": 0.5, "dt": 0.001}, '[parameters]\na = <a>\n[system]\nA = "[a 1; 0 a]"')


def test_a_struct_may_have_a_name_that_matlab_would_not_allow(load):
    assert load({"plant no. 1": {"A": A}, "Ts": 0.1}).dt == 0.1


def test_every_named_vertex_has_its_time_base_checked(load, toml):
    content = {"P": {"A": A, "Ts": 0}, "Q": {"A": A, "Ts": 0.1}}
    with pytest.raises(rl.ModelError, match="mixed time bases"):
        load(content, variables={"A": "P.A,Q.A"})
    with pytest.raises(rl.ModelError, match="disagree"):
        toml(content, "[[vertices]]\nA = <P.A>\n[[vertices]]\nA = <Q.A>")


def test_a_controller_does_not_inherit_another_time_base_than_its_own(toml):
    content = {"G": {"A": -1.0, "B": 1.0, "Ts": 0}, "K": {"A": 0.5, "B": 1.0, "Ts": 0.1}}
    text = "[system]\nA = <G.A>\nB = <G.B>\n[controller]\nA = <K.A>\nB = <K.B>\n"
    with pytest.raises(rl.ModelError, match=r"disagree.*give dt under \[controller\]"):
        toml(content, text)
    assert toml(content, text + "dt = true\nperiod = 0.1").period == (0.1, 0.1)
    content["G"]["Ts"] = 0.1
    assert toml(content, text).dt == 0.1
    content["K"]["InputDelay"] = 1
    with pytest.raises(rl.ModelError, match="K.InputDelay"):
        toml(content, text)


@pytest.mark.parametrize(
    "beside",
    [
        {"InputDelay": 5},
        {"OutputDelay": [0, 1]},
        {"IODelay": 0.1},
        {"ioDelayMatrix": np.eye(2)},
        {"InternalDelay": 2},
        {"input_delay": "5"},
        {"Delay": {"Input": 0, "Output": cell(0, 1)}},
        {"TimeUnit": "minutes"},
    ],
)
def test_a_delay_or_a_unit_of_time_is_refused_until_it_is_dismissed(read, beside):
    (name,) = beside
    for content in ({"sys": {"A": A} | beside}, {"sys": {"A": A}} | beside):
        with pytest.raises(rl.ModelError, match=f"{name}.*ignore ?= ?.{name}"):
            read(content, dt=0)
        np.testing.assert_array_equal(read(content, ignore=name).nominal.A, A)


def test_a_delay_that_the_model_file_uses_is_not_refused(toml):
    text = '[parameters]\nT = <delay>\na = <A>\n[system]\nA = "[a 1; 0 -2/T]"'
    assert toml({"A": -3.0, "delay": 0.5}, text).nominal.A.tolist() == [[-3, 1], [0, -4]]
    with pytest.raises(rl.ModelError, match="also holds delay"):
        toml({"A": -3.0, "delay": 0.5}, text.replace("/T", ""))


def test_only_what_exists_can_be_ignored(load):
    with pytest.raises(rl.ModelError, match="did you mean 'delay'"):
        load({"A": A, "delay": 1}, variables={"ignore": "dealy"})


@pytest.mark.parametrize(
    "content",
    [
        {"sys": {"A": A, "e": 2 * np.eye(2)}},
        {"sys": {"A": A}, "E": 2 * np.eye(2)},
        {"sys": {"A": A}, "e": cell(2 * np.eye(2))},
    ],
)
def test_an_E_in_another_case_or_struct_is_refused(read, content):
    with pytest.raises(rl.ModelError, match=r"also holds (sys\.)?[eE]\b"):
        read(content)


@pytest.mark.parametrize(
    ("content", "names"),
    [
        ({"A": A, "b": B, "c": C, "d": 7}, {"B": "b", "C": "c", "D": "d"}),
        ({"A": A, "B": B, "c": C}, None),
        ({"A": A, "B": B, "c": C, "d": 7}, {"C": "c", "D": "d"}),
        ({"A": A, "B": B, "C": C, "d": 7}, {"D": "d"}),
        ({"a": A, "B": B, "C": C, "d": np.zeros((0, 0))}, None),
        ({"A": A, "B1": B, "B2": B, "C1": C, "D11": 7}, {"B": "B1", "C": "C1", "D": "D11"}),
        ({"A": A, "B": B, "Cy": C, "Dyu": 7}, {"C": "Cy", "D": "Dyu"}),
        ({"s": {"A": A, "B": B}, "C": C, "D": 7}, {"C": "C", "D": "D"}),
    ],
)
def test_a_matrix_under_a_near_name_is_refused_until_it_is_named(load, content, names):
    with pytest.raises(rl.ModelError, match="also holds") as caught:
        load(content)
    if names:
        assert ", ".join(f"{role}={name!r}" for role, name in names.items()) in str(caught.value)
        member = load(content, variables=names).nominal
        assert_matrices(member)
        assert member.D == 7
        assert not load(content, variables=dict.fromkeys(names, "")).nominal.D.any()


@pytest.mark.parametrize(
    "beside",
    [
        {"a": 1, "b": 2, "c": 3},
        {"a": 1, "b": 2, "c": 3, "d": 4, "e": 5},
        {"d": 0, "b": B, "Bw": B, "e": np.ones((3, 3))},
        {"A2": A, "B2": B, "C2": C, "D2": 1, "Data": 3},
        {"Numerator": [1], "Denominator": [1, 2]},
    ],
)
def test_unrelated_variables_are_passed_over(load, beside):
    member = load(SYSTEM | beside).nominal
    assert_matrices(member)
    assert member.D == 0


def test_a_number_is_not_taken_for_the_state_matrix(load):
    for content in ({"A": -3.0, "a": A, "b": B}, {"a": -3.0, "Ac": A}):
        with pytest.raises(rl.ModelError, match="could be A"):
            load(content)


def test_a_feedthrough_that_goes_unmentioned_is_refused(load, toml):
    content, names = SYSTEM | {"D": 7}, {role: role for role in "ABC"}
    text = "[system]\nA = <A>\nB = <B>\nC = <C>\n"
    with pytest.raises(rl.ModelError, match="also holds D"):
        load(content, variables=names)
    with pytest.raises(rl.ModelError, match="plant.mat also holds D"):
        toml(content, text)
    assert load(content, variables=names | {"D": ""}).nominal.D == 0
    assert toml(content, text + "D = 0").nominal.D == 0
    assert load(content, variables={"A": "A"}).ninputs == 0
    with pytest.raises(rl.ModelError, match="also holds Ef"):
        load({"Af": A, "Ef": 2 * np.eye(2)}, variables={"A": "Af"})


def test_an_output_matrix_that_goes_unmentioned_is_flagged(load, toml):
    with pytest.warns(UserWarning, match="output is taken to be the state.*holds C"):
        assert load(SYSTEM, variables={"A": "A", "B": "B"}).noutputs == 2
    with pytest.warns(UserWarning, match="output is taken to be the state.*holds C"):
        assert toml(SYSTEM, "[system]\nA = <A>\nB = <B>").noutputs == 2


def test_transfer_functions_as_matlab_stores_them(load, toml):
    fields = {"Numerator": cell([[0, 3.0]]), "Denominator": cell([[1, 2.0]]), "Variable": "s"}
    member = load({"G": fields | {"Ts": 0, "IODelay": 0}}).nominal
    assert (member.A, member.C @ member.B, member.D, member.dt) == (-2, 3, 0, 0)
    content = {"num": [[3.0]], "den": [[1, -0.5]], "Variable": "z^-1"}  # 3 z / (z - 0.5)
    member = load(content).nominal
    assert (member.A, member.C @ member.B, member.D) == (0.5, 1.5, 3) and member.dt is True
    longer = load(content | {"num": [[0, 0, 1.0]], "Ts": 0.1})
    assert (longer.den.nominal.tolist(), longer.dt) == ([1, -0.5, 0], 0.1)
    with pytest.raises(rl.ModelError, match="append zeros"):
        toml(content, "[system]\nnum = <num>\nden = <den>")
    member = toml(content, '[parameters]\nb = <num>\n[system]\nnum = "[b 0]"\nden = <den>').nominal
    assert member.D == 3 and member.dt is True


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ({"num": cell([[1]], [[2]]), "den": cell([[1, 1]], [[1, 2]])}, "transfer matrix"),
        ({"num": [[1], [2]], "den": [[1, 1]]}, "num has 2 rows"),
        ({"num": 1, "den": [[1, 1]], "Variable": "w"}, "order of the coefficients"),
        ({"num": 1, "den": [[1, 1]], "Variable": "z", "Ts": 0}, "disagree"),
        ({"num": 1, "Num": 2, "den": [[1, 1]]}, "as likely to be num"),
        ({"A": cell(A, A), "B": B, "C": cell(2 * A, np.zeros((0, 0)))}, r"C\{2\} is empty"),
        ({"S1": cell(A, B, C, 1), "S2": cell(A, B, C, np.zeros((0, 0)))}, r"S2\{4\} is empty"),
        ({"A": cell(A, A), "Ts": cell(0.1, np.zeros((0, 0)))}, "not one period"),
        ({"S1": SYSTEM, "S2": SYSTEM, "S3": {"Amat": A}}, "S3 is numbered like"),
        ({"S1": cell(A, B, C), "S2": cell(A, B, C, 0, 0.1)}, "S2 is numbered like"),
        ({"A": A, "B": np.ones((2, 2001))}, "2,001 inputs, past the limit of 2,000"),
    ],
)
def test_a_layout_with_another_meaning_is_refused(load, content, message):
    with pytest.raises(rl.ModelError, match=message):
        load(content)


# SciPy writes no opaque object and no such text, so these are put together byte by byte.


def element(kind, body):
    return struct.pack("<II", kind, len(body)) + body + bytes(-len(body) % 8)


def array(category, name, shape, *parts):
    head = element(6, struct.pack("<II", category, 0)) + element(5, struct.pack("<ii", *shape))
    return element(14, head + element(1, name) + b"".join(parts))


def number(name, value):
    return array(6, name, (1, 1), element(9, struct.pack("<d", value)))


def record(name, *fields):
    names = b"".join(field.ljust(32, b"\0") for field, _ in fields)
    length = struct.pack("<HHi", 5, 4, 32)
    return array(2, name, (1, 1), length, element(1, names), *(value for _, value in fields))


def opaque(name, kind=b"ureal"):
    texts = b"".join(element(1, text) for text in (name, b"MCOS", kind))
    return element(14, element(6, struct.pack("<II", 17, 0)) + texts + number(b"", 1))


def append(path, content, *variables):
    scipy.io.savemat(path, content)
    packed = [zlib.compress(variable) for variable in variables]
    with open(path, "ab") as file:
        file.writelines(struct.pack("<II", 15, len(data)) + data for data in packed)


@pytest.mark.parametrize("name", ["D", "d", "E", "Ts", "InputDelay"])
def test_an_object_is_not_hidden_by_a_later_one(path, name):
    append(path, SYSTEM, opaque(name.encode()), opaque(b"other", b"string"))
    with pytest.raises(
        rl.ModelError, match=f"{name} is a MATLAB object of class ureal|holds {name}"
    ):
        rl.load(path)


def test_unrelated_objects_are_passed_over(path):
    append(path, SYSTEM | {"None": 1}, opaque(b"first"), opaque(b"second"))
    assert_matrices(rl.load(path).nominal)


def test_a_name_that_is_stored_twice_is_refused(path):
    append(path, {}, number(b"A", 1), number(b"A", -1))
    with pytest.raises(rl.ModelError, match="A is stored more than once"):
        rl.load(path)
    append(path, {}, record(b"s", (b"A", number(b"", -1)), (b"A", number(b"", 1))))
    with pytest.raises(rl.ModelError, match="s.A is stored more than once"):
        rl.load(path)
    append(path, {}, number(b"A", -1), number(b"A", -1), number(b"x", 1), number(b"x", 2))
    assert rl.load(path).nominal.A == -1


def test_version_4_has_the_same_checks(path):
    scipy.io.savemat(path, {"A": -2.0, "Ts": 0.1}, format="4")
    assert rl.load(path, variables={"A": "A"}).dt == 0.1
    path.write_bytes(path.read_bytes() * 2)
    with pytest.raises(rl.ModelError, match="stored more than once"):
        rl.load(path)
    scipy.io.savemat(path, {"A": -2.0, "TimeUnit": "hours"}, format="4")
    with pytest.raises(rl.ModelError, match="TimeUnit is 'hours'"):
        rl.load(path)


@pytest.mark.parametrize(("kind", "codec"), [(16, "utf-8"), (17, "utf-16-le"), (4, "utf-16-le")])
@pytest.mark.parametrize("note", ["\U0001f680 \U0001d714", "Ω\ud83d", "\ufeffé"])
def test_any_text_may_stand_beside_the_system(path, kind, codec, note):
    shape = (1, len(note.encode("utf-16-le", "surrogatepass")) // 2)  # as MATLAB counts
    data = element(kind, note.encode(codec, "surrogatepass"))
    fields = (b"A", number(b"", -2)), (b"D\xe4mpfung", array(4, b"", shape, data))
    append(path, {}, record("ω".encode(), *fields), array(4, b"note", shape, data))
    assert rl.load(path).nominal.A == rl.load(path, variables={"A": "ω.A"}).nominal.A == -2


def test_a_variable_that_unpacks_to_too_much_is_refused(path):
    append(path, {}, number(b"A", -1) + bytes(16))
    with pytest.raises(rl.ModelError, match="damaged"):
        rl.load(path)


def test_a_file_that_ends_between_two_variables_is_refused(path):
    scipy.io.savemat(path, {"A": A})
    path.write_bytes(path.read_bytes() + number(b"Ts", 0.1)[:5])
    with pytest.raises(rl.ModelError, match="cut short"):
        rl.load(path)
