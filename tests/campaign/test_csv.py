"""Requests and outputs as files: each form gives the clean file's numbers, or names its fault."""

import csv
import shutil
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from long_run_tools import INPUTS, decay
from scipy import stats

import umimc
from umimc.campaign.csv import numbers

pytestmark = pytest.mark.filterwarnings("error")
PROBLEM = umimc.Problem(None, INPUTS, finest=2)


def make(path, problem=PROBLEM, **options):
    return umimc.Campaign(path, problem, **{"budget": 600, "rng": 1, **options})


@pytest.fixture(scope="module")
def asked(tmp_path_factory):
    path = tmp_path_factory.mktemp("asked") / "run.db"
    return path, make(path).ask()


@pytest.fixture
def read(asked, tmp_path):
    """Reads some text into a campaign, and gives the outputs that it then holds."""
    path = shutil.copyfile(asked[0], tmp_path / "run.db")

    def read(text, **options):
        (tmp_path / "out.csv").write_bytes(text.encode() if isinstance(text, str) else text)
        read.campaign.read_outputs(tmp_path / "out.csv", **options)
        return [own.outputs for own in umimc.evaluations(path).values()]

    read.campaign, read.path = make(path, on_failure="skip"), path
    return read


@pytest.fixture
def rows(asked):
    return [(s.id, float(decay(s.index, s.x))) for s in asked[1]]


def lines(header, form, rows):
    return "".join([header, *(form.format(*row) + "\n" for row in rows)])


def clean(rows):
    return lines("id,output\n", "{},{!r}", rows)


