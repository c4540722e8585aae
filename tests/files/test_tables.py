import csv
import gzip
import io
import random
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import csrecover as cs

MATRIX = [[1.5, -2.25, 1234.5], [0.001, 5, 6]]
PLAIN = "1.5,-2.25,1234.5\n0.001,5,6\n"


def read(text, name="", encoding="utf-8", **hints):
    Path("t.csv").write_bytes(text.encode(encoding))
    return cs.read_array(f"t.csv{name}", **hints)


SPELLINGS = {
    "plain": PLAIN,
    "Windows line ends": PLAIN.replace("\n", "\r\n"),
    "old Mac line ends": PLAIN.replace("\n", "\r"),
    "no last line end": PLAIN.strip(),
    "tabs": PLAIN.replace(",", "\t"),
    "semicolons": PLAIN.replace(",", ";"),
    "comma and space": PLAIN.replace(",", ", "),
    "comma and tab": PLAIN.replace(",", ",\t"),
    "aligned": "   1.5e+00  -2.25E0\t1234.5\n   1.0D-03\t\t5.   +6\n",
    "MATLAB rows": "1.5 -2.25 1234.5;\n.001 5 6;\n",
    "quoted": '"1.5","-2.25","1234.5"\n"0.001","5","6"\n',
    "decimal commas": "1,5;-2,25;1234,5\n0,001;5;6\n",
    "decimal commas and spaces": "1,5 -2,25 1234,5\n0,001 5 6\n",
    "quoted decimal commas": '"1,5","-2,25","1234,5"\n"0,001",5,6\n',
    "thousands commas": '1.5,-2.25,"1,234.5"\n0.001,5,6\n',
    "thousands points": "1,5;-2,25;1.234,5\n0,001;5;6\n",
    "thousands spaces": "1,5;-2,25;1\N{NO-BREAK SPACE}234,5\n0,001;5;6\n",
    "typographic": PLAIN.replace("-", "−").replace("1.5,", "１.５,"),
    "header": "a,b,c\n" + PLAIN,
    "header with spaces and commas": 'first gain,"second, raw",c\n' + PLAIN,
    "units": "a,b,c\n-,-,-\n" + PLAIN,
    "title": "Run 15, March 2024\n\na,b,c\n" + PLAIN,
    "title and no header": "Sensing matrix,,\n" + PLAIN,
    "export details": "Exported,2024-01-02\nRows,2\nGain,1.5\n" + PLAIN,
    "comments": "# made by savetxt\n% and MATLAB\n" + PLAIN,
    "declared separator": "sep=;\n" + PLAIN.replace(",", ";"),
    "empty rows": "\n1.5,-2.25,1234.5\n,,\n  \n0.001,5,6\n,,\n\n",
    "empty edges": ",,,,\n,1.5,-2.25,1234.5,\n,0.001,5,6,\n",
    "row labels": "first,1.5,-2.25,1234.5\nsecond,0.001,5,6\n",
    "dates": "day,a,b,c\n2024-01-02,1.5,-2.25,1234.5\n2024-01-03,0.001,5,6\n",
    "notes": "a,b,c,note\n1.5,-2.25,1234.5,fine\n0.001,5,6,\n",
    "numbered rows": "No.,a,b,c\n1,1.5,-2.25,1234.5\n2,0.001,5,6\n",
    "R's write.csv": '"","V1","V2","V3"\n"1",1.5,-2.25,1234.5\n"2",0.001,5,6\n',
    "R's write.table": '"V1" "V2" "V3"\n"1" 1.5 -2.25 1234.5\n"2" 0.001 5 6\n',
    "negatives in brackets": PLAIN.replace("-2.25", "(2.25)"),
    "negatives in brackets, with decimal commas": "1,5;(2,25);1.234,5\n0,001;5;6\n",
    "trailing minus": "1.5 2.25- 1234.5\n0.001 5 6\n",
    "units in brackets": "a,b,c\n(s),(V),(1)\n" + PLAIN,
    "dashes for units": "name,a,b,c\n,-,-,-\nx,1.5,-2.25,1234.5\ny,0.001,5,6\n",
    "a line break in the header": '"gain\n(dB)",b,"c\n2"\n' + PLAIN,
    "an empty column of labels": "name,a,b,c\n,1.5,-2.25,1234.5\n,0.001,5,6\n",
    "an empty column of notes": "a,b,c,Notes\n1.5,-2.25,1234.5,\n0.001,5,6,\n",
    "stray quotes": 'n,a,b,c\n"x",1.5,-2.25,1234.5\n5" y,0.001,5,6\n',
    "a row that is commented out": "#7,8,9\n" + PLAIN,
    "Markdown": "```\n| a | b | c |\n|---|---|---|\n| 1.5 | -2.25 | 1234.5 |\n| 0.001 | 5 | 6 |\n```\n",
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_a_table_reads_the_same_however_it_is_spelled(spelling):
    assert_array_equal(read(SPELLINGS[spelling]), MATRIX)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "mac-roman"])
