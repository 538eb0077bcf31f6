import json
import math
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest

import robust_lmi as rl

EXAMPLES = sorted((Path(__file__).parents[2] / "examples").glob("*.toml"))
SPRING = """# Dämpfer – ±20 %
[parameters]
m = { nominal = 1.0, percent = 20 }
k = { bounds = [0.5, 2.0], rate = 0.1 }

[system]
A = "[0 1; –k/m -0.1/m]"
B = [[0], ["1/m"]]
dt = 0
"""


@pytest.fixture
def load(tmp_path):
    def load(content, name="model.toml"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return rl.load(tmp_path / name)

    return load


def assert_is_spring(system):
    member = system.at(m=0.8, k=2)
    np.testing.assert_allclose(np.c_[member.A, member.B], [[0, 1, 0], [-2.5, -0.125, 1.25]])
    ranges = {s.name: (s.low, s.high, s.rate) for s in system._space.elements}
    assert ranges == {"m": (0.8, 1.2, 0), "k": (0.5, 2, 0.1)}


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_any_encoding_and_line_end_gives_the_same_model(load, encoding, end):
    assert_is_spring(load(SPRING.replace("\n", end).encode(encoding)))


def test_json_has_the_same_tables(load):
    assert_is_spring(load(json.dumps(tomllib.loads(SPRING), sort_keys=True), "model.json"))


def test_greek_names_and_pasted_signs_need_no_quotes(load):
    system = load('[parameters]\nω₀ =\u00a0{ bounds = [−3, −1] }\n[system]\nA = "ω₀"')
    assert system.at(**{"ω₀": -3}).A == -3


def test_letters_from_an_unknown_code_page_are_flagged(load):
    with pytest.warns(UserWarning, match="save it as UTF-8"):
        system = load('[parameters]\nω = {bounds = [1, 3]}\n[system]\nA = "-ω"'.encode("cp1253"))
    assert system.nominal.A == -2


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_the_examples_load(path):
    assert rl.load(path).parameters


def test_every_kind_of_uncertainty(load):
    system = load("""
        [parameters]
        A1 = "A0 + [0; g]*delta + spread"
        A0 = { lower = "[0 1; -3 -1]", upper = [[0, 1], [-1, -1]], rate = "inf" }
        spread = { nominal = "[0 0; 0 -2]", percent = "10%" }
        delta = { shape = [1, 2], bound = "g/4", rate = inf }
        p = { nominal = "g", plusminus = [1, 2] }
        g = 2
        [system]
        A = "A1"
        B = [0, "p"]
        dt = true
        region = "ball"
    """)
    elements = {element.name: element for element in system._space.elements}
    assert (system.dt, system.region) == (True, "ball")
    assert (elements["delta"].bound, elements["delta"].rate) == (0.5, math.inf)
    assert (elements["p"].low, elements["p"].high) == (1, 4)
    assert (elements["spread[1,1]"].low, elements["A0[1,0]"].rate) == (-2.2, math.inf)
    member = system.at(delta=[[0.5, 0]], **{"A0[1,0]": -3})
    np.testing.assert_allclose(np.c_[member.A, member.B], [[0, 1, 0], [-2, -3, 2]])


def test_vertices_share_what_the_system_table_gives(load):
    system = load("[system]\nB = 3\ndt = 0.1\nrate = inf\n[[vertices]]\nA = 1\n[[vertices]]\nA = 2")
    member = system.at(weights=[0, 1])
    assert (member.A, member.B, member.dt) == (2, 3, 0.1)
    assert system._space.time_varying


def test_an_uncertain_mass_matrix_is_inverted(load):
    text = SPRING.replace("/m", "") + 'E = "diag([1 m])"'
    assert_is_spring(load(text))


def test_a_controller_closes_the_loop(load):
    plant = load(SPRING)
    closed = load(SPRING + "[controller]\nK = [[2.0, 1.0]]")
    np.testing.assert_array_equal(closed.nominal.A, plant.feedback([[2, 1]]).nominal.A)
    lag = load(SPRING + 'C = [1, 0]\n[controller]\nnum = 3\nden = "[1 2]"')
    np.testing.assert_allclose(np.poly(lag.nominal.A), [1, 2.1, 1.45, 5.5])
    digital = load(SPRING + "[controller]\nK = [2, 1]\nperiod = [0.1, 0.2]")
    assert digital.period == (0.1, 0.2)
    np.testing.assert_array_equal(digital.nominal.A, rl.sampled_data(plant, [2, 1], 0.2).nominal.A)
    dynamic = "[controller]\nA = 0.5\nB = [1, 0]\nC = 1\nperiod = 0.1\ndt = true"
    assert load(SPRING + dynamic).nstates == 3


@pytest.mark.parametrize("period", ["", "period = 0.1"])
def test_the_region_binds_the_controllers_parameters_too(load, period):
    text = SPRING.replace("[system]", "p = {bounds = [1, 2]}\nq = {bounds = [1, 2]}\n[system]")
    loop = load(f'{text}region = "diamond"\n[controller]\nK = "[p q]"\n{period}')
    assert (loop._space.region, len(loop.parameters)) == ("diamond", 4)


def test_an_unused_parameter_is_flagged(load):
    with pytest.warns(UserWarning, match="'k' is declared but never used"):
        load(SPRING.replace("–k", "-1"))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[system]", "[sytem]", "did you mean 'system'"),
        ("percent", "precent", "parameters.m: unknown key 'precent'; did you mean 'percent'"),
        ("dt = 0", "Dt = 1", "system: unknown key 'Dt'; did you mean 'dt'"),
        ("dt = 0", "rate = inf", "system: unknown key 'rate'"),
        ("dt = 0", 'region = "bal"', "did you mean 'ball'"),
        ("dt = 0", "den = [1, 2]", "either A"),
        ("dt = 0", "dt = 0,1", "line 9"),
        ("dt = 0", "dt = 1979-05-27", "dt: .* is not a number"),
        ("dt = 0", "E = [[1, 1], [1, 1]]", "E is singular"),
        ('"1/m"', '"1/M"', "system.B: row 2, entry 1: unknown name 'M'.*did you mean 'm'"),
        ('"1/m"', "true", "True is not a number"),
        ('"1/m"', "nan", "NaN"),
        ('["1/m"]', "[]", "row 2 is empty"),
        ('["1/m"]', "1", "mixes rows and entries"),
        ('"1/m"', "{ lower = 1, upper = 2 }", r"under \[parameters\]"),
        ("[0.5, 2.0]", "[2.0, 0.5]", "parameters.k: .*reversed"),
        ("[0.5, 2.0]", '["m", 2]', "bounds: this cannot be uncertain"),
        ("[0.5, 2.0]", '["k", 2]', "defined by itself"),
        ("m = {", '"m 2" = {', "cannot be used in an expression"),
        ("dt = 0", "[controller]\nperiod = 1", "either a gain K"),
        ("dt = 0", "[controller]\nK = [1, 2, 3]", "controller: K has shape"),
        ("dt = 0", "[controller]\nnum = 1\nden = [1, 1]\nperiod = 1", "dt = true"),
        ("dt = 0", "[[vertices]]\nA = 1", "vertex 1: A is also given"),
    ],
)
def test_a_fault_is_named_with_its_place(load, old, new, message):
    with pytest.raises(rl.ModelError, match=f"model.toml: .*{message}"):
        load(SPRING.replace(old, new))


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.toml", b"", "empty"),
        ("a.toml", b"PK\x03\x04\0\0", "not a text file"),
        ("a.toml", b"# nothing", "no model"),
        ("a.toml", b"A = 1", r"under \[system\]"),
        ("a.json", b'{"system": {"A": 1, "A": -1}}', "given twice"),
        ("a.json", b'{"system": {"A": 1,}}', "line 1"),
        ("a.json", b"[[1]]", "expected a table"),
        ("a.csv", b"1,2", "one matrix, not a model"),
    ],
)
def test_a_file_that_is_no_model_is_refused(load, name, content, message):
    with pytest.raises(rl.ModelError, match=message):
        load(content, name)


