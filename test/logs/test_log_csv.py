import codecs
import re

import numpy as np
import pytest
from made_runs import creep, example

from sbc_offline.logs.read import read_log
from sbc_ros.errors import InputError
from sbc_ros.simulation.run_log import Run, Tick, write_run

CAR = example("car")
CLEAN = "time,x1,x2\n0,3,0\n0.1,2.999,-0.02\n0.2,2.996,-0.001\n"
STATES = [[3, 0], [2.999, -0.02], [2.996, -0.001]]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def read(content, problem=CAR, **options):
        path = tmp_path / "log.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_log(path, problem, note=read.notes.append, **options)

    read.notes = []
    return read


@pytest.mark.parametrize(
    "content",
    [
        pytest.param(codecs.BOM_UTF8 + CLEAN.encode(), id="byte-order mark"),
        pytest.param(CLEAN.encode("utf-16"), id="UTF-16"),
        pytest.param(CLEAN.replace(",", "\t").encode("utf-16-le"), id="UTF-16, tabs, no mark"),
        pytest.param(CLEAN.replace("\n", "\r\n"), id="CRLF"),
        pytest.param(CLEAN.replace("-0.001", "-1e-3").replace("-0.02", "-2.0E-02"), id="1e-3"),
        pytest.param(CLEAN.replace("-", "−"), id="Unicode minus"),
        pytest.param(EUROPEAN, id="semicolons and decimal commas"),
        pytest.param(CLEAN.upper(), id="capitals"),
        pytest.param("sep=;\n" + EUROPEAN, id="separator line"),
        pytest.param(re.sub("[^;\n]+", r'"\g<0>"', EUROPEAN).replace(";", ","), id="quoted commas"),
        pytest.param("\n" + CLEAN.replace("\n", "\n\n,,\n"), id="blank rows"),
        pytest.param("Run 7, north road\n\n" + CLEAN, id="title row"),
        pytest.param("# " + CLEAN.replace(",", " , "), id="commented header and spaces"),
        pytest.param(CLEAN.replace("\n", ",\n"), id="trailing separator"),
        pytest.param("x2,note,x1\n0,a,3\n-0.02,b,2.999\n-0.001,,2.996", id="other columns"),
    ],
)
def test_a_file_as_people_save_it_gives_the_clean_result(read, content):
    assert read(content).states.tolist() == STATES
    assert read.notes == []


def test_greek_and_accented_names_are_found_however_they_are_composed(read):
    problem = example("car", {"x1": "θ", "x2": "vé"})
    content = CLEAN.replace("x1", "θ").replace("x2", "ve\u0301")
    assert read(content, problem).states.tolist() == STATES


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("time,x1,x2\n", "no rows"),
        ("0,3,0\n0.1,3,0\n", "header row that names x1"),
        (CLEAN.replace("x1", "x_1"), "Did you mean 'x_1'"),
        (CLEAN.replace("x2", "x1"), "two columns are called 'x1'"),
        (CLEAN.replace(".", ","), ":3: .* semicolons"),
        (CLEAN + "0.3,2.9", ":5: this row has 2 cells"),
        (CLEAN.replace("2.999", "2.999 m"), ":3: '2.999 m' in the column 'x1'"),
        (CLEAN.replace("2.999", "inf"), "not a finite number"),
        (EUROPEAN.replace("2,996", "1.002"), "decimals or thousands, and line 4"),
        ('x1\n3\n"2,999"\n', "decimals or thousands"),
        (CLEAN.replace("x2", "é").encode("latin-1"), "save it as UTF-8"),
        (CLEAN.replace("0.2,", "0.4,"), ":4: time goes from 0.1 to 0.4, not up by dt = 0.1 s"),
        ("time,x1\n" + "".join(f"{k * 0.12},3\n" for k in range(20)), "0.12 s apart"),
        ("step,x1\n0,3\n2,3\n", "step goes from 0 to 2"),
        ("time,x1\n12:00:00,3\n12:00:01,3\n", "--ticks samples"),
    ],
)
def test_a_file_that_leaves_a_doubt_is_refused_with_the_cause(read, content, message):
    with pytest.raises(InputError, match=message) as error:
        read(content)
    assert "log.csv" in str(error.value)


def test_rows_that_are_not_dt_apart_are_read_as_the_user_says(read):
    fast = "t,x1\n" + "".join(f"{100 + k * 0.025},{k}\n" for k in range(13))
    assert read(fast, ticks="time").states[:, 0].tolist() == [0, 4, 8, 12]
    assert len(read(fast, ticks="samples")) == 13
    gap = read("step,x1\n0,3\n2,4\n", ticks="time")
    np.testing.assert_array_equal(gap.states[:, 0], [3, np.nan, 4])
    with pytest.raises(InputError, match="in seconds"):
        read("time,x1\n0,3\n100000000,3\n", ticks="time")
    with pytest.raises(InputError, match="goes back"):
        read("time,x1\n0,3\n0.1,3\n0,3\n", ticks="time")


def test_case_counts_where_two_names_differ_only_by_it(read):
    problem = example("car", {"x1": "e", "x2": "E"})
    assert read("E,e\n0,3\n", problem).states.tolist() == [[3, 0]]
    with pytest.raises(InputError, match="no column is called 'e'"):
        read("E\n3\n", problem)


def test_a_log_needs_only_the_states_of_the_output(read):
    assert np.isnan(read("x1\n3\n3.01\n").states).tolist() == [[False, True]] * 2
    read("x1,x2 (m/s)\n3,0\n")
    assert "'x2 (m/s)' is not read" in read.notes[0]


def test_a_broken_input_column_is_noted_and_costs_no_verdict(read):
    assert read("x1,u\n3,full\n").states[0, 0] == 3
    assert "'full'" in read.notes[0]


@pytest.mark.parametrize("names", [("x1", "x2"), ("time", "step"), ("status", "shadow_status")])
def test_a_written_run_reads_back_exactly_whatever_the_states_are_called(tmp_path, names):
    made = creep(CAR, 5, 30)
    problem = example("car", dict(zip(("x1", "x2"), names, strict=True)))
    pairs = zip(made.states, made.inputs, strict=True)
    run = Run.from_ticks(problem, [Tick(x, u, x / 3, u / 7, "optimal") for x, u in pairs])
    write_run(run, tmp_path / "run.csv")
    again = read_log(tmp_path, problem)
    for field in ("states", "inputs", "shadows", "shadow_inputs", "statuses"):
        np.testing.assert_array_equal(getattr(again, field), getattr(run, field))
