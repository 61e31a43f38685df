import csv

import openpyxl
import pytest
from io_samples import sample_solution

from crpa_model import InputError
from crpa_model.io import export_tables
from crpa_model.io.results.tables import solution_tables


def test_the_tables_hold_the_solution():
    tables = solution_tables(sample_solution())
    assert tables["sessions"].rows[0] == [0, "vidéo", "a", "b", 1 / 3, 0.1, 9.0]
    assert tables["links"].rows[1:] == [[1, "a", "c", 2e7, 2e7, 5e-8], [2, "b", "c", 0, None, 0]]
    assert tables["slots"].rows[0] == ["a", 0, 0.25, 0, 1, "c", pytest.approx(0.3), 8e7, None]
    assert all(len(row) == len(table.header) for table in tables.values() for row in table.rows)


@pytest.mark.parametrize("name", ["=1+1", "+1", "-1", "@SUM(A1)", "007", "#N/A"])
def test_names_stay_text_in_a_workbook(tmp_path, name):
    export_tables(sample_solution(name, "bell\a"), tmp_path / "tables.xlsx")
    book = openpyxl.load_workbook(tmp_path / "tables.xlsx")
    assert book.sheetnames == ["sessions", "links", "slots"]
    assert (book["links"]["B2"].value, book["links"]["B2"].data_type) == (name, "s")
    assert book["links"]["C2"].value == r"bell\x07"
    assert book["links"]["D3"].value == 2e7


def test_csv_files_defuse_formulas(tmp_path):
    export_tables(sample_solution("=1+1", 'Müller, "Jr"'), tmp_path / "tables")
    assert {path.stem for path in tmp_path.glob("tables/*.csv")} == {"sessions", "links", "slots"}
    with open(tmp_path / "tables/links.csv", encoding="utf-8-sig", newline="") as file:
        row = next(csv.DictReader(file))
    assert (row["from"], row["to"], float(row["load (bit/s)"])) == ("'=1+1", 'Müller, "Jr"', 1 / 3)


def test_one_csv_file_cannot_hold_three_tables(tmp_path):
    with pytest.raises(InputError, match=r"a folder or an \.xlsx"):
        export_tables(sample_solution(), tmp_path / "tables.csv")