def test_encodings(encoding):
    assert_array_equal(read("Länge,µ,c\n" + PLAIN, encoding=encoding), MATRIX)
    assert_array_equal(read(PLAIN, encoding=encoding), MATRIX)


def test_gzipped():
    Path("t.csv.gz").write_bytes(gzip.compress(PLAIN.encode()))
    assert_array_equal(cs.read_array("t.csv.gz"), MATRIX)


@pytest.mark.parametrize("header", [True, False])
@pytest.mark.parametrize("index", [True, False])
@pytest.mark.parametrize("options", [{}, {"sep": ";", "decimal": ","}, {"sep": "\t", "float_format": "%.17e"}])
@pytest.mark.parametrize("shape", [(9, 5), (9, 2), (9,)])
def test_whatever_pandas_writes(shape, options, index, header):
    array = np.random.default_rng(0).standard_normal(shape)
    assert_array_equal(read(pd.DataFrame(array).to_csv(header=header, index=index, **options)), array)


@pytest.mark.parametrize("index", [True, False])
def test_signs_and_masks_from_pandas(index):
    signs = np.random.default_rng(0).choice([-1, 1], (5, 8))
    assert_array_equal(read(pd.DataFrame(signs).to_csv(index=index)), signs)
    assert_array_equal(read(pd.DataFrame(signs > 0).to_csv(index=index)), signs > 0)


def test_a_shuffled_pandas_index():
    assert_array_equal(read(pd.DataFrame(MATRIX, index=[7, 3]).to_csv()), MATRIX)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1.5\n2\n", [1.5, 2]),
        ("1.5,2,3\n", [1.5, 2, 3]),
        ("Run 15\t1.5\t2\nRun 16\t3\t4\n", [[1.5, 2], [3, 4]]),
        ("a,note\n5,good\n6,\n7,\n", [5, 6, 7]),
        ("sample,volts\nRun 15,40\nRun 16,41\n", [40, 41]),
        ("name volts\nfirst 15,40\nlast 16,41\n", [15.4, 16.41]),
        ("word,count\nno,7\nyes,8\nmaybe,9\n", [7, 8, 9]),
        ("id,400,500\nx,1.5,2.5\ny,3.5,4.5\n", [[1.5, 2.5], [3.5, 4.5]]),
        ("2024 results\n5\n6\n", [5, 6]),
        ("(1.5)\n2\n(1e-3)\n", [-1.5, 2, -0.001]),
        ('"(1,234.5)",(2)\n3,4-\n', [[-1234.5, -2], [3, -4]]),
        ("1,5-\n2,25\n3\n", [-1.5, 2.25, 3]),
        ("n,a,b\n,1.5,2\nx,3,4\ny,5,6\n", [[1.5, 2], [3, 4], [5, 6]]),
        (",400,500\nx,1.5,2.5\ny,3.5,4.5\n", [[1.5, 2.5], [3.5, 4.5]]),
        ("n,a,note\nx,1\ny,2,good\nz,3,poor\n", [1, 2, 3]),
        ("4\n", [4]),
        ("0\n0\n1.5\n", [0, 0, 1.5]),
        ("0,1\n1,-1\n", [[0, 1], [1, -1]]),
        ("1,2,3\n4,5,6\n", [[1, 2, 3], [4, 5, 6]]),
        ("1,0.5\n2,0.7\n3,0.9\n", [[1, 0.5], [2, 0.7], [3, 0.9]]),
        ("t,v\n0,0.5\n1,0.7\n2,0.9\n", [[0, 0.5], [1, 0.7], [2, 0.9]]),
        ("Sensing matrix\n1 0 3\n4 5 6\n", [[1, 0, 3], [4, 5, 6]]),
        (",Sensing matrix,\n1,0,3\n4,5,6\n", [[1, 0, 3], [4, 5, 6]]),
        ("1,5\n2,05\n", [1.5, 2.05]),
        ("1,5\n2\n", [1.5, 2]),
        ("volts\n1,5\n2,25\n", [1.5, 2.25]),
        ("a,b\n1,5\n2,25\n", [[1, 5], [2, 25]]),
        ("1,234.5\n2,100.25\n", [[1, 234.5], [2, 100.25]]),
        ("1,234;5,678\n", [1.234, 5.678]),
        ("1+2i,3-4.5i\n0,2i\n", [[1 + 2j, 3 - 4.5j], [0, 2j]]),
        (" (1.0e+00+-2.0e+00j)  (3+0j)\n", [1 - 2j, 3]),
        ("1.5 + 2i   3.0 - 4i\n", [1.5 + 2j, 3 - 4j]),
        ("NaN,1\n-Inf,2.5\n", [[np.nan, 1], [-np.inf, 2.5]]),
    ],
)
def test_small_tables_that_could_be_mistaken(text, expected):
    assert_array_equal(read(text), np.array(expected) * 1.0, strict=True)


