import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from mat_files import VERSIONS, A, B, C, assert_matrices, cell, save_hdf5, save_mat

import robust_lmi as rl
from robust_lmi._io.mat import layout as mat_layout
from robust_lmi._io.mat import variables as mat_file


@pytest.fixture
def path(tmp_path):
    return tmp_path / "plant.mat"


@pytest.fixture(params=VERSIONS)
def load(request, path):
    def load(content, **options):
        save_mat(path, content, request.param)
        return rl.load(path, **options)

    return load


@pytest.mark.parametrize(
    "content",
    [
        {"A": A, "B": B, "C": C, "D": np.zeros((0, 0)), "other": np.ones((3, 4)), "c": 0.1},
        {"A": scipy.sparse.csc_array(A), "B": B.astype("uint8"), "C": C.astype("int16"), "D": 0},
        {"E": np.diag([2, 1e-12]), "A": np.diag([2, 1e-12]) @ A, "B": 1e-12 * B, "C": C},
        {"sys": {"a": A, "b": B, "c": C, "Ts": 0}},
        {"sys": cell(A, B, C)},
    ],
)
def test_a_system_is_found(load, content):
    system = load(content)
    assert_matrices(system.nominal)
    assert (system.dt, system.parameters) == (0, ())


@pytest.mark.parametrize(
    "content",
    [
        {"A": np.dstack([2 * A, A]), "B": B, "C": C},
        {"A": cell(2 * A, A), "B": cell(3 * B, B), "C": C},
        {"S10": cell(A, B, C), "S9": cell(2 * A, B, C)},
        {"P": cell({"A": 2 * A, "B": B, "C": C}, {"A": A, "B": B, "C": C})},
    ],
)
def test_vertices_are_found(load, content):
    system = load(content | {"Ts": 0.5})
    assert_matrices(system.at(weights=[0, 1]))
    np.testing.assert_allclose(system.nominal.A, 1.5 * A)
    assert system.dt == 0.5


def test_the_time_base_and_transfer_functions(load):
    assert load({"A": A, "E": 2e11}, variables={"E": ""}).dt == 0
    assert load({"A": A, "Ts": -1}).dt is True
    assert load({"A": A, "Ts": 0.1}, dt=0).dt == 0
    np.testing.assert_array_equal(load({"num": [[1]], "den": [[1, 3, 2]]}).nominal.A, A)


def test_variables_say_which_is_which(load):
    content = {"FOM": {"Af": A, "Bf": B, "Cf": C}, "V": np.dstack([2 * A, A])}
    with pytest.raises(rl.ModelError, match=r"FOM.Af \(2x2\).*variables="):
        load(content)
    names = {"A": "FOM.Af", "B": "FOM.Bf", "C": "FOM.Cf"}
    assert_matrices(load(content, variables=names).nominal)
    assert_matrices(load(content, variables=names | {"A": "V(:,:,1),FOM.Af"}).at(weights=[0, 1]))
    with pytest.raises(rl.ModelError, match="did you mean 'FOM.Af'"):
        load(content, variables={"A": "FOM.af"})
    two = {"plant": {"A": A, "B": B, "C": C}, "observer": {"A": 2 * A}}
    with pytest.raises(rl.ModelError, match="several systems"):
        load(two)
    assert_matrices(load(two, variables={"system": "plant"}).nominal)


