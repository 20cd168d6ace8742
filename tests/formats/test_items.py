import csv
import gzip
import io
import json
import sys
import warnings

import openpyxl
import pandas as pd
import pyarrow.parquet
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from crowdsort import CrowdsortWarning, InputError
from crowdsort.formats.reading import limits
from crowdsort.jobs import read_items, to_frame

ROWS = [
    ("007", "Café crème, s’il vous plaît", "1.5"),
    ("1e3", 'Say "no"', "2"),
    ("NA", "null", "0"),
]
CLEAN = 'id,text,grade\n007,"Café crème, s’il vous plaît",1.5\n1e3,"Say ""no""",2\nNA,null,0\n'
SEMICOLONS = 'id;text;grade\n007;Café crème, s’il vous plaît;1,5\n1e3;"Say ""no""";2\nNA;null;0\n'


@pytest.fixture
def read(tmp_path):
    def read(data, name="items.csv", **options):
        path = tmp_path / name
        path.write_bytes(data.encode() if isinstance(data, str) else data)
        return read_items(path, **options)

    return read


def pairs(items):
    return [(item.id, item.text) for item in items]


SAVED = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf16": CLEAN.encode("utf-16"),
    "utf16-unmarked": CLEAN.encode("utf-16-be"),
    "utf32": CLEAN.encode("utf-32"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "doubled-cr": CLEAN.replace("\n", "\r\r\n"),
    "no-last-line-end": CLEAN.rstrip(),
    "semicolons": SEMICOLONS,
    "declared": "sep=;\n" + SEMICOLONS,
    "tabs": SEMICOLONS.replace(";", "\t"),
    "header-case": CLEAN.replace("id,text,grade", " ID , Text ,GRADE"),
    "title": "Results, spring\n\n" + CLEAN,
    "padded-title": "Results;;\n;;\n" + SEMICOLONS,
    "empty-rows": CLEAN.replace("\n", "\n\n,,\n"),
    "trailing-delimiter": CLEAN.replace("\n", ",\n"),
    "no-header": CLEAN.partition("\n")[2],
    "gzip": gzip.compress(CLEAN.encode()),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_file_reads_the_same_however_it_was_saved(read, form):
    items = read(SAVED[form])
    assert [(item.id, item.text, list(item.fields.values())[2]) for item in items] == ROWS


RUSSIAN = "Это был очень хороший день, и мы долго гуляли по старому городу около реки вместе"


@pytest.mark.parametrize(
    ("text", "page"),
    [
        ("Café crème “très” bon – 5 €", "cp1252"),
        ("Müller, señor, façade, naïve", "cp1252"),
        ("Zażółć gęślą jaźń", "cp1250"),
        ("Příliš žluťoučký kůň", "cp1250"),
        ("Çok güzel bir ışık değil", "cp1254"),  # noqa: RUF001
        (RUSSIAN, "cp1251"),
        ("Привет", "cp1251"),
        ("Καλημέρα κόσμε", "cp1253"),
        ("večer a řeka", "cp1250"),
        ("erdő és tűz", "cp1250"),
        ("今日は天気がいいです", "cp932"),
        ("今天天气很好", "gbk"),
    ],
)
def test_a_code_page_is_read_rightly_or_asked_for(read, text, page):
    data = f"id;text\na;plain\nb;{text}\n".encode(page)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            assert read(data)[1].text == text
            assert "not UTF-8" in str(caught[0].message)
        except InputError as error:
            assert page != "cp1252"
            assert "line 3" in str(error)
            assert "encoding" in str(error)
    assert read(data, encoding=page)[1].text == text


RAW = [
    ["a1", '"Stay hungry, he said'],
    ["a2", 'A 5" disk'],
    ["a3", '"Quoted whole"'],
    ["a4", 'the end"'],
    ["a5", "plain, with a comma"],
]


@pytest.mark.parametrize(
    "chosen", [(0, 4), (0, 4, 3), (0, 1, 2, 3, 4), (2, 4), (2,), (1, 2), (0, 0)]
)
@pytest.mark.parametrize("header", ["", "id\ttext\n"])
def test_stray_quotes_in_a_tsv_are_text(read, chosen, header):
    rows = [(f"d{n}", RAW[index][1]) for n, index in enumerate(chosen)]
    assert pairs(read(header + "".join(f"{a}\t{b}\n" for a, b in rows), "c.tsv")) == rows


@settings(derandomize=True, deadline=None, max_examples=150)
@given(
    st.lists(st.text('ab ,;"\t\né', min_size=1).filter(str.strip), min_size=1, max_size=6),
    st.sampled_from(",;\t"),
)
def test_what_a_csv_writer_wrote_is_never_misread(tmp_path_factory, texts, delimiter):
    rows = [(f"d{n}", text) for n, text in enumerate(texts)]
    path = tmp_path_factory.mktemp("written") / "items.csv"
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, delimiter=delimiter).writerows([("id", "text"), *rows])
    assert pairs(read_items(path, quoted=True)) == rows
    rowlike = delimiter == "\t" and any("\n" in text and "\t" in text for text in texts)
    if not rowlike:
        assert pairs(read_items(path)) == rows