@pytest.mark.parametrize(
    ("text", "option", "readings"),
    [
        ("1,5\n2,25\n", "decimal", {",": [1.5, 2.25], ".": [[1, 5], [2, 25]]}),
        ("Run 15, March\n\n1,5\n2,25\n", "decimal", {",": [1.5, 2.25]}),
        ("1,234\t5\n", "decimal", {",": [1.234, 5], ".": [1234, 5]}),
        (",2.5,1\nx,3,4\ny,5,6\n", "header", {True: [[3, 4], [5, 6]], False: [[2.5, 1], [3, 4], [5, 6]]}),
        ("a,b\n(1),(2)\n3,4.5\n", "header", {True: [3, 4.5], False: [[-1, -2], [3, 4.5]]}),
        ("n,a\n(1),7\n(2),8\n", "index", {True: [7, 8], False: [[-1, 7], [-2, 8]]}),
        ("n,a\nwater,7\n% fat,8\nsalt,9\n", "index", {True: [7, 8, 9], False: [7, 9]}),
        ("n,a\nwater,7\n#4 mix,8\nsalt,9\n,6\n", "index", {True: [7, 8, 9, 6], False: [7, 9, 6]}),
        ("0\n0.5\n0.7\n", "header", {True: [0.5, 0.7], False: [0, 0.5, 0.7]}),
        ("0,1,2\n3,4,5\n", "header", {True: [3, 4, 5], False: [[0, 1, 2], [3, 4, 5]]}),
        ("a b\n1 7 5\n2 8 5\n", "index", {True: [[7, 5], [8, 5]], False: [[1, 7, 5], [2, 8, 5]]}),
        (",a\n0.5,7\n0.7,8\n", "index", {True: [7, 8], False: [[0.5, 7], [0.7, 8]]}),
        ("0,7,5\n1,8,5\n2,3,5\n", "index", {True: [[7, 5], [8, 5], [3, 5]], False: [[0, 7, 5], [1, 8, 5], [2, 3, 5]]}),
    ],
)
def test_an_ambiguous_table_names_the_option_that_settles_it(text, option, readings):
    with pytest.raises(ValueError, match=f"--{option}"):
        read(text)
    for value, expected in readings.items():
        assert_array_equal(read(text, **{option: value}), expected)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("n/a,2,3\n4,5,6\n7,8,9\n", "line 1, column 1 is 'n/a'"),
        ("#DIV/0!,2,3\n4,5,6\n7,8,9\n", "line 1, column 1 is '#DIV/0!'"),
        ("1,about 2,3\n4,5,6\n7,8,9\n", "line 1, column 2 is 'about 2'"),
        ("1,,3\n4,5,6\n", "line 1, column 2 is empty"),
        (",2.5,3\n4,5,6\n7,8,9\n", "line 1, column 1 is empty"),
        ("b\nabout 1.5\n2\n3\n", "line 2 has 'about'"),
        ("1..5\n2\n3\n", "line 1, column 1 is '1..5'"),
        ('b\n1.5\n""\n3.5\n', "line 3, column 1 is empty"),
        ("1.5,(2.25)\n-3,4\n", r"is '\(2.25\)', but the table writes negatives as in '-3'"),
        ("1.5,(-2.25)\n3,4\n", r"is '\(-2.25\)'"),
        ("1.5,-2.25-\n3,4\n", "is '-2.25-'"),
        ("a,b\n1,$1.50\n2,$2.50\n3,free\n", r"line 2, column 2 is '\$1.50'"),
        ("a,b\n1,<b>1.5</b>\n2,<b>2.5</b>\n", "line 2, column 2 is '<b>1.5"),
        ("a,b\n1,12 kg\n2,<0.5\n", "line 2.*kg'"),
        ("a,b\n1,******\n2,******\n", "line 2, column 2"),
        ("a,b,c\n1,NA,3\n2,NA,4\n", "line 2, column 2 is 'NA'"),
        ("1,,3\n2,,4\n", "line 1, column 2 is empty"),
        ('n,a\n"two\n\nlines",1\nx,2\ny,n/a\n', "line 6, column 2"),
        ('a,b\n1,"2\n345"\n3,4\n', "line 2, column 2"),
        ("1_0,2\n3,4\n", "is '1_0'"),
        ("1,5;2\n2.5;3\n", "line 2, column 1 is '2.5', but the table's decimal mark is ','"),
        ("1,2,3\n4,5,6\n7,8", "line 3 ends after column 2.*cut off"),
        ("2 3\n1 2 3\n4 5 6\n", "line 1 ends after column 2"),
        ("1,2,3\n4,5,6\nTotal,7,9\n", "line 3, column 1 is 'Total'"),
        ("a,b\n1.5,2\n\nc,d\n3,4\n", "line 4, column 1 is 'c'"),
        ("a,b,c\n", "no row of numbers"),
        ("# name: A\n1 2\n# name: b\n3 4\n", "Octave"),
    ],
)
def test_a_damaged_table_is_refused_with_the_place(text, cause):
    with pytest.raises(ValueError, match=cause):
        read(text)


