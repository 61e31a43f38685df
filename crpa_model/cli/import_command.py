"""`crpa import`: make a scenario file from a site list or a community map."""

import argparse

from crpa_model.model.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The options, named as the arguments of `import_scenario`."""
    parser.add_argument(
        "file",
        metavar="FILE",
        help="a table (CSV, TSV, space-separated, xlsx) with name, x, y or name, latitude, "
        "longitude; KML, KMZ, GeoJSON, NetJSON, meshviewer.json, GraphML or GML",
    )
    parser.add_argument(
        "-o", "--out", metavar="SCENARIO", default="scenario.toml", help="default: %(default)s"
    )
    parser.add_argument(
        "--force", action="store_true", help="overwrite SCENARIO even if it was edited by hand"
    )
    parser.add_argument("--encoding", metavar="NAME", help="the files' code page, such as cp1250")
    parser.add_argument(
        "--seed", metavar="S", type=int, default=0, help="for the fading and the random sessions"
    )

    parser.add_argument("--radio", metavar="PRESET", help="wifi6, in place of Shannon's rates")
    parser.add_argument(
        "--xy",
        metavar="KIND",
        help="what x and y are: metres, feet, km, latlon (x is latitude), lonlat, a coordinate "
        "system such as EPSG:25832, or layout (no positions)",
    )
    parser.add_argument(
        "--column",
        dest="columns",
        metavar="ROLE=TITLE",
        action="append",
        help="the column or field for a role, such as name=Site or length_km=Dist; may be repeated",
    )

    mesh = parser.add_argument_group("links")
    mesh.add_argument(
        "--links", metavar="FILE", help="a table with the columns from and to, or a map"
    )
    mesh.add_argument(
        "--two-way",
        action="store_true",
        help="even links that the file calls directed run both ways",
    )
    mesh.add_argument(
        "--range",
        dest="range_m",
        metavar="METRES",
        type=float,
        help="link all nodes this near (default: the least range that connects them); "
        "where links are listed, drop the longer ones",
    )
    mesh.add_argument(
        "--link-snr",
        dest="link_snr_db",
        metavar="DB",
        type=float,
        help="the SNR of links to nodes with no position (default: drop them; 20 if none has)",
    )
    mesh.add_argument(
        "--wired-mbps",
        metavar="RATE",
        type=float,
        help="the capacity of links that are not radio (default: drop them)",
    )
    mesh.add_argument(
        "--largest-component", action="store_true", help="keep only the largest connected part"
    )

    traffic = parser.add_argument_group("sessions (default: 3 random ones)")
    one = traffic.add_mutually_exclusive_group()
    one.add_argument("--sessions", metavar="FILE", help="a table with the columns from and to")
    one.add_argument("--random-sessions", metavar="N", type=int, help="between connected nodes")
    one.add_argument("--to-gateways", action="store_true", help="from each node to any gateway")
    traffic.add_argument(
        "--from-gateways", action="store_true", help="to each node from any gateway"
    )
    traffic.add_argument(
        "--gateway",
        dest="gateways",
        metavar="NAME",
        action="append",
        default=[],
        help="make this node a gateway; may be repeated",
    )


def run(args: argparse.Namespace) -> int:
    """Write the scenario, and print what was dropped, merged and assumed."""
    from inspect import signature

    from crpa_model.io import import_scenario

    options = {key: vars(args)[key] for key in signature(import_scenario).parameters}
    if bare := [each for each in args.columns or () if "=" not in each]:
        raise InputError(f"--column {bare[0]}: write the role and the title, as in name=Site")
    options["columns"] = dict(each.split("=", 1) for each in args.columns or ())
    print(import_scenario(**options))
    return 0
