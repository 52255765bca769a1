"""`read_evaluations`: tables as people have them, and the rows that are one sample."""

import numpy as np
import pandas as pd
import pytest

import umimc

ROWS = [(0, 0.3125, 1.5), (0, 0.75, 2.25), (1, 0.3125, 1.625)]
PLAIN = "level,k,flow\n" + "".join(f"{level},{k},{flow}\n" for level, k, flow in ROWS)


def read(table, **changes):
    names = {"index": "level", "inputs": ["k"], "outputs": "flow"}
    return umimc.read_evaluations(table, **names | changes)


def as_rows(made):
    return [
        (*index, *x, y)
        for index, own in made.items()
        for x, y in zip(own.inputs, own.outputs, strict=True)
    ]


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (path := tmp_path / "runs.csv").write_bytes(text.encode(encoding))
        return path

    return save


FILES = {
    "plain": PLAIN,
    "decimal commas": PLAIN.replace(",", ";").replace(".", ",").replace("\n", "\r\n"),
    "spaces under a NumPy header": "# " + PLAIN.replace(",", "   "),
    "a title, units and a total": "Runs of May\n\n"
    + PLAIN.replace("flow\n", "flow\n-,m/s,l/s\n")
    + "Total,1.375,5.375\n",
    "retyped names": PLAIN.replace("level,k,flow", "\ufeff Level , K ,FLOW"),
    "joined in another order": "level,k,flow\n0,0.3125,1.5\n"
    "flow,level,k\n2.25,0,0.75\n1.625,1,0.3125\n",
    "Fortran": "level,k,flow\n0,3.125D-01,1.5\n0,7.5D-01,2.25\n1,3.125D-01,1.625\n",
    "remarks": 'level,k,flow,note\n0,0.3125,1.5,"a,\nb"\n# 0,1,2\n0,0.75,2.25\n1,0.3125,1.625,\n',
}


@pytest.mark.parametrize("name", FILES)
def test_a_file_is_read_however_it_was_saved(name, saved):
    made = read(saved(FILES[name], "utf-16" if name == "plain" else "utf-8"))
    assert as_rows(made) == ROWS
    assert made[1,].sample[0] == made[0,].sample[0] != made[0,].sample[1]


def test_a_frame_a_dict_and_a_list_of_them_are_read_alike():
    frame = pd.DataFrame(ROWS, columns=["level", "k", "flow"], index=[7, 3, 5])
    for table in frame, frame.to_dict("list"), frame.astype(str), [frame[:1], frame[1:]]:
        assert as_rows(read(table)) == ROWS
    assert as_rows(read(frame.to_records())) == ROWS


def test_a_function_gets_any_entry_of_a_row(saved):
    path = saved("mesh,steps,k,flow\ncoarse,8,0.5,1\nfine,16,0.5,2\n")
    made = read(path, index=lambda row: (["coarse", "fine"].index(row["mesh"]), row.steps // 16))
    assert list(made) == [(0, 0), (1, 1)]


def test_outputs_by_name_and_arrays(saved):
    path = saved("level,k,y[0],y[1],lift\n0,0.5,1,2,3\n0,0.7,4,,nan\n")
    outputs = read(path, outputs=["y", "lift"])[0,].outputs
    np.testing.assert_equal(outputs, {"y": [[1, 2], [4, np.nan]], "lift": [3, np.nan]})
    assert read(path, outputs=["lift"])[0,].outputs.shape == (2,)
    assert list(read(path, outputs={"force": "lift"})[0,].outputs) == ["force"]


def test_a_sample_column_takes_the_place_of_the_inputs(saved):
    other = {"level": [1], "case": [7.0], "flow": [3.0]}
    made = read([saved("level,case,flow\n0,a,1\n0,7,2\n"), other], inputs=[], sample="case")
    assert made[1,].sample[0] == made[0,].sample[1] != made[0,].sample[0]


ROUNDINGS = {
    "decimals": lambda x: x.round(4),
    "digits": np.vectorize(lambda x: float(f"{x:.4g}")),
    "single precision": lambda x: x.astype(np.float32),
    "a spreadsheet": np.vectorize(lambda x: float(f"{x:.15g}")),
}


@pytest.mark.parametrize("name", ROUNDINGS)
@pytest.mark.parametrize("rounded", [0, 1])
def test_inputs_that_were_rounded_differently_are_matched(name, rounded):
    x = np.random.default_rng(1).lognormal(0, 1, (330, 2)) * [1, 2e5]
    levels = [x[:300], x[250:]]
    levels[rounded] = ROUNDINGS[name](levels[rounded])
    tables = [
        {"level": [level] * len(own), "a": own[:, 0], "b": own[:, 1], "flow": own[:, 0]}
        for level, own in enumerate(levels)
    ]
    made = read(tables, inputs=["a", "b"])
    assert made[1,].sample[:50].tolist() == made[0,].sample[250:].tolist()
    assert len({*made[0,].sample, *made[1,].sample}) == 330


def test_round_inputs_are_not_taken_for_rounded_ones():
    made = read({"level": [0, 0, 0, 1, 1], "k": [0.52, 0.98, 0.1, 0.5, 1], "flow": np.ones(5)})
    assert not set(made[0,].sample) & set(made[1,].sample)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PLAIN.replace("flow", "flux"), r"no column named 'flow'.*'flux'"),
        (PLAIN.replace("2.25", "2.2.5"), r"row 3: Its flow is '2.2.5'"),
        (PLAIN.replace("0.75", ""), "row 3: Its input k is missing"),
        (PLAIN.replace("0,0.75", "0.5,0.75"), "row 3: Its level is 0.5"),
        (PLAIN.replace("0.75,2.25", "0,75,2,25"), "row 3: It has 5 cells"),
        (PLAIN.replace(",1.625\n", ""), "row 4: It has 2 cells"),
        (PLAIN.replace("1.5", '"1.5'), "row 2: A quotation mark"),
        ("level;k;flow\n0;1;1,234\n", "not clearly one"),
        ("level,k,flow\n", "no rows"),
    ],
)
def test_a_row_that_cannot_be_read_is_named(text, message, saved):
    with pytest.raises(ValueError, match=message):
        read(saved(text))


def test_a_file_that_ends_within_a_number_is_warned_of(saved):
    with pytest.warns(umimc.AccuracyWarning, match="ends with 1. and no line break"):
        read(saved(PLAIN[:-4]))
    assert as_rows(read(saved(PLAIN[:-1]))) == ROWS
