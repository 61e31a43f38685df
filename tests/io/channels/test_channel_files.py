import numpy as np
import pytest
from doc_fixtures import gaussian
from io_samples import save_v73, write
from scipy.io import savemat

from crpa_model import InputError
from crpa_model.io import read_channels
from crpa_model.io.channels.matlab import read_variable

H = gaussian(3, 3, 2, 4)
AXES = "rx tx rx_ant tx_ant"


def save_v5(path, **variables):
    savemat(path, variables, do_compression=True)
    return path


@pytest.fixture
def read(tmp_path):
    def save_and_read(array, axes=AXES, **options):
        np.save(tmp_path / "h.npy", array)
        return read_channels(tmp_path / "h.npy", axes, **options)

    return save_and_read


def matrices(channels):
    return {(tx, rx): matrix for tx, rx, matrix in channels.links}


@pytest.mark.parametrize(
    ("axes", "shape", "pair", "matrix"),
    [
        ("Sionna", (3, 2, 3, 4, 1, 5), (0, 1), lambda a: a[1, :, 0, :, 0, 3]),
        ("deepmimo", (3, 2, 4, 5), ("tx0", "rx2"), lambda a: a[2, :, :, 3]),
        ("quadriga", (2, 4, 5, 1), ("tx0", "rx0"), lambda a: a[:, :, 3, 0]),
        ("matlab-csi", (4, 2, 5), ("tx0", "rx0"), lambda a: a[:, :, 3].T),
        (["subcarrier", "tx_ant", "rx"], (5, 4, 2), ("tx0", "rx1"), lambda a: a[3, None, :, 1]),
        ("tx, rx, subcarrier", (2, 3, 5), ("tx1", "rx2"), lambda a: a[1, 2, 3, None, None]),
    ],
)
def test_axes_by_preset_and_by_name(read, axes, shape, pair, matrix):
    array = gaussian(*shape)
    found = read(array, axes, subcarrier=3, total_subcarriers=1)
    assert np.array_equal(matrices(found)[pair], matrix(array))


def test_path_gains_are_summed(read):
    gains = gaussian(6, 3, 4, 2)
    assert read(gains, "matlab", snapshot=5).links[0][2] == pytest.approx(gains[5].sum(axis=0).T)


def test_what_is_no_link_is_counted(read):
    array = (H * 1e-25).astype(np.complex64)  # its square is zero in single precision
    array[1, 0], array[2, 0] = 0, array[2, 0] * 1e-3
    channels = read(array, floor_db=-530)
    assert list(matrices(channels)) == [(1, 0), (1, 2), (2, 0), (2, 1)]
    assert channels.left_out == {"from a node to itself": 3, "zero": 1, "below the floor": 1}
    network = channels.network(power=0.1, bandwidth=2e7, noise=1e-13)
    assert (list(network.nodes), network.links[0].noise) == ([0, 1, 2], 1e-13)
    assert len(read(H, separate=True).links) == 9


def test_a_list_of_links(read):
    channels = read(H[0, :2], "link rx_ant tx_ant", ends=[("a", "b"), ("b", "c")])
    assert channels.nodes == ("a", "b", "c")
    assert np.array_equal(matrices(channels)["b", "c"], H[0, 1])


@pytest.mark.parametrize(
    ("array", "options", "message"),
    [
        (H, {"axes": "siona"}, "did you mean 'sionna'"),
        (H, {"axes": "rx rx rx_ant tx_ant"}, "each axis once"),
        (H, {"axes": "sionna"}, r"shape \(3, 3, 2, 4\) does not fit"),
        (H, {"axes": "quadriga"}, "4 snapshots; set snapshot.*fits deepmimo"),
        (H, {"axes": "deepmimo", "subcarrier": 4}, "subcarrier must .* 0 to 3"),
        (H, {"subcarrier": 1}, "no subcarrier axis"),
        (H, {"axes": "{tx} deepmimo"}, "no cell array"),
        (H[0], {"axes": "link rx_ant tx_ant", "ends": [(0, 1)]}, "3 matrices need as many"),
        (H * [1, 1, np.nan, 1], {}, "h.npy: the matrix tx 0, rx 1 has a NaN"),
        (H * 0, {}, "no link is left"),
        (np.array([print]), {}, "without pickle"),
    ],
)
def test_mistakes(read, array, options, message):
    with pytest.raises(InputError, match=message):
        read(array, **options)


def test_an_archive_of_several_needs_the_variable(tmp_path):
    np.savez_compressed(tmp_path / "h.npz", H=H, other=[1])
    assert len(read_channels(tmp_path / "h.npz", AXES, variable="H").links) == 6
    with pytest.raises(InputError, match="the file has: H, other"):
        read_channels(tmp_path / "h.npz", AXES)
    with pytest.raises(InputError, match="cut short"):
        read_channels(write(tmp_path / "cut.npz", (tmp_path / "h.npz").read_bytes()[:300]), AXES)


@pytest.mark.parametrize("save", [save_v5, save_v73])
class TestMatlab:
    def test_cells_of_different_sizes(self, tmp_path, save):
        cells = np.empty((2, 2), dtype=object)
        cells[0, 0] = cells[1, 1] = np.zeros((0, 0))
        cells[1, 0], cells[0, 1] = gaussian(3, 2), gaussian(2, 3)
        channels = read_channels(save(tmp_path / "h.mat", H=cells), "{rx tx} quadriga")
        assert list(matrices(channels)) == [(0, 1), (1, 0)]
        assert np.array_equal(matrices(channels)[0, 1], cells[1, 0])

    def test_a_field_of_a_struct(self, tmp_path, save):
        path = str(save(tmp_path / "h.mat", run={"H": H}, other=H))
        assert np.array_equal(read_variable(path, "run.H"), H)
        with pytest.raises(InputError, match=r"add one of \.H"):
            read_variable(path, "run")
        with pytest.raises(InputError, match="name the variable"):
            read_variable(path)


def test_the_matlab_reader_hands_its_message_back(tmp_path):
    with pytest.raises(InputError, match=r"h.mat: the variable must hold numbers"):
        read_channels(save_v5(tmp_path / "h.mat", H="text"), AXES)


def test_a_file_that_crashes_scipy_is_only_an_error(tmp_path):
    savemat(tmp_path / "h.mat", {"H": np.ones((2, 2))})
    data = bytearray((tmp_path / "h.mat").read_bytes())
    data[176] = 8  # the numbers' type, to a code that is not in use
    with pytest.raises(InputError, match="not a readable MATLAB file"):
        read_channels(write(tmp_path / "h.mat", data), "rx_ant tx_ant")