FORMS = {
    "clean": clean,
    "reordered": lambda rows: lines("y,ID\n", "{1!r},{0}", rows[::-1]),
    "extra columns": lambda rows: lines("host,id,output,seconds,\n", "n1,{},{!r},12.5,", rows),
    "remarks": lambda rows: lines("id,u,status,notes\n", '{},{!r},"ok, fine"', rows),
    "byte-order mark": lambda rows: clean(rows).replace("\n", "\r\n").encode("utf-8-sig"),
    "unicode text": lambda rows: clean(rows).replace(",", "\t").encode("utf-16"),
    "decimal commas": lambda rows: "sep=;\n" + clean(rows).replace(",", ";").replace(".", ","),
    "quoted commas": lambda rows: lines("id,output\n", '"{}","{!r}"', rows).replace(".", ","),
    "blank lines": lambda rows: "\n" + clean(rows).replace("\n", "\n\n,\n"),
    "title": lambda rows: ("Läufe, by id\nrun 7,,\n\n" + clean(rows) + "done\n").encode("cp1252"),
    "fortran": lambda rows: lines("id , output\n", " {} , {:25.16E}", rows).replace("E", "D"),
    "spaces": lambda rows: lines("# id output\n", "{}    {!r}", rows),
    "no header": lambda rows: lines("", "{},{!r}", rows),
    "joined": lambda rows: clean(rows[:9]) + lines("\ufeffoutput,id\n", "{1!r},{0}", rows[5:]),
    "failed first": lambda rows: clean([(rows[0][0], np.nan), *rows, (rows[1][0], np.nan)]),
    "comsol": lambda rows: lines("% Model,plate.mph\n% id,T (K)\n", "{},{!r}", rows) + "% 2 s\n",
    "percent and spaces": lambda rows: lines("% id output\n", "{} {!r}", rows),
    "r": lambda rows: lines('"","id","y"\n', '"1","{}",{!r}', rows),
    "r without row names": lambda rows: lines('"id" "y"\n', '"{}" {!r}', rows),
    "times": lambda rows: lines("id,seconds,y\n", "{},00:01:10,{!r}", rows),
    "total": lambda rows: clean(rows) + "Total,417.2\n",
    "old mac": lambda rows: lines("id,output\r", "{},{:.16e}", rows).replace("\n", "\r").rstrip(),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_file_as_people_save_it_gives_every_bit(form, read, rows):
    assert sorted(np.concatenate(read(FORMS[form](rows)))) == sorted(y for _, y in rows)
    assert read.campaign.tell_many(dict(rows)) is None  # each is under its own id


FAULTS = {
    "{id},1.5 m/s": "'1.5 m/s', which is not a number",
    "{id},*******": "too narrow",
    "{id},#DIV/0!": "not a number",
    "{id},1_000": "not a number",
    "{id},1e999": "not a number",
    "{id},3,14": "3 cells, but the header has 2",
    "{id};3.14": "not one that a campaign gives",
    "{id}9999,1.0": "not asked for",
    "17,1.0": "Its id is '17'",
    ",1.0": "Its id is ''",
    "{first},9.0": "Remove one of the two",
    '{id},"1.0': "never closed",
}


@pytest.mark.parametrize("line", FAULTS)
def test_a_fault_names_its_row_and_nothing_is_stored(line, read, rows):
    before, bad = read.path.read_bytes(), line.format(id=rows[2][0], first=rows[0][0])
    with pytest.raises(umimc.CampaignError, match=f"out.csv, row 5: .*{FAULTS[line]}"):
        read(clean(rows[:2]) + f"\n{bad}\n" + lines("", "{},{!r}", rows[3:]))
    assert read.path.read_bytes() == before


@pytest.mark.parametrize(
    ("make_text", "message"),
    [
        (lambda rows: lines("run,y,z\n", "{},{!r},1", rows), "No header"),
        (lambda rows: lines("id,level\n", "{},0", rows), "hold no outputs"),
        (lambda rows: lines("id,seconds\n", "{},3", rows), "hold no outputs"),
        (lambda rows: lines("id,y,time\n", "{},{!r},3", rows), "Pass columns='y'"),
        (lambda rows: lines("id,y,time\n", "{},,3", rows), "Pass columns='y'"),
        (lambda rows: lines("id,y,time\n", "{},np.float64({}),3", rows), "Pass columns='y'"),
        (
            lambda rows: lines("id,y,seconds\n", "{},np.float64({}),3", rows),
            "Its y .* not a number",
        ),
        (lambda rows: lines('"id" "y"\n', '"1" "{}" {!r}', rows), "row.names=FALSE"),
        (lambda rows: lines("y,id\n", "{1!r},{0}0", rows[:2])[:-2], "cut short"),
        (lambda rows: lines("id,output,output\n", "{},{!r},3", rows), "2 columns named"),
        (lambda rows: lines("id;y\n", "{};1,234", rows), "may be 1234 or 1.234. Pass decimal"),
        (lambda rows: lines("id,level,y\n", "{},3,{!r}", rows), "row 2: Its level is 3.*sorted"),
        (lambda rows: lines("id,rate,y\n", "{},7.0,{!r}", rows), "row 2: Its rate is 7.0"),
        (lambda rows: lines("id,output,t\n", "{},{!r},3", rows) + f"{rows[0][0]},3\n", "2 cells"),
        (lambda rows: clean(rows)[:-11], "cut short"),
        (lambda rows: lines("id,y\n", "{}<br>,{}", rows), "row 2: Its id is .*<br>"),
        (lambda rows: b"PK\x03\x04", "not a text file"),
    ],
)
def test_what_is_in_doubt_is_not_guessed(make_text, message, read, rows):
    with pytest.raises(umimc.CampaignError, match=message):
        read(make_text(rows))


def test_the_options_settle_a_doubt_and_the_column_is_remembered(read, rows):
    root = rows[-2:]
    assert read(lines("id;y;t\n", "{};1,234;3", root[:1]), columns="y", decimal=",") == [[1.234]]
    assert sorted(*read(lines("id,t,y\n", "{},3,2.5", root[1:]))) == [1.234, 2.5]
    with pytest.raises(umimc.CampaignError, match="'y' of earlier files is missing"):
        read(lines("id,t\n", "{},3", rows[:1]))


def test_arrays_and_outputs_by_name(read, rows):
    (found,) = read(lines("id,y[1],y[0]\n", "{},2,1", rows[-1:]))
    assert found.tolist() == [[1, 2]]
    text = lines("id,drag,m[0][0],m[0][1],seconds,lift\n", "{},2,3,4,9,1", rows[-1:])
    read(text, columns=["lift", "drag", "m"], replace=True)
    (found,) = read(lines("id,lift,m[0][1],m[0][0],drag\n", "{},1,4,3,2", rows[-2:]))
    assert {name: y[1].tolist() for name, y in found.items()} == {
        "lift": 1,
        "drag": 2,
        "m": [[3, 4]],
    }


def test_nan_is_a_failure_and_an_empty_cell_is_still_wanted(read, rows):
    rows, cells = rows[-6:], ["NaN", "-nan(ind)", "failed", "Infinity", "", ""]
    with pytest.warns(umimc.UmimcWarning, match="row 6: It lacks an output, like 1 more"):
        read(lines("id,output\n", "{},{}", zip(dict(rows), cells, strict=False)))
    assert {s.id for s in read.campaign.failed()} == set(list(dict(rows))[:4])
    assert {rows[4][0], rows[5][0]} <= {s.id for s in read.campaign.ask()}


@pytest.mark.parametrize("count", [1, 2, 5])
@pytest.mark.parametrize("printed", ["{:.16E}", "{:.5E}", "{:.17g}", "{:.4f}"])
def test_a_last_number_that_is_cut_anywhere_is_refused(printed, count, read, rows):
    scale = 1 if "f" in printed else 1e-7
    text = lines("id,output\n", "{}," + printed, [(name, y * scale) for name, y in rows[:count]])
    for end in range(text.rindex(",") + 2, len(text) - 1):
        with pytest.raises(umimc.CampaignError, match=f"row {count + 1}: "):
            read(text[:end])
    assert sum(map(len, read(text))) == count


def test_an_empty_cell_among_several_outputs_leaves_its_solve_wanted(read, rows):
    (a, _), (b, _), (c, _), (d, _) = rows[-4:]
    with pytest.warns(umimc.UmimcWarning, match="row 3: It lacks an output, like 1 more"):
        read(f"id,lift,drag\n{a},1,2\n{b},,2\n{c},1\n{d},nan,\n", columns=["lift", "drag"])
    assert {s.id for s in read.campaign.ask()} & {a, b, c, d} == {b, c}
    assert [s.id for s in read.campaign.failed()] == [d]


@pytest.mark.parametrize("replace", [False, True])
@pytest.mark.parametrize("digits", [".15g", ".10g", ".2E"])
def test_a_copy_that_a_spreadsheet_has_rounded_keeps_the_exact_values(digits, replace, read, rows):
    first = read(clean(rows))
    again = read(lines("id,output\n", "{},{:" + digits + "}", rows), replace=replace)
    assert np.concatenate(again).tolist() == np.concatenate(first).tolist()


def test_each_number_of_a_copy_may_differ_by_its_own_rounding_alone(read, rows):
    def copy(cells, **options):
        return read(f"id,a,b\n{rows[0][0]},{cells}\n", columns=["b", "a"], **options)

    read.campaign.tell(rows[0][0], {"a": 2.50000000001, "b": 1.23456789012})
    copy("2.5,1.23456789")
    for other in "2.5,1.23456791", "3,1.23456789":
        with pytest.raises(umimc.CampaignError, match="replace=True"):
            copy(other)
    assert copy("3,1.23456789", replace=True)[0]["a"] == [3]


def test_replace_keeps_a_success_that_the_same_file_also_has_as_a_failure(read, rows):
    read(clean(rows[:2]))
    read(clean([*rows[:2], (rows[0][0], np.nan)]), replace=True)
    assert read.campaign.failed() == []


@pytest.mark.parametrize("name", ["line\nbreak", "line\r\nbreak", "load ", " load", "seconds"])
def test_the_requests_own_file_is_read_back_and_checked_whatever_the_names(name, tmp_path):
    path = tmp_path / "requests.csv"
    campaign = make(tmp_path / "run.db", umimc.Problem(None, {name: stats.norm()}, finest=0))
    solves = campaign.write_requests(path)
    with path.open(newline="") as file:
        header, *table = csv.reader(file)

    def answer(inputs):
        done = [[*row[:2], other[2], row[2]] for row, other in zip(table, inputs, strict=True)]
        with path.open("w", newline="") as file:
            csv.writer(file).writerows([[*header, "y"], *done])
        return campaign.read_outputs(path)

    with pytest.raises(umimc.CampaignError, match="sorted"):
        answer(table[::-1])
    assert answer(table) == len(solves)
    assert not umimc.evaluations(tmp_path / "run.db")[0,].seconds.any()


@pytest.mark.parametrize(("digits", "drowned"), [(".1f", True), (".2g", True), (".6g", False)])
def test_rounding_that_drowns_the_differences_is_warned_of(digits, drowned, read, rows):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for part in rows[::2], rows[1::2]:
            read(lines("id,output\n", "{},{:" + digits + "}", part))
    assert any("drown" in str(warning.message) for warning in caught) == drowned
    read(clean(rows), replace=True)


def test_an_indicator_is_not_taken_for_rounding(read, rows):
    assert read(clean([(name, int(y > 4)) for name, y in rows]))


def test_a_whole_campaign_through_files_gives_the_direct_bits(tmp_path):
    def solve(index, x):
        return x[..., 0] * (1 + x[..., 1] / 2 ** index[0])

    campaign, requests = make(tmp_path / "run.db"), tmp_path / "requests.csv"
    while campaign.write_requests(requests):
        header, *table = csv.reader(requests.read_text().splitlines())
        assert header == ["id", "level", "start", "rate"]
        done = [(*row, float(solve((int(row[1]),), np.array(row[2:], float)))) for row in table]
        requests.write_text(lines("id,level,start,rate,u\n", "{},{},{},{},{!r}", done))
        with pytest.raises(umimc.CampaignError, match="has not read"):
            campaign.write_requests(requests)
        (tmp_path / "empty.csv").touch()
        assert campaign.read_outputs(tmp_path.glob("*.csv")) == len(table)
    direct = umimc.estimate(umimc.Problem(solve, INPUTS, finest=2), budget=600, rng=1)
    assert campaign.result() == direct
    with pytest.raises(umimc.CampaignError, match="own file"):
        campaign.write_requests(tmp_path / "run.db")
    with pytest.raises(umimc.CampaignError, match="cannot be written"):
        campaign.write_requests(tmp_path / "no" / "requests.csv")


def test_names_stay_text_and_arrays_get_a_column_for_each_number(tmp_path):
    names = ["=1+1", "@a", "-b", "1e3", "a;=b", "Mar1", "id", "größe"]
    inputs = dict.fromkeys(names, stats.norm()) | {"W": umimc.BrownianMotion(lambda i: 2 ** i[0])}
    campaign = make(tmp_path / "run.db", umimc.Problem(None, inputs, ndim=2, finest=1))
    solves = campaign.write_requests(tmp_path / "requests.csv")
    text = (tmp_path / "requests.csv").read_text("utf-8").splitlines()
    assert (
        text[0] == "id,level_0,level_1,'=1+1,'@a,'-b,'1e3,\"a;=b\",'Mar1,input id,größe,W[0],W[1]"
    )
    for solve, row in zip(solves, csv.reader(text[1:]), strict=True):
        assert (row[0], len(row)) == (solve.id, 13)
        assert [float(cell) for cell in row[3:] if cell] == np.hstack([*solve.x.values()]).tolist()
    (tmp_path / "out.csv").write_text(f"{text[0]},y\n{text[1]},0.5\n", "utf-8")
    assert campaign.read_outputs(tmp_path / "out.csv") == 1


@settings(derandomize=True, max_examples=100, deadline=None)
@given(st.floats(allow_nan=False, allow_infinity=False))
def test_every_double_comes_back_from_every_way_of_printing_it(value):
    fortran = f"{value:.16E}"
    no_letter = fortran.replace("E", "") if fortran[-5] == "E" else fortran.replace("E", "d")
    for text in repr(value), fortran.replace("E", "D"), no_letter, f"{value:,}":
        assert numbers.readings(text)["."].value == value
        assert numbers.readings(text.translate({44: 46, 46: 44}))[","].value == value