@pytest.mark.parametrize("others", [1, 3])
@pytest.mark.parametrize("place", [0, 1])
def test_a_line_break_in_a_tsvs_middle_column_stays_in_its_row(read, others, place):
    rows = [("d1", "plain"), ("d2", "plain too")]
    rows[place] = (rows[place][0], "first line\nsecond line")
    before, after = "\tx" * (others // 2), "\t1" * (others - others // 2)
    lines = [
        f'{a}{before}\t"{b}"{after}' if "\n" in b else f"{a}{before}\t{b}{after}" for a, b in rows
    ]
    header = "id\ttext\tgrade" if others == 1 else "id\tkind\ttext\tgrade\tyear"
    assert pairs(read("\n".join([header, *lines]), "c.tsv")) == rows


def test_a_tsv_that_could_be_either_is_asked_about(read):
    data = 'a1\t"Hello, world"\na2\tplain\n'
    with pytest.raises(InputError, match=r"c\.tsv, line 1: .*quoted"):
        read(data, "c.tsv")
    assert read(data, "c.tsv", quoted=True)[0].text == "Hello, world"
    assert read(data, "c.tsv", quoted=False)[0].text == '"Hello, world"'


@pytest.mark.parametrize(
    "data",
    [
        '{"id": 7, "text": "one"}\n\n{"ID": 1e3, " Text": "two"}\n',
        '[{"id": 7, "text": "one"},\n {"id": 1e3, "text": "two"}]',
        '{"items": [{"_id": "7", "text": "one"}, {"_id": "1e3", "text": "two"}], "count": 2}',
        '{"7": "one", "1e3": "two"}',
        '{\n "id": 7,\n "text": "one"\n}\n{\n "id": 1e3,\n "text": "two"\n}\n',
    ],
)
@pytest.mark.parametrize("name", ["a.json", "a.jsonl", "a"])
def test_json_in_its_usual_shapes(read, data, name):
    assert pairs(read(data, name)) == [("7", "one"), ("1e3", "two")]


def test_plain_lines_keep_their_commas_and_quotes(read):
    lines = ["[draft] one, two", '"three, four', "text"]
    assert pairs(read("\n\n".join(lines), "a.txt")) == list(zip("123", lines, strict=True))


def test_a_bare_list_of_codes_names_its_items(read):
    assert [item.id for item in read("10\n2\n1\n", "a.txt")] == ["10", "2", "1"]


def test_stdin_is_recognised_by_its_content(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(SEMICOLONS.encode("utf-16"))))
    assert pairs(read_items("-")) == [row[:2] for row in ROWS]