def test_a_column_is_picked_by_name_or_number():
    text = "time,Volts,gaps\n(s),(V),(1)\n0.5,1.5,\n1.0,2.5,7\n"
    for name in (":Volts", ":volts", ":2"):
        assert_array_equal(read(text, name), [1.5, 2.5])
    with pytest.raises(ValueError, match=r"no column 'amps'.*2 \(Volts\)"):
        read(text, ":amps")


def test_asking_for_a_header_that_is_plain_to_see_loses_no_row():
    assert_array_equal(read("a,b,c\n" + PLAIN, header=True), MATRIX)


def test_a_column_below_comments():
    np.savetxt("t.txt", MATRIX, header="a b c\nmore words")
    assert_array_equal(cs.read_array("t.txt:3"), [1234.5, 6])


@pytest.mark.filterwarnings("ignore:.*is empty, and is left out", "ignore:.*empty and left out")
def test_fuzzed_tables_are_read_or_refused_for_a_stated_cause():
    rng = random.Random(0)
    pieces = [*",,;;\t  \n\n\r\"'.-+eEij()#%|_0123456789\0é−１²", "nan", "sep=", "a", "1e999", "9" * 30, "True", "```"]
    outcomes = set()
    for _ in range(3000):
        text = list(rng.choice([*SPELLINGS.values(), ",0,1\n0,1,2\n1,3,4\n", "0\n1,5\n", ""]))
        for _ in range(rng.randint(1, 8)):
            at = rng.randint(0, len(text))
            text[at : at + rng.choice([0, 0, 1, 6])] = rng.choice([*pieces, ""])
        hints = {
            "decimal": rng.choice([None, None, ".", ","]),
            "header": rng.choice([None, None, True, False]),
            "index": rng.choice([None, None, True, False]),
        }
        try:
            outcome = read("".join(text), rng.choice(["", "", "", ":a", ":2"]), **hints).dtype.kind
        except ValueError as error:
            outcome = "refused" if error.__cause__ is None else f"{error.__cause__!r} on {''.join(text)!r} {hints}"
        outcomes.add(outcome)
    assert outcomes - {"c"} == {"f", "refused"}


LABELS = [
    *("±", "→ left", "★★★", "(a)", "[x]", "_tmp", "@home", "😀", "38 ℃, 42 µm", "3M", "=A1+B1", "'", "", "a;b|c\td"),
    *("<b>first</b>&nbsp;", "**first**", "`x`", "\x1b[32mfirst\x1b[0m", r"$\alpha_1$", 'a 5" disk', '"'),
    *("two\nlines", "a\r\n\r\n# b", "ends\n", "run\n12", '"a"\n"b"'),
]


@pytest.mark.parametrize("separator", ",;\t")
@pytest.mark.parametrize("place", [0, 1, 3], ids=["first", "inner", "last"])
def test_a_column_of_labels_may_hold_anything(separator, place):
    numbers = [*MATRIX, [7.5, 8, 9]]
    for label in LABELS:
        for odd_row in range(3):
            rows = [["a", "b", "c"], *map(list, numbers)]
            for k, row in enumerate(rows):
                row.insert(place, label if k == odd_row + 1 else f"plain {'wxyz'[k]}")
            text = io.StringIO()
            csv.writer(text, delimiter=separator).writerows(rows)
            assert_array_equal(read(text.getvalue()), numbers, err_msg=text.getvalue())


