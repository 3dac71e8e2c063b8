"""No row of a table is lost or invented in silence."""

import gzip
import random
import re

import numpy as np
import pandas as pd
import pytest
from astropy.io import fits
from astropy.table import Table

import yt_halofinders as hf
from tests.support.galaxy_tables import (
    COUNT,
    HEADER,
    VALUES,
    assert_all_but,
    cells,
    load_text,
    text_of,
    values_of,
)
from yt_halofinders.cli import main
from yt_halofinders.cli.inputs import is_table

DELIMITERS = [",", " ", "\t", ";", "|"]
COLUMNS = {"name": [row[0] for row in cells()], **dict(zip(HEADER[1:], VALUES.T, strict=True))}


def changed(changes):
    rows = cells()
    for (row, column), cell in changes.items():
        rows[row][column] = cell
    return rows


@pytest.mark.parametrize("delimiter", DELIMITERS)
@pytest.mark.parametrize(
    "names",
    [
        {5: '"Mice'},
        {0: '"Mice'},
        {39: '"Mice'},
        {5: 'Mice"'},
        {5: 'Mi"ce'},
        {5: '"Mice', 9: 'Antennae"'},
        {5: '"Mice', 6: '"Antennae"'},
        {5: '"', 6: '"'},
        {5: "'Mice"},
        {5: '"a ""b"", c"'},
        {5: r'"a \"b\", c"'},
        {5: "G#5"},
        {5: '"#5"'},
        {5: "#N/A"},
        {5: "Ångström"},
        {at: f"#{at}" for at in range(COUNT)},
        {5: "Maxwell", 6: "Sumatra", 39: "Allen"},
    ],
    ids=lambda names: "+".join(names.values())[:20],
)
def test_odd_names_lose_nothing(names, delimiter, tmp_path, warned):
    rows = changed({(row, 0): name for row, name in names.items()})
    assert_all_but(load_text(tmp_path, text_of(rows, delimiter)))
    assert warned == []


def test_a_quoted_cell_may_hold_line_ends(tmp_path):
    rows = [[*row, "none"] for row in changed({(3, 0): '"NGC\n12"'})]
    rows[3][5] = rows[7][5] = '"seen twice,\n\n# and lost"'
    galaxies = load_text(tmp_path, text_of(rows, header=[*HEADER, '"a\nnote"']))
    assert_all_but(galaxies)
    assert galaxies.rows.tolist() == list(range(COUNT))


def test_stray_quotes_that_pair_up_within_a_row(tmp_path):
    rows = [[*row, "none"] for row in changed({(3, 0): '"Mice'})]
    rows[3][5] = '12"'
    assert_all_but(load_text(tmp_path, text_of(rows, header=[*HEADER, "size"])))


@pytest.mark.parametrize("mark", ["#", "# ", "%", "//", "!"])
def test_rows_behind_a_comment_mark_are_counted(mark, tmp_path, warned):
    rows = changed({(0, 0): f"{mark}G0", (7, 0): f"{mark}7"})
    assert_all_but(load_text(tmp_path, text_of([*rows, f"{mark} checked in 2020"])), [0, 7])
    assert len(warned) == 1
    assert re.search(r"2 lines .* comment mark.*line 2, 9", warned[0])


@pytest.mark.parametrize("delimiter", DELIMITERS)
def test_remarks_after_a_row(delimiter, tmp_path):
    rows = cells()
    rows[2][4] += " # a pair, perhaps"
    rows[3][4] += " #pair"
    assert_all_but(load_text(tmp_path, text_of(rows, delimiter)))


def quoted(words):
    return [f'"{word}"' for word in words]