def test_a_missing_file_or_a_folder_is_refused(load, tmp_path):
    load(SPRING)
    with pytest.raises(rl.ModelError, match="did you mean 'model.toml'"):
        rl.load(tmp_path / "modle.toml")
    with pytest.raises(rl.ModelError, match="folder"):
        rl.load(tmp_path)
    with pytest.raises(rl.ModelError, match="for MAT-files"):
        rl.load(tmp_path / "model.toml", dt=0.1)


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.toml", "#" * 8_000_001),
        ("a.toml", "x = " + "[" * 5000),
        ("a.toml", "x" + ".x" * 50_000 + " = 1"),
        ("a.json", "[" * 100_000),
        ("a.toml", '[system]\nnum = 1\nden = "ones(1, 100000)"'),
        ("a.toml", '[system]\nA = 1\nB = "ones(1, 100000)"\nC = "ones(100000, 1)"'),
        ("a.toml", '[[vertices]]\nA = "eye(500)"\n' * 100),
        (
            "a.toml",
            "[system]\nA = 1\n[parameters]\n" + "".join(f'p{i} = "p{i + 1}"\n' for i in range(500)),
        ),
    ],
    ids=range(8),
)
def test_a_file_past_a_limit_is_refused(load, name, content):
    with pytest.raises(rl.LimitError):
        load(content, name)