@pytest.mark.parametrize("separator", ",|")
@pytest.mark.parametrize(
    ("encoding", "name", "label"),
    [
        *((page, "電圧", "ポンプ表") for page in ("cp932", "euc-jp", "iso2022_jp")),
        ("gbk", "电压", "堡德億"),
        ("big5", "電壓", "四會"),
        ("cp949", "전압", "가나"),
        ("cp1251", "Напряжение", "№ один"),
    ],
)
def test_code_pages_with_other_scripts(encoding, name, label, separator):
    text = f"n,{name},b,c\n{label},1.5,-2.25,1234.5\n{name},0.001,5,6\n".replace(",", separator)
    assert_array_equal(read(text, encoding=encoding), MATRIX)
    assert_array_equal(read(text, f":{name}", encoding), [1.5, 0.001])


@pytest.mark.parametrize("encoding", ["cp932", "gbk", "cp949", "big5"])
def test_wide_digits_in_a_code_page_are_not_taken_for_labels(encoding):
    assert_array_equal(read("a,b\n１.５,2\n－３,4\n", encoding=encoding), [[1.5, 2], [-3, 4]])


def test_labels_that_all_look_like_comments():
    assert_array_equal(read("n,a,b\n#1,1.5,2\n#2,3,4\n", index=True), [[1.5, 2], [3, 4]])


def test_an_empty_column_that_may_have_held_numbers_is_left_out_with_a_warning():
    with pytest.warns(UserWarning, match=r"t.csv: column 2 \('volts'\) is empty"):
        assert_array_equal(read("a,volts,c\n1,,2\n3,,4\n"), [[1, 2], [3, 4]])


def test_a_row_of_totals_is_read_with_a_warning():
    with pytest.warns(UserWarning, match="line 4 is labelled 'Total'"):
        assert_array_equal(read("n,a\nx,1\ny,2\nTotal,3\n"), [1, 2, 3])


@pytest.mark.parametrize(
    ("text", "where"),
    [
        ("name,a,b\nx,1.5,2.5\n,(0.2),(0.3)\ny,3.5,1\n,(0.1),(0.4)\nN,40,40\n", "line 3"),
        ("name,a,b\nx,1.5,2.5\ns.e.,(0.2),(0.3)\n", "line 3"),
        ("1.5\n(0.2)\n2.5\n(0.3)\n", "line 2"),
        ("1.5 (0.2)\n2.5 (0.3)\n", "column 2"),
        ("item,a,b\nSales,1.5,2.5\nCosts,(0.2),(0.3)\n", None),
        ("1.5,(0.2)\n(2.5),0.3\n", None),
        ("1.5\n(0.2)\n2.5\n3.5\n", None),
    ],
)
def test_brackets_that_stand_like_standard_errors_give_a_warning(text, where, recwarn):
    Path("t.csv").write_text(text)
    assert -0.2 in cs.read_array("t.csv")
    assert [f"brackets in {where} are" in str(each.message) for each in recwarn] == [True] * bool(where)


@pytest.mark.parametrize(
    ("text", "line"),
    [
        ("volts\n1.5\n2.5\n\n4.5\n", 4),
        ("a,b\n1.5,1\n2.5,2\n,\n4.5,4\n", 4),
        ('"1.5";"1"\r\n"";""\r\n"2.5";"2"\r\n"4.5";"4"\r\n', 2),
        ("1.5 1\n \t\n4.5 4\n", 2),
        ("1.5\n\n2.5\n\n\n\n4.5\n\n", 5),
    ],
)
def test_an_empty_row_among_the_data_is_named(text, line):
    with pytest.warns(UserWarning, match=rf"line {line}\b.* empty and left out"):
        assert read(text)[-1].max() == 4.5


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("count", [2, 60])
@pytest.mark.parametrize("empty", ["\n", '""\n', ",\n", "\r\n"])
@pytest.mark.parametrize("place", ["above", "below", "after every row"])
def test_empty_rows_that_shift_nothing(place, empty, count):
    rows = "".join(f"{k + 0.5}\n" + empty * (place == "after every row") for k in range(count))
    text = "Sensor report\n" + empty * (place != "below") + rows + 3 * empty * (place == "below")
    assert_array_equal(read(text), np.arange(count) + 0.5)