NUMBERED = [[f'"{at + 1}"', f'"NGC {at}"', *row[1:]] for at, row in enumerate(cells())]
LAYOUTS = {
    "write.table": text_of(NUMBERED, " ", quoted(HEADER)),
    "write.table with commas": text_of(NUMBERED, ",", quoted(HEADER)),
    "write.table with tabs": text_of(NUMBERED, "\t", quoted(HEADER)),
    "write.table, no quotes": text_of([[str(n), *row] for n, row in enumerate(cells())], " "),
    "write.table, named rows": text_of(cells(), " ", HEADER[1:]),
    "write.csv": text_of(NUMBERED, ",", quoted(["", *HEADER])),
    "write.csv2": text_of(NUMBERED, ";", quoted(["", *HEADER])).replace(".", ","),
    "decimal commas and spaces": text_of(cells(), " ").replace(".", ","),
    "a column named #": text_of(cells(), " ", ["#", *HEADER[1:]]),
    "prose above a commented header": "# ra and dec are J2000\n#" + text_of(cells(), " "),
    "prose below it": text_of(["# ra and dec are J2000", *cells()], " ", ["#", *HEADER]),
    "a title with numbers": "Release 3 of 2024 final\n" + text_of(cells(), " "),
    "a long preamble": "# a remark\n" * 2500 + text_of(cells()),
    "percent header": "% " + text_of(cells(), " "),
    "column numbers": text_of([list("12345"), *cells()]),
    "bracketed column numbers": text_of(["(1) (2) (3) (4) (5)", *cells()], " "),
    "single quotes": text_of(changed({(4, 0): "'NGC 4'"}), " "),
    "Fortran exponents": text_of([[r[0], *(f"{x}D+00" for x in r[1:])] for r in cells()], " "),
    "SExtractor": "# 1 NUMBER Running number\n# 2 ALPHA_J2000 Right ascension (J2000) [deg]\n"
    "# 3 DELTA_J2000 Declination (J2000) [deg]\n# 4 CZ Velocity [km/s]\n# 5 LOGMSTAR Mass\n"
    + text_of(cells(), " ", None),
    "aligned, with spaces in names": "".join(
        f"{row[0]:<12}" + "".join(f"{cell:>12}" for cell in row[1:]) + "\n"
        for row in [HEADER, *changed({(4, 0): "NGC 4 A", (6, 0): ""})]
    ),
    "notes on a few rows": text_of(
        [row + ["pair"] * (at % 9 == 0) for at, row in enumerate(cells())], ",", [*HEADER, "note"]
    ),
    "Markdown": "".join(f"| {' | '.join(row)} |\n" for row in [HEADER, ["---"] * 5, *cells()]),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(layout, tmp_path):
    galaxies = load_text(tmp_path, LAYOUTS[layout])
    assert_all_but(galaxies)
    assert galaxies.rows.tolist() == list(range(COUNT))


def test_a_lost_last_name_is_not_taken_for_row_names(tmp_path):
    with pytest.raises(ValueError, match="4 names, and its rows 5 cells"):
        load_text(tmp_path, text_of(cells(), header=HEADER[:4]))


@pytest.mark.parametrize("delimiter", DELIMITERS)
@pytest.mark.parametrize("row", [0, 5, COUNT - 1])
def test_ragged_rows_are_dropped_and_keep_their_number(row, delimiter, tmp_path, warned):
    for change in (lambda x: x[:3] + x[4:], lambda x: x[:4], lambda x: [x[0], "7", *x[1:]]):
        rows = cells()
        rows[row] = change(rows[row])
        galaxies = load_text(tmp_path, text_of(rows, delimiter))
        assert_all_but(galaxies, [row])
        assert galaxies.dropped["too many or too few cells"].tolist() == [row]
    assert any(f"(line {row + 2})" in message for message in warned)


def test_many_ragged_rows_are_refused(tmp_path):
    rows = changed({(row, 0): "NGC,1" for row in range(15)})
    with pytest.raises(ValueError, match="15 lines have too many or too few"):
        load_text(tmp_path, text_of(rows))


@pytest.mark.parametrize("start", ["", "\ufeff", "# "])
def test_joined_files(start, tmp_path):
    def joined(header, units):
        first = start + text_of([["-", "deg", "deg", "km/s", "dex"], *cells()[:9]])
        return (
            first + start + text_of([["-", "deg", "deg", units, "dex"], *cells()[9:]], ",", header)
        )

    galaxies = load_text(tmp_path, joined(HEADER, "km/s"))
    assert_all_but(galaxies)
    assert galaxies.rows.tolist() == list(range(COUNT))
    for other in (joined(["name", "dec", "ra", "cz", "logmstar"], "km/s"), joined(HEADER, "m/s")):
        with pytest.raises(ValueError, match="starts another table"):
            load_text(tmp_path, other)


@pytest.mark.parametrize("delimiter", DELIMITERS)
def test_footers_are_counted(delimiter, tmp_path, warned):
    footer = ["-----", "(40 rows)", "Written by our own pipeline", "END"]
    galaxies = load_text(tmp_path, text_of(cells() + footer, delimiter))
    assert_all_but(galaxies)
    assert galaxies.dropped == {}
    assert "Left out 3 lines" in warned[0]


@pytest.mark.parametrize("label", ["Average", "MEAN", "Total:", "Std. dev.", "Mean (all)", "max"])
@pytest.mark.parametrize("place", [0, 20, COUNT])
def test_summary_rows(label, place, tmp_path):
    rows = cells()
    rows.insert(place, [label, "6400.5", "1.5", "5000", "400"])
    galaxies = load_text(tmp_path, text_of(rows))
    assert_all_but(galaxies)
    assert [(why[:9], at.tolist()) for why, at in galaxies.dropped.items()] == [
        ("a summary", [place])
    ]


def test_summaries_in_other_places(tmp_path):
    means = [f"{value:.3f}" for value in VALUES.mean(axis=0)]
    assert_all_but(load_text(tmp_path, text_of([*cells(), ["", *means]])))
    rows = [*(row[1:] for row in cells()), ["Average", *means[1:]]]
    assert_all_but(load_text(tmp_path, text_of(rows, header=HEADER[1:])))
    rows = [*([str(at), *row[1:]] for at, row in enumerate(cells())), ["Average", *means]]
    assert load_text(tmp_path, text_of(rows), ids="name").ids.tolist() == list(range(COUNT))
    frame = pd.DataFrame(VALUES, columns=HEADER[1:])
    assert_all_but(hf.load_survey(pd.concat([frame, frame.describe()])))
    assert_all_but(hf.load_survey(COLUMNS | {"name": ["E"] * (COUNT - 1) + ["Sd"]}))
    assert_all_but(hf.load_survey(COLUMNS | {"aperture": ["total", "petro"] * 20}))


@pytest.mark.parametrize("column", [1, 2, 3, 4])
@pytest.mark.parametrize(
    "code", ["-99", "-99.0", "-99.99", "-999", "99", "99.99", "999", "9999", "-9999.9", "99999"]
)
def test_codes_in_every_role(code, column, tmp_path):
    galaxies = load_text(tmp_path, text_of(changed({(3, column): code})))
    assert_all_but(galaxies, [3])
    assert [rows.tolist() for rows in galaxies.dropped.values()] == [[3]]


def test_codes_in_other_units_and_roles():
    def rows_with(name, values, code, without=(), **keywords):
        table = {key: each for key, each in COLUMNS.items() if key not in without}
        table[name] = np.where(np.arange(COUNT) == 3, code, values)
        return hf.load_survey(table, **keywords).rows.tolist()

    expected, light = [0, 1, 2, *range(4, COUNT)], 10 ** VALUES[:, 3]
    for code in (-99, 99, 9999):
        assert rows_with("ra [h]", VALUES[:, 0] / 15, code, ["ra"]) == expected
        assert rows_with("dec [rad]", np.radians(VALUES[:, 1]), code, ["dec"]) == expected
        assert rows_with("mstar", light, code, ["logmstar"]) == expected
        assert rows_with("mstar [1e10 Msun]", light / 1e10, code, ["logmstar"]) == expected
        assert rows_with("L", light, code, luminosity="L") == expected
        bands = {"g": [18.0] * COUNT, "r": [17.5] * COUNT, "k_r": [0.0] * COUNT}
        table = COLUMNS | bands | {"k_g": np.where(np.arange(COUNT) == 3, code, 0.1)}
        assert hf.load_survey(table, magnitudes="{}", k_correction="k_{}").rows.tolist() == expected
    assert rows_with("z", VALUES[:, 2] / 3e5, 9.99, ["cz"]) == expected
    assert rows_with("ra", VALUES[:, 0], -1) == expected
    for code in ("-99", "99:99:99", "-99:00:00"):
        galaxies = hf.load_survey(COLUMNS | {"ra": [code, *["10:30:00"] * (COUNT - 1)]})
        assert galaxies.ra.d.tolist() == [157.5] * (COUNT - 1)
    zeroed = {name: np.append(0, COLUMNS[name][1:]) for name in ("ra", "dec")}
    assert_all_but(hf.load_survey(COLUMNS | zeroed), [0])


@pytest.mark.parametrize(("column", "code"), [(1, "99"), (1, "-99"), (3, "9999"), (4, "-1")])
def test_codes_in_most_rows(column, code, tmp_path):
    rows = changed({(row, column): code for row in range(35)})
    assert_all_but(load_text(tmp_path, text_of(rows)), range(35))


def test_real_values_that_look_like_codes_are_kept():
    rng = np.random.default_rng(0)
    table = {
        "ra": np.append([99, -99], rng.uniform(-180, 180, 3000).round(2)),
        "dec": rng.uniform(-20, 20, 3002),
        "cz": np.append([9999, 999], rng.integers(500, 15000, 3000)),
        "logmstar": np.append([9.99, 9.999], rng.uniform(9, 11, 3000)),
    }
    assert len(hf.load_survey(table)) == 3002


def test_rows_that_astropys_readers_would_hide(tmp_path, warned):
    path = tmp_path / "table"
    Table(COLUMNS).write(path, format="ascii.ecsv")
    text = path.read_text()
    assert_all_but(load_text(tmp_path, text.replace("G5 ", "#5 ")), [5])
    assert "Left out 1 lines" in warned[-1]
    with pytest.raises(ValueError, match="stray quote"):
        load_text(tmp_path, text.replace("G5 ", '"G5 ').replace("G9 ", 'G9" '))
    Table(COLUMNS).write(path, format="ascii.ipac", overwrite=True)
    text = path.read_text()
    with pytest.raises(ValueError, match="starts another table"):
        load_text(tmp_path, text + text.replace("  ra|", " dec|", 1))
    with pytest.raises(ValueError, match="between the bars"):
        load_text(tmp_path, text.replace("G5 ", "G5"))
    Table(COLUMNS).write(path, format="ascii.mrt", overwrite=True)
    assert_all_but(hf.load_survey(path))
    with pytest.raises(ValueError, match="second header"):
        load_text(tmp_path, path.read_text() * 2)
    parts = [fits.table_to_hdu(Table(COLUMNS)) for _ in range(2)]
    fits.HDUList([fits.PrimaryHDU(), *parts]).writeto(path, overwrite=True)
    assert_all_but(hf.load_survey(path))
    assert "not the 40 rows" in warned[-1]


def test_the_command_line_knows_a_table_by_its_content(tmp_path):
    for name in ("a.dat", "a.cat", "a.asc", "catalog"):
        (tmp_path / name).write_text(text_of(cells(), " "))
        assert is_table(str(tmp_path / name))
    (tmp_path / "a.dat.gz").write_bytes(gzip.compress(text_of(cells()).encode()))
    assert is_table(str(tmp_path / "a.*"))
    others = {
        "b.dat": bytes(range(256)),
        "RD0001": b"Edge = 0 0 0\n" * 9,
        "info_00080.txt": b"n = 1",
    }
    for name, content in others.items():
        (tmp_path / name).write_bytes(content)
        assert not is_table(str(tmp_path / name))
    assert main(["find", str(tmp_path / "a.dat"), "--output", str(tmp_path / "out")]) == 0


def damage(rng, rows, delimiter):
    """Spoil one row or add one line, and change no digit."""
    at = rng.choice([at for at, row in enumerate(rows) if isinstance(row, list)])
    row, kind = rows[at], rng.randrange(8)
    cell = rng.randrange(len(row))
    mark = rng.choice(['"', '"', "'", "#", "%", "\\", "é", '""', "\x0c", "\ufeff"])
    if kind < 2:
        row[cell] = [mark + row[cell], row[cell] + mark][kind]
    elif kind == 2:
        row[0] = "".join(rng.choices("Gx\"#' ,;|\t\n", k=rng.randrange(6)))
    elif kind == 3:
        rows[at] = delimiter.join(row[:cell] + row[cell + 1 :])
    elif kind == 4:
        rows[at] = delimiter.join([*row[:cell], rng.choice(["x", "7.5"]), *row[cell:]])
    elif kind == 5:
        row[cell] = rng.choice(["-99", "-999", "9999", "NA", "nan", "--", ""])
    else:
        summary = delimiter.join([rng.choice(["Average", "Total"]), "160.1", "1.2", "5000", "10"])
        lines = [
            delimiter.join(HEADER),
            summary,
            "# note",
            "",
            "-----",
            "40 rows",
            '"',
            "a b c d e",
        ]
        rows.insert(at, rng.choice(lines))


@pytest.mark.slow
def test_damaged_tables_give_every_row_or_a_count_or_a_clear_error(tmp_path, warned):
    loaded = 0
    for seed in range(300):
        rng, rows = random.Random(seed), cells()
        delimiter = rng.choice(DELIMITERS)
        for _ in range(rng.randint(1, 4)):
            damage(rng, rows, delimiter)
        warned.clear()
        try:
            galaxies = load_text(tmp_path, text_of(rows, delimiter))
        except ValueError as error:
            assert re.search(r"(Row|line) \d+|Column '", str(error)), seed
            continue
        loaded += 1
        is_same = np.isclose(values_of(galaxies)[:, None], VALUES, rtol=1e-9).all(axis=2)
        assert is_same.any(axis=1).all(), seed
        counts = re.findall(r"(?:Dropped|Left out) (\d+)", " ".join(warned))
        assert COUNT - sum(map(int, counts)) <= len(galaxies) <= COUNT, seed
    assert loaded > 220


def test_any_text_gives_a_survey_or_the_readers_own_error(tmp_path):
    pieces = [*HEADER, *"\n\n\n,, \t;|\"'#[]()-", "1.5", "20", "3000", "deg", "1,2,3\n", "4 5 6\n"]
    for seed in range(300):
        rng = random.Random(seed)
        text = rng.choice(["", "ra,dec,cz\n", "ra dec cz\n"]) + "".join(rng.choices(pieces, k=40))
        try:
            assert len(load_text(tmp_path, text, equal_masses=True)) <= text.count("\n") + 1
        except ValueError as error:
            assert type(error.__cause__) in (ValueError, type(None)), seed
            assert re.search("Pass|pass|Mend|Check|must|Use", str(error)), seed