@pytest.fixture
def from_csv(load, tmp_path):
    def from_csv(text, option=""):
        (tmp_path / "m.csv").write_text(text, encoding="utf-8-sig")
        return load(f'[system]\nA = "eye(2)"\nB = {{ file = "m.csv"{option} }}').nominal.B

    return from_csv


@pytest.mark.parametrize(
    "text",
    [
        "0,1.5\n-1234.5,-0.25\n",
        "0, 1.5,\r\n\r\n−1234.5, -2.5E-01,\r\n,,\r\n",
        "0;1,5\n-1234,5;-0,25",
        "sep=;\n0;1,5\n-1.234,5;-0,25",
        '"0","1,5"\n"-1234,5","-0,25"',
        '0,1.5\n"-1,234.5",-0.25',
        "0\t1,5\n-1234,5\t-0,25",
        "# from savetxt\n  0   1.5e+00\n -1234.5  -0.25",
        "Input matrix; rev 2\nu1,u2\n0,1.5\n-1234.5,-0.25",
        ",u1,u2\nx1,0,1.5\nx2,-1234.5,-0.25",
        ",0,1\n0,0,1.5\n1,-1234.5,-0.25",
    ],
)
def test_csv_as_people_save_it(from_csv, text):
    np.testing.assert_array_equal(from_csv(text), [[0, 1.5], [-1234.5, -0.25]])


@pytest.mark.parametrize(
    ("text", "point", "comma"),
    [
        ("0,5\n1,5", [[0, 5], [1, 5]], [[0.5], [1.5]]),
        ("1.234;1\n2;3", [[1.234, 1], [2, 3]], [[1234, 1], [2, 3]]),
    ],
)
def test_ambiguous_csv_needs_its_decimal_mark(from_csv, text, point, comma):
    with pytest.raises(rl.ModelError, match="line .*say which with decimal"):
        from_csv(text)
    np.testing.assert_array_equal(from_csv(text, ', decimal = "."'), point)
    np.testing.assert_array_equal(from_csv(text, ', decimal = ","'), comma)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1.0,2\n3.0,", "line 2, column 2: the entry is empty"),
        ("1.0,2,3\n3.0,4", "line 2 has 2 entries"),
        ("NaN,NaN\n1.0,2\n3.0,4", "line 1, column 1"),
        ("#REF!,1\n1.0,2\n3.0,4", "line 1, column 1"),
        ("1.5;2\n3,5;4", "line 2, column 1"),
        ("a,b", "no numbers"),
        ("u1,u2\n1.0,\n3.0,", "line 2, column 2: the entry is empty"),
        ("u2,u1\n1.0,2\n3.0,4", "out of order"),
    ],
)
def test_bad_csv_is_refused_with_its_line(from_csv, text, message):
    with pytest.raises(rl.ModelError, match=f"system.B: m.csv: .*{message}"):
        from_csv(text)


