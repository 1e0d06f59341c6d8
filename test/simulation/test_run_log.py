import dataclasses

from sbc_offline import examples
from sbc_offline.spec.problem_file import load_problem
from sbc_ros.simulation.run_log import Run, Tick, column_names, write_run

CAR = load_problem(examples.problem_path("car"))


def test_the_csv_has_the_documented_columns_and_floats_that_round_trip(tmp_path):
    ticks = [Tick([0.1 + 0.2, 1e-300], [-4], [1 / 3, 0], [2], "optimal")] * 3 + [Tick([1, 2], [3])]
    write_run(Run.from_ticks(CAR, ticks), tmp_path / "run.csv")
    lines = (tmp_path / "run.csv").read_text().splitlines()
    assert lines[0] == "step,time,x1,x2,u,shadow_x1,shadow_x2,shadow_u,status"
    assert lines[1] == "0,0.0,0.30000000000000004,1e-300,-4.0,0.3333333333333333,0.0,2.0,optimal"
    assert lines[4] == "3,0.3,1.0,2.0,3.0,,,,"


def test_states_and_inputs_keep_their_names_and_no_two_columns_share_one():
    problem = dataclasses.replace(CAR, states=("time", "shadow_time"), inputs=("status",))
    assert ",".join(column_names(problem)) == (
        "step,time_,time,shadow_time,status,shadow_time_,shadow_shadow_time,shadow_status,status_"
    )