def test_a_sample_time_or_an_E_is_never_passed_over(load, path):
    content = {"Ad": A, "Ts": 0.1, "E": 2 * np.eye(2)}
    with pytest.raises(rl.ModelError, match="also holds E"):
        load(content, variables={"A": "Ad"}, dt=0)
    with pytest.raises(rl.ModelError, match="also holds Ts"):
        load(content, variables={"A": "Ad", "E": ""})
    model = path.with_name("model.toml")
    text = '[parameters]\nA0 = { nominal = { file = "plant.mat", variable = "Ad" }, percent = 5 }\n'
    text += '[system]\nA = "A0"\n'
    for mend in ["dt = 0.1\n", 'E = { file = "plant.mat", variable = "E" }\n']:
        model.write_text(text)
        with pytest.raises(rl.ModelError, match="plant.mat also holds"):
            rl.load(model)
        text += mend
    model.write_text(text)
    np.testing.assert_allclose(rl.load(model).nominal.A, A / 2)
    assert len(rl.load(model).parameters) == 3


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ({"A": A, "E": np.diag([1.0, 0])}, "E is singular.*eliminate"),
        ({"A": A, "E": B}, "E has shape"),
        ({"A": A + 1j}, "complex"),
        ({"A": A * np.nan}, "NaN"),
        ({"A": cell(A, A, A), "B": cell(B, B)}, "B has 2 vertices"),
        ({"A": cell(A, A), "E": cell(A, 2 * A)}, "different E"),
        ({"x": cell(A, A, A)}, "say which"),
        ({"A": scipy.sparse.eye_array(5000, format="csc")}, "past the limit"),
    ],
)
def test_what_cannot_be_read_is_refused(load, content, message):
    with pytest.raises(rl.ModelError, match=message):
        load(content)


def test_a_matlab_object_is_refused_with_the_mend(path):
    fields = np.array([[(A,)]], dtype=[("a", object)])
    scipy.io.savemat(path, {"G": scipy.io.matlab.MatlabObject(fields, "ss")})
    with pytest.raises(rl.ModelError, match="G is a MATLAB object of class ss.*ssdata"):
        rl.load(path)
    save_hdf5(path, {"G": A}, lambda file: file["G"].attrs.create("MATLAB_class", np.bytes_("ss")))
    with pytest.raises(rl.ModelError, match="G is a MATLAB object of class ss.*ssdata"):
        rl.load(path)


def test_a_damaged_file_is_refused(load, path):
    load({"A": A, "B": B})
    for data in (path.read_bytes()[:-20], b"# Created by Octave\n" * 20):
        path.write_bytes(data)
        with pytest.raises(rl.ModelError, match="not a MAT-file, or it is damaged"):
            rl.load(path)


def test_random_damage_never_crashes_the_reader(path):
    content = {"A": scipy.sparse.csc_array(A), "B": cell(B, B), "s": {"x": C}, "note": "text"}
    scipy.io.savemat(path, content)
    data, rng, refused = np.fromfile(path, "u1"), np.random.default_rng(0), 0
    for _ in range(400):
        damaged = data.copy()
        damaged[rng.integers(128, len(data), 2)] = rng.integers(256, size=2)
        damaged.tofile(path)
        try:
            rl.load(path)
        except rl.ModelError:
            refused += 1
    assert refused > 200


def test_struct_arrays_and_version_4(path):
    scipy.io.savemat(path, {"P": np.array([(2 * A, B, C), (A, B, C)], [(n, "O") for n in "ABC"])})
    assert_matrices(rl.load(path).at(weights=[0, 1]))
    scipy.io.savemat(path, {"A": scipy.sparse.csc_array(A), "B": B, "C": C}, format="4")
    assert_matrices(rl.load(path).nominal)


def test_compressed_content_counts_towards_the_limit(load, monkeypatch):
    monkeypatch.setattr(mat_layout, "MAX_DATA_BYTES", 100_000)
    monkeypatch.setattr(mat_file, "MAX_DATA_BYTES", 100_000)
    with pytest.raises(rl.LimitError):
        load({"A": np.zeros((200, 200))})


def test_other_files_are_not_read_through_links(path):
    save_hdf5(path.with_name("other.mat"), {"A": A})
    save_hdf5(path, {}, lambda file: file.update(A=h5py.ExternalLink("other.mat", "/A")))
    with pytest.raises(rl.ModelError, match="links to other data"):
        rl.load(path)
