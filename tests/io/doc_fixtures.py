"""Small stand-ins, with the same quirks, for the downloaded files that docs/files.md reads."""

import json
from pathlib import Path

import numpy as np
from scipy.io import savemat


def gaussian(*shape):
    return np.random.default_rng(0).standard_normal((*shape, 2)) @ [1, 1j]


def meshviewer():
    """Two radio islands a-b-c-d and e-f, joined by a tunnel and by g, which has no position."""
    north = {"a": 0, "b": 1, "c": 2, "d": 2, "e": 9, "f": 10}
    nodes = [
        {
            "node_id": name,
            "hostname": f"host-{name}",
            "is_online": True,
            "gateway": "02:00:00:00:00:01",
            "is_gateway": name == "a",
            "location": {"latitude": 51.3 + step * 5e-4, "longitude": 12.4},
        }
        for name, step in north.items()
    ]
    nodes += [{"node_id": "g", "location": {}}, {"node_id": "h", "is_online": False}]
    radio = ["ab", "bc", "cb", "cd", "ef", "dg", "ge", "az", "aa"]
    links = [{"type": "wifi", "source": a, "target": b, "source_tq": 1} for a, b in radio]
    return {"nodes": nodes, "links": [*links, {"type": "vpn", "source": "a", "target": "f"}]}


def netjson():
    """Two components, and no positions."""
    return {
        "type": "NetworkGraph",
        "metric": "ETX",
        "nodes": [{"id": name} for name in "abcdef"],
        "links": [{"source": a, "target": b, "cost": 1.0} for a, b in ["ab", "bc", "cd", "ef"]],
    }


def write(folder):
    folder = Path(folder)
    (folder / "leipzig_meshviewer.json").write_text(json.dumps(meshviewer()))
    (folder / "ninux_netjson.json").write_text(json.dumps(netjson()))
    motes = "".join(f"{i + 1} {i % 3 * 4.5} {i // 3 * 5}\n" for i in range(6))
    (folder / "intel_lab_mote_locs.txt").write_text("moteid x_location y_location\n" + motes)

    cfr = (1e-5 * gaussian(12, 4, 12, 4, 1, 1)).astype(np.complex64)
    hops = np.abs(np.subtract.outer(range(12), range(12)))
    cfr *= np.select([hops < 2, hops == 2], [1, 1e-4])[:, None, :, None, None, None]
    np.savez(folder / "munich_sionna.npz", cfr=cfr, positions=np.zeros((12, 3)))
    np.save(folder / "intel5300_csi.npy", (10 * gaussian(2, 30, 3, 2)).astype(np.complex64))
    cells = np.empty((1, 3), dtype=object)
    cells[0] = [gaussian(antennas, 4) for antennas in (4, 6, 8)]
    savemat(folder / "matlab_cell_channel.mat", {"H_total": cells})