COLUMN, SQUARE = [[0], [0.5]], [[0, 1.5], [1, 2]]


@pytest.mark.parametrize(
    ("text", "matrix"),
    [
        ('"","V1"\n"1",0\n"2",0.5', COLUMN),  # R's write.csv
        ('"";"V1"\n"1";0\n"2";0,5', COLUMN),  # write.csv2
        ('"V1"\n"1" 0\n"2" 0.5', COLUMN),  # write.table
        ('"1",0\n"2",0.5', COLUMN),
        ('"","1"\n"1",0\n"2",0.5', COLUMN),
        (",u\n1,0\n2,0.5", COLUMN),
        ("Input matrix,\n,u\n10,0\n20,0.5", COLUMN),
        ("\tu\n1\t0\n2\t0.5", COLUMN),
        (",,u,\n,1,0,\n,2,0.5,", COLUMN),
        (",u\n1st,0\n2nd,0.5", COLUMN),
        (",0\n5,0.0\n7,0.5", COLUMN),  # pandas
        ("Unnamed: 0,u\n0,0.0\n1,0.5", COLUMN),
        ("index,0\n0,0.0\n1,0.5", COLUMN),
        ("Row,u\n1,0\n2,0.5", COLUMN),  # MATLAB's writetable
        (",u\n-,[N]\n1,0\n2,0.5", COLUMN),
        ("Row,u\nunit,N\n1,0\n2,0.5", COLUMN),
        ("#,u\n1,0\n2,0.5", COLUMN),
        ("V1,V2\n1,0,1.5\n2,1,2", SQUARE),
        ("   u1  u2\n0   0 1.5\n1   1   2", SQUARE),
        (",1,2\n1,0,1.5\n2,1,2", SQUARE),
        (",1,2\nx1,0,1.5\nx2,1,2", SQUARE),
        ('"1","2"\n0,1.5\n1,2', SQUARE),
        # These have no row names, although their first column counts.
        ("0,1.5\n1,2", SQUARE),
        ('"0","1.5"\n"1","2"', SQUARE),
        ("Var1,Var2\n0,1.5\n1,2", SQUARE),
        ("force,torque\n0,1.5\n1,2", SQUARE),
        ("Input matrix\n0,1.5\n1,2", SQUARE),
        (",u1,u2\n,0,1.5\n,1,2", SQUARE),
        ("position,0,1\nspeed,2,3", [[0, 1], [2, 3]]),
    ],
)
def test_row_names_and_headers_may_be_numbers(from_csv, text, matrix):
    np.testing.assert_array_equal(from_csv(text), matrix)


@pytest.mark.parametrize(
    ("text", "with_names", "without"),
    [
        ("u\n1,0\n2,0.5", COLUMN, [[1, 0], [2, 0.5]]),
        ("id,u\n1,0\n2,0.5", COLUMN, [[1, 0], [2, 0.5]]),
        (",u\n0.1,0\n0.2,0.5", COLUMN, [[0.1, 0], [0.2, 0.5]]),
        ("0,0.0\n1,0.5", COLUMN, [[0, 0], [1, 0.5]]),
        ("k,u1,u2\n1,0,1.5\n2,1,2", SQUARE, [[1, 0, 1.5], [2, 1, 2]]),
    ],
)
def test_a_column_that_may_be_row_names_is_refused_until_told(from_csv, text, with_names, without):
    with pytest.raises(rl.ModelError, match="say which with row_names = true"):
        from_csv(text)
    np.testing.assert_array_equal(from_csv(text, ", row_names = true"), with_names)
    np.testing.assert_array_equal(from_csv(text, ", row_names = false"), without)


@pytest.mark.parametrize(
    ("text", "option"),
    [
        (",10,20\n1,0,1.5\n2,1,2", ""),
        ("state,1,2\nx1,0,1.5\nx2,1,2", ""),
        ("0 1\n0 0 1.5\n1 1 2", ", row_names = true"),
    ],
)
def test_a_line_that_may_be_a_header_is_refused_until_told(from_csv, text, option):
    with pytest.raises(rl.ModelError, match="line 1.*header = true"):
        from_csv(text)
    np.testing.assert_array_equal(from_csv(text, ", header = true" + option), SQUARE)