def test_a_workbook_reads_as_it_shows(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes on this file"])
    sheet = book.create_sheet("data")
    for row in (["Spring"], [], ["ID", "Text", "grade"], [7, "one", 1.5], [12.0, 1984, None]):
        sheet.append(row)
    sheet["A4"].number_format = "000"
    book.save(tmp_path / "a.xlsx")
    items = read_items(tmp_path / "a.xlsx")
    assert pairs(items) == [("007", "one"), ("12", "1984")]
    assert items[0].fields["grade"] == "1.5"


def test_parquet_and_dataframes(tmp_path):
    frame = pd.DataFrame({"id": ["007", "NA"], "text": ["one", "null"], "grade": [1.5, None]})
    frame.to_parquet(tmp_path / "a.parquet")
    for source in (tmp_path / "a.parquet", frame, frame.set_index("id")):
        items = read_items(source)
        assert pairs(items) == [("007", "one"), ("NA", "null")]
        assert [item.fields["grade"] for item in items] == [1.5, None]
    assert list(to_frame(items[::-1])["id"]) == ["NA", "007"]


def test_a_folder_of_images(tmp_path):
    for name in ("b.PNG", "a.jpg", "._a.jpg", "notes.txt"):
        (tmp_path / name).write_bytes(b"x")
    assert [(i.id, i.image) for i in read_items(tmp_path)] == [
        (name, tmp_path / name) for name in ("a.jpg", "b.PNG")
    ]


def test_columns_by_name_or_number(read):
    data = "sku,title,blurb\nA1,Kettle,Boils water\nA2,Mug,Holds tea\n"
    assert pairs(read(data, id_column="SKU", text_column="3"))[0] == ("A1", "Boils water")
    with pytest.raises(InputError, match="did you mean 'blurb'"):
        read(data, text_column="blurp")


def test_a_doubtful_first_row_is_kept_and_mentioned(read):
    with pytest.warns(CrowdsortWarning, match="line 1: read as data"):
        assert len(read("a,apple\nb,banana\n")) == 2
    assert len(read("a,apple\nb,banana\n", header=True, text_column="2")) == 1


def test_two_columns_without_a_header(read):
    assert pairs(read("d1,42\nd2,7\n")) == [("d1", "42"), ("d2", "7")]
    assert pairs(read("green tea,42\njam,7\n")) == [("1", "green tea"), ("2", "jam")]


def test_a_very_long_field(read):
    assert len(read("id,text\na," + "word " * 400_000 + "\n")[0].text) == 2_000_000


def test_half_an_emoji_is_replaced(read):
    assert read('{"id": "a", "text": "cut \\ud83d"}', "a.jsonl")[0].text == "cut \ufffd"


@pytest.mark.parametrize(
    ("name", "data", "message"),
    [
        ("a.csv", "id,text\na,one\nb,two\na,three\n", "line 4: duplicate id 'a', first on line 2"),
        ("a.csv", "id,text\na, \n,two\n", "(?s)line 2: the text of 'a' is empty.*line 3: the id"),
        ("a.csv", 'id,text\na,one\nb,"two\nc,three\n', "line 3: a double quote opens"),
        ("a.csv", "id,text\na,one\nb,two, three\n", "line 3: has 3 cells where 2"),
        ("a.csv", "id,text,text\na,b,c\n", "line 1: two columns are named 'text'"),
        ("a.csv", "id,title,blurb\na,b,c\n", "set the text column to one of 'title', 'blurb'"),
        ("a.csv", "id,text\n", "has no rows"),
        ("a.csv", "id,text\na,ééé\n".encode() + b"b,\xff\n", "line 3: not valid UTF-8"),
        ("a.csv", b"\x89PNG\r\n\x1a\n\0\0\0\0", "not a text file"),
        ("a.csv.gz", gzip.compress(CLEAN.encode(), mtime=0)[:-9], "damaged or cut short"),
        ("a.jsonl", '{"text": "a"}\n{"text": \n', "line 2: not valid JSON"),
        ("a.jsonl", '{"text": "a"}\n5\n', "line 2: expected an object"),
        ("a.json", '[{"text": "a"},\n{"text": "b"}', "ends before the list does"),
        ("a.json", '{"text": "a", "text": "b"}', "appears twice"),
        ("a.json", "[" * 100_000, "nested deeper than the limit"),
        ("a.jsonl", json.dumps({"text": "a"})[:-1] + ',"x":' + "[" * 70 + "]" * 70 + "}", "nested"),
        ("a.xlsx", b"PK\x03\x04 and no more", "not a readable xlsx"),
        ("a.parquet", "text", "not a readable Parquet"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_fault_names_the_file_the_line_and_the_cause(read, name, data, message):
    with pytest.raises(InputError, match=message) as raised:
        read(data, name)
    assert name in str(raised.value)


@pytest.mark.parametrize("limit", ["FILE_BYTES", "LINE_CHARACTERS", "ROWS", "COLUMNS"])
def test_input_past_a_limit_is_refused_even_when_gzipped(read, monkeypatch, limit):
    data = gzip.compress(("text\n" + ("x" * 999 + "\n") * 999).encode())
    assert len(read(data)) == 999
    monkeypatch.setattr(limits, limit, {"FILE_BYTES": 50_000, "COLUMNS": 0}.get(limit, 500))
    with pytest.raises(InputError, match="the limit of"):
        read(data)


def test_a_first_row_whose_text_is_a_columns_name_is_kept(read):
    with pytest.warns(CrowdsortWarning, match="line 1: read as data"):
        assert pairs(read("w1,body\nw2,head\n")) == [("w1", "body"), ("w2", "head")]
    assert pairs(read("0,text\n1,head\n", header=True)) == [("1", "head")]


def test_whole_rows_above_a_header_are_not_dropped_in_silence(read):
    with pytest.warns(CrowdsortWarning, match="line 2: read as the header"):
        read("a,first,x\nb,content,image\nc,third,z\n")


def test_json_as_pandas_writes_it_by_default(read):
    frame = pd.DataFrame({"id": ["007", "NA"], "text": ["one", "two"]})
    assert pairs(read(frame.to_json(), "a.json")) == [("007", "one"), ("NA", "two")]
    assert pairs(read('{"body": {"text": "one"}}', "a.json")) == [("body", "one")]


def test_a_row_of_nulls_is_an_empty_row(read):
    frame = pd.DataFrame({"id": ["a", None, "b"], "text": ["one", None, "two"]})
    for items in (read_items(frame), read(frame.to_parquet(), "a.parquet")):
        assert pairs(items) == [("a", "one"), ("b", "two")]


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ([("text", "one"), ("text", "two")], "two columns are named 'text'"),
        ([("id", b"\xff\x01"), ("text", "one")], "row 1: column 'id' holds bytes"),
    ],
)
def test_parquet_that_would_be_misread(tmp_path, columns, message):
    table = pyarrow.table([[cell] for _, cell in columns], names=[name for name, _ in columns])
    pyarrow.parquet.write_table(table, tmp_path / "a.parquet")
    with pytest.raises(InputError, match=message):
        read_items(tmp_path / "a.parquet")


def test_a_workbooks_carriage_returns_are_line_feeds(tmp_path):
    book = openpyxl.Workbook()
    for row in (["id", "text"], ["a", "one_x000D_two_x000D_\nthree"]):
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    assert pairs(read_items(tmp_path / "a.xlsx")) == [("a", "one\ntwo\nthree")]
