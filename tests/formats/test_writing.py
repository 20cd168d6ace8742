import csv
import gzip
import json

import openpyxl
import pytest

from crowdsort import CrowdsortWarning, InputError, Item
from crowdsort.formats.writing.atomic import check_writable, text_file
from crowdsort.formats.writing.safe import from_cell, to_cell
from crowdsort.jobs import read_items, write_ranking

TEXTS = ["=1+1", "@SUM(A1)", "\t+x", "[red]x[/red] \x1b[2J\x9b\u2028", "a\rb", "-1.5"]
ITEMS = [Item(f"00{n}", text) for n, text in enumerate(TEXTS)]


def test_rows_keep_the_inputs_columns_even_those_named_like_ours(tmp_path):
    (tmp_path / "in.csv").write_text("ID,Text,rank,note\na,one,9,x\n")
    write_ranking(read_items(tmp_path / "in.csv"), tmp_path / "out.jsonl.gz")
    row = json.loads(gzip.decompress((tmp_path / "out.jsonl.gz").read_bytes()))
    assert row == {"rank": 1, "id": "a", "text": "one", "input_rank": "9", "note": "x"}


def test_json_lines_hold_the_exact_text_and_no_control_character(capsys):
    write_ranking(ITEMS)
    lines = capsys.readouterr().out.splitlines()
    assert [json.loads(line)["text"] for line in lines] == TEXTS
    assert all(line.isprintable() for line in lines)


def test_a_table_cannot_act_on_the_terminal(capsys):
    write_ranking(ITEMS, None, "table")
    lines = capsys.readouterr().out.splitlines()
    assert len(lines) == 1 + len(ITEMS)
    assert all(line.isprintable() for line in lines)
    assert "[red]x[/red] \\x1b[2J" in lines[4]


def test_a_spreadsheet_is_given_no_formula(tmp_path):
    write_ranking(ITEMS, tmp_path / "out.csv")
    with (tmp_path / "out.csv").open(newline="", encoding="utf-8") as file:
        texts = [row["text"] for row in csv.DictReader(file)]
    assert texts == ["'=1+1", "'@SUM(A1)", "'\t+x", TEXTS[3], "a\nb", "-1.5"]
    write_ranking(ITEMS, tmp_path / "out.xlsx")
    row = openpyxl.load_workbook(tmp_path / "out.xlsx").active[2]
    assert [(cell.value, cell.data_type) for cell in row] == [(1, "n"), ("000", "s"), ("=1+1", "s")]


@pytest.mark.parametrize("text", [*TEXTS, "'=already", "'tis", ""])
def test_the_guard_can_be_undone(text):
    assert from_cell(to_cell(text)) == text


def test_a_failed_write_leaves_the_old_file_and_no_draft(tmp_path):
    path = tmp_path / "out.txt"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), text_file(path) as file:
        file.write("new" * 100_000)
        raise KeyboardInterrupt
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]


def test_a_place_that_cannot_take_a_file_is_found_beforehand(tmp_path):
    (tmp_path / "file").touch()
    check_writable(tmp_path / "new" / "folder" / "out.csv")
    for path in (tmp_path, tmp_path / "file" / "out.csv"):
        with pytest.raises(InputError):
            check_writable(path)


@pytest.mark.parametrize("name", ["out.xlsx", "out.xlsx.gz"])
def test_a_workbook_keeps_long_numbers_and_odd_characters(tmp_path, name):
    item = Item("a", "one\r\ntwo\uffff", None, {"post": 1234567890123456789})
    write_ranking([item], tmp_path / name)
    (back,) = read_items(tmp_path / name)
    assert (back.text, back.fields["post"]) == ("one\ntwo\\uffff", "1234567890123456789")
    assert (tmp_path / name).read_bytes().startswith(b"\x1f\x8b") == name.endswith(".gz")


def test_text_that_a_cell_cannot_hold_is_not_cut_in_silence(tmp_path):
    with pytest.warns(CrowdsortWarning, match="1 of them were cut short"):
        write_ranking([Item("a", "x" * 32_767), Item("b", "x" * 32_768)], tmp_path / "out.xlsx")