def test_a_title_is_no_header_of_a_square_state_matrix(load, tmp_path):
    (tmp_path / "m.csv").write_text("A\n0,1.5\n1,2")
    assert load('[system]\nA = { file = "m.csv" }').nominal.A.tolist() == SQUARE


def test_a_counting_line_is_in_doubt_only_where_the_size_cannot_tell(load, tmp_path):
    (tmp_path / "m.csv").write_text("0,1\n-2.0,-3.0")
    text = '[parameters]\nM = { file = "m.csv" }\n[system]\nA = "M"\n'
    assert load(text).nominal.A.tolist() == [[0, 1], [-2, -3]]
    with pytest.raises(rl.ModelError, match="system.C: m.csv: line 1 may be a header"):
        load(text + 'C = "M"')
    with pytest.raises(rl.ModelError, match="B has shape.*m.csv: line 1 may be a header"):
        load('[system]\nA = -1\nB = { file = "m.csv" }')
    for header, rows in [("true", [[-2, -3]]), ("false", [[0, 1], [-2, -3]])]:
        assert load(f'{text}C = {{ file = "m.csv", header = {header} }}').nominal.C.tolist() == rows


@pytest.mark.parametrize(
    ("text", "option", "message"),
    [
        (",u\n2,0\n1,0.5", "", "out of order"),
        (",,u\na,1,0\na,2,0.5", "", "row names; remove"),
        (",,u\n1,1,0\n1,2,0.5", "", "row names; remove"),
        (",1.5\n1,2", "", "line 1, column 1: the entry is empty"),
        ("0\n1", ', header = "yes"', "true or false"),
    ],
)
def test_labels_that_cannot_be_placed_are_refused(from_csv, text, option, message):
    with pytest.raises(rl.ModelError, match=message):
        from_csv(text, option)


@pytest.mark.parametrize("name", ["A.csv", "b.csv", "new.csv", "t.mat", "users.csv", "Users.csv"])
def test_a_backslash_in_a_path_is_named_as_the_cause(load, tmp_path, name):
    for text, file in [
        ('[system]\nA = { file = "data\\%s" }', "m.toml"),
        ('{"system": {"A": {"file": "data\\%s"}}}', "m.json"),
    ]:
        with pytest.raises(rl.ModelError, match="backslash.*write a path with /"):
            load(text % name, file)
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "new.csv").write_text("-3")
    assert load("[system]\nA = { file = 'data\\new.csv' }").nominal.A == -3


@pytest.mark.parametrize("text", ["'M\\K'", '"M\\K"', '"M\\b"'])
def test_left_division_is_refused_with_the_mend(load, text):
    with pytest.raises(rl.ModelError, match=r"write inv\(M\)"):
        load(f'[parameters]\nM = "[2 0; 0 1]"\nK = "M"\n[system]\nA = {text}')


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('A = 1\nB = "ones(1, 2001)"', "2,001 inputs"),
        (f"A = 1\nB = {[1] * 2001}", "2,001 inputs"),
        ('A = 1\nC = "ones(2001, 1)"', "2,001 outputs"),
        ('num = 1\nden = "ones(1, 2002)"', "2,001 states"),
    ],
    ids=range(4),
)
def test_the_dimension_that_is_past_the_limit_is_named(load, text, message):
    with pytest.raises(rl.LimitError, match=f"{message}, past the limit of 2,000"):
        load(f"[system]\n{text}")


def test_a_saved_file_that_is_cut_short_is_called_so(load, tmp_path):
    rl.save([rl.uss([[-1e-30]]), True, None, "ω"], tmp_path / "whole.json")
    whole = (tmp_path / "whole.json").read_bytes().rstrip()
    for data in [*(whole[:size] for size in range(1, len(whole))), whole[:99] + bytes(99)]:
        with pytest.raises(rl.ModelError, match="cut short"):
            load(data, "part.json")


def test_the_readers_libraries_are_imported_only_when_needed():
    heavy = "{'scipy.io', 'h5py', 'matplotlib'}"
    code = f"import sys, robust_lmi, robust_lmi.plot; print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
