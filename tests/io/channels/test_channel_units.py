"""Channel files whose numbers are not plain complex gains between the same nodes."""

import h5py
import numpy as np
import pytest
from doc_fixtures import gaussian
from io_samples import ends, write
from numpy.testing import assert_allclose

import crpa_model as crpa
from crpa_model.io import read_channels
from crpa_model.io.channels.matlab import read_variable

H = gaussian(3, 2)
AXES = "rx_ant tx_ant"
pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def load(tmp_path):
    def load(array, keys, session='from = "tx0", to = "rx0"'):
        np.save(tmp_path / "h.npy", array)
        text = f'version = 1\nsessions = [{{ {session} }}]\n[channels]\nfile = "h.npy"\n{keys}'
        return crpa.io.load_scenario(write(tmp_path / "s.toml", text))

    return load


def mbps(problem):
    return pytest.approx(crpa.solve(problem).rates[0] / 1e6, rel=3e-3)


def test_two_cells_are_not_two_nodes(load):
    array = np.full((1, 2, 1, 2, 1, 1, 4), 1e-7 + 0j)
    array[0, 0, :, 0] = array[0, 1, :, 1] = 1e-5
    with (
        pytest.warns(UserWarning, match="diagonal is 40 dB stronger|too weak") as caught,
        pytest.raises(crpa.InputError, match=r"unknown node 'tx0'.*separate = true"),
    ):
        load(array, 'axes = "sionna-ofdm"')
    assert "diagonal" in str(caught[0].message)
    problem = load(array, 'axes = "sionna-ofdm"\nseparate = true')
    assert (len(problem.network.nodes), len(ends(problem))) == (4, 4) and mbps(problem) == 94.0


def test_a_diagonal_is_mentioned_until_the_author_has_decided(load, tmp_path):
    array = 1e-5 * np.array([[0.1, 1], [1, 0.1]])
    with pytest.warns(UserWarning, match="diagonal is 20 dB weaker"):
        load(array, 'axes = "rx tx"', "from = 0, to = 1")
    assert len(ends(load(array, 'axes = "rx tx"\nseparate = false', "from = 0, to = 1"))) == 2
    assert "20 dB weaker" in repr(read_channels(tmp_path / "h.npy", "rx tx"))
    np.save(tmp_path / "h.npy", array[::-1])
    with pytest.warns(UserWarning, match="diagonal is 20 dB stronger"):
        read_channels(tmp_path / "h.npy", "rx tx")


def test_normalised_channels_get_a_warning(load, tmp_path):
    array = np.exp(1j * np.arange(4)).reshape(1, 1, 1, 1, 1, 1, 4)
    message = r'mean gain of 0 dB \(SNR 114 dB\) looks normalised.*unit = "snr"'
    with pytest.warns(UserWarning, match=message):
        load(array, 'axes = "sionna-ofdm"')
    assert mbps(load(array, 'axes = "sionna-ofdm"\nunit = "snr"')) == 20
    channels = read_channels(tmp_path / "h.npy", "sionna-ofdm")
    channels.network()
    with pytest.warns(UserWarning, match=message):
        channels.network(power=0.1, noise=4e-13)


def test_an_axis_of_real_and_imaginary_parts(load):
    array = np.stack([np.full((4, 8), 3), np.full((4, 8), 4)], -1).astype("f4")
    with pytest.raises(crpa.InputError, match=r"imaginary parts, name it re_im$"):
        load(array, 'axes = "rx_ant subcarrier"\nunit = "snr"')
    assert mbps(load(array, 'axes = "rx_ant subcarrier re_im"\nunit = "snr"')) == 133.2
    with pytest.raises(crpa.InputError, match="re_im must have length 2"):
        load(array, 'axes = "re_im subcarrier rx_ant"')


def test_parts_as_two_variables_or_two_fields(tmp_path):
    np.savez(file := tmp_path / "h.npz", H_re=H.real, H_im=H.imag, short=H.imag[:2])
    assert_allclose(read_channels(file, AXES, variable="H_re", imaginary="H_im").links[0][2], H)
    with pytest.warns(UserWarning, match="name the other as imaginary"):
        read_channels(file, AXES, variable="H_re")
    with pytest.raises(crpa.InputError, match="differ in shape"):
        read_channels(file, AXES, variable="H_re", imaginary="short")
    np.save(tmp_path / "h.npy", np.rec.fromarrays([H.imag, H.real], names="Im,Re"))
    assert_allclose(read_channels(tmp_path / "h.npy", AXES).links[0][2], H)


@pytest.mark.parametrize(
    ("scale", "entries"),
    [
        ("db", [[0, -100], [-80, -np.inf]]),
        ("loss-db", [[0, 100], [80, np.nan]]),
        ("power", [[0, 1e-10], [1e-8, 0]]),
    ],
)
def test_gains_in_other_scales(load, scale, entries):
    problem = load(np.array(entries), f'axes = "rx tx"\nscale = "{scale}"', "from = 0, to = 1")
    assert_allclose([link.channel.item() for link in problem.network.links], [1e-4, 1e-5])


@pytest.mark.parametrize(
    ("entry", "keys", "message"),
    [(-80, "", 'scale = "db"'), (80, "", '"loss-db"'), (80, 'scale = "db"', '"loss-db"')],
)
def test_decibels_in_the_wrong_scale_get_a_warning(load, entry, keys, message):
    with pytest.warns(UserWarning, match=message):
        load(np.full((1, 1), entry), f'axes = "{AXES}"\n{keys}')


def test_hdf5(tmp_path):
    with h5py.File(file := tmp_path / "h.h5", "w") as out:
        out["run.1/H"], out["pairs"] = H, np.rec.fromarrays([H.real, H.imag], names="real,imag")
        out["elsewhere"] = h5py.ExternalLink("other.h5", "/H")
    assert_allclose(read_channels(file, AXES, variable="/run.1/H").links[0][2], H)
    assert_allclose(read_variable(str(file), "pairs"), H)
    with pytest.raises(crpa.InputError, match=r"the file has: pairs, run.1/H$"):
        read_variable(str(file))
