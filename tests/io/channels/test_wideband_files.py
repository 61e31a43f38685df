"""Subcarriers in channel files, each tool's own habits, and MATLAB's other kinds of variable."""

import struct

import h5py
import numpy as np
import pytest
from helpers import gaussian
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.io import savemat

import crpa_model as crpa

H = gaussian(0, 12, 3, 2)  # subcarrier, rx, tx


def read(tmp_path, array, axes, **options):
    np.save(tmp_path / "h.npy", array)
    return crpa.io.read_channels(tmp_path / "h.npy", axes, **options)


def test_subcarriers_are_kept_thinned_or_picked(tmp_path):
    array = H.transpose(1, 2, 0)[None, :, None, :, None]
    for options, wanted in (({}, H), ({"subcarriers": 3}, H[2::4]), ({"subcarrier": 5}, H[5])):
        assert np.array_equal(read(tmp_path, array, "sionna", **options).links[0][2], wanted)
    batches = np.stack([0 * array, array])
    assert np.array_equal(read(tmp_path, batches, "sionna-ofdm", batch=1).links[0][2], H)
    with pytest.raises(crpa.InputError, match="there are 2 batches; set batch"):
        read(tmp_path, batches, "sionna-ofdm")
    with pytest.raises(crpa.InputError, match="not both"):
        read(tmp_path, array, "sionna", subcarrier=1, subcarriers=2)


def test_cells_may_be_subcarriers(tmp_path):
    cells = np.empty(12, object)
    cells[:] = list(H)
    savemat(tmp_path / "h.mat", {"H": cells})
    found = crpa.io.read_channels(tmp_path / "h.mat", "{subcarrier} rx_ant tx_ant")
    assert np.array_equal(found.links[0][2], H)


def test_paths_are_summed_and_not_taken_for_another_axis(tmp_path):
    cir, coeff = H.transpose(1, 2, 0)[None, :, None, :, :, None], H.transpose(1, 2, 0)[..., None]
    assert_allclose(read(tmp_path, cir, "sionna-cir").links[0][2], H.sum(axis=0))
    assert_allclose(read(tmp_path, coeff, "quadriga-coeff").links[0][2], H.sum(axis=0))
    with pytest.raises(crpa.InputError, match=r"12 snapshots.*also fits sionna-cir"):
        read(tmp_path, cir, "sionna")
    assert "quadriga-coeff" in repr(read(tmp_path, coeff, "quadriga"))


def test_deepmimo_gets_back_the_power_that_it_divided(tmp_path):
    array = H.transpose(1, 2, 0)[None]
    with pytest.warns(UserWarning, match="default of 512"):
        found = read(tmp_path, array / 512**0.5, "deepmimo", floor_db=-10)
    assert_allclose(found.links[0][2], H)
    assert_allclose(read(tmp_path, array / 8, "deepmimo", total_subcarriers=64).links[0][2], H)
    (tmp_path / "s.toml").write_text(
        'version = 1\nsessions = [{ from = "tx0", to = "rx0" }]\n[channels]\nfile = "h.npy"\n'
        'axes = "deepmimo"\ntotal_subcarriers = 64\nsubcarriers = 3\n'
    )
    assert_allclose(crpa.io.load_scenario(tmp_path / "s.toml").network.links[0].channel, H[2::4])


def element(kind, content):
    return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8)


def opaque(name):
    """A string, as MATLAB stores one in a v7 file."""
    handle = [
        (6, struct.pack("<II", 13, 0)),
        (5, struct.pack("<ii", 6, 1)),
        (1, b""),
        (6, bytes(24)),
    ]
    parts = [(6, struct.pack("<II", 17, 0)), (1, name), (1, b"MCOS"), (1, b"string")]
    parts.append((14, b"".join(element(*part) for part in handle)))
    return element(14, b"".join(element(*part) for part in parts))


def test_a_v7_file_may_hold_objects_beside_the_channel(tmp_path):
    file = tmp_path / "h.mat"
    savemat(file, {"H": H[0], "S": sparse.eye_array(2)})
    file.write_bytes(file.read_bytes() + opaque(b"title") + opaque(b"author"))
    assert np.array_equal(
        crpa.io.read_channels(file, "rx_ant tx_ant", variable="H").links[0][2], H[0]
    )
    for variable, message in (("author", "MATLAB object"), ("S", "sparse matrix")):
        with pytest.raises(crpa.InputError, match=message):
            crpa.io.read_channels(file, "rx_ant tx_ant", variable=variable)


def test_a_v73_object_or_sparse_matrix_is_called_what_it_is(tmp_path):
    with h5py.File(file := tmp_path / "h.mat", "w", userblock_size=512) as out:
        out["handle"] = np.arange(1, 7, dtype=np.uint32)[None]
        out["handle"].attrs.update(MATLAB_class=np.bytes_("Radio"), MATLAB_object_decode=3)
        out.create_group("S").attrs.update(MATLAB_class=np.bytes_("double"), MATLAB_sparse=2)
        out.create_dataset("cell", (1, 1), h5py.ref_dtype)[0, 0] = out["handle"].ref
    for variable, message in (("handle", "object"), ("cell", "object"), ("S", "sparse matrix")):
        with pytest.raises(crpa.InputError, match=message):
            crpa.io.read_channels(file, "rx_ant tx_ant", variable=variable)
