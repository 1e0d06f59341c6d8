import numpy as np
import pytest
from made_bags import odometry, record, twist
from recordings import BASE, CART, base, cart, table

from sbc_offline.cli.main import main
from sbc_offline.fit import program
from sbc_offline.fit.bounds import Evidence
from sbc_offline.fit.fitting import fit
from sbc_offline.fit.plot import draw_fit
from sbc_offline.fit.recording import recording_of
from sbc_offline.fit.summary import summary
from sbc_offline.logs.layout import Layout, Place
from sbc_offline.logs.read import read_samples
from sbc_offline.report.run.style import render
from sbc_offline.spec.problem_file import load_problem, parse_problem
from sbc_ros.errors import InputError

NOISY = CART + "measurement_error: {p: 0.002, v: 0.002}\n"
CART_ODE = CART.split("dynamics:")[0] + "ode: {p: v, v: u/mass + wind}\ninitial: {p: 0}\nsafe: {}"
PARAMETERS = """
/**:
  ros__parameters:
    state:
      type: nav_msgs/msg/Odometry
      fields: [pose.pose.position.x, pose.pose.position.y, pose.pose.orientation.yaw,
               twist.twist.linear.x, twist.twist.angular.z]
"""


@pytest.fixture
def fitted(tmp_path):
    def fitted(text, rows, header="time,p,v,u", digits=17, **options):
        (tmp_path / "log.csv").write_text(table(header, rows, digits))
        problem = parse_problem(text).problem
        samples = read_samples(tmp_path / "log.csv", problem, Layout(command=Place()))
        return fit(text, "problem.yaml", recording_of(samples, problem, None), **options)

    return fitted


def said(found):
    return "\n".join(summary(found))


def as_one_table(states, commands):
    """Each topic has rows of its own, as PlotJuggler exports them."""
    rows = np.full((len(states) + len(commands), 8), np.nan)
    rows[: len(states), :6], rows[len(states) :, [0, 6, 7]] = states, commands + np.eye(3)[0] / 1e3
    return rows[np.argsort(rows[:, 0])], "__time,x,y,yaw,v,w,speed,turn"


@pytest.mark.parametrize(
    ("text", "options", "digits"),
    [
        (CART, {"delay": 0}, 17),
        (CART + "input_delay: 1", {"delay": 3, "wind": 0.01}, 17),
        (CART, {"delay": 2}, 5),
        (NOISY, {"delay": 1, "noise": 0.002}, 17),
        (CART_ODE, {"delay": 2, "gusts": 3}, 17),
    ],
    ids=["exact", "light wind", "five digits", "noise", "gusts within a tick"],
)
def test_a_windy_cart_gives_its_delay_and_a_bound_just_above_its_wind(
    fitted, text, options, digits
):
    rows, winds = cart(**options)
    problem = parse_problem(fitted(text, rows, digits=digits).text).problem
    assert problem.input_delay == options["delay"]
    assert problem.disturbance_box.low == -problem.disturbance_box.high
    assert 1 <= problem.disturbance_box.high[0] / np.abs(winds).max() <= 1.6


def test_without_a_margin_the_bound_is_the_largest_wind(fitted):
    rows, winds = cart()
    (bound,) = fitted(CART, rows, margin=0).bounds
    assert bound.fitted[1] == pytest.approx(np.abs(winds[:-1]).max(), abs=1.1e-3)
    assert bound.time == pytest.approx(np.abs(winds[:-1]).argmax() / 10)


def test_other_units_and_an_offset_change_no_bound(fitted):
    text = NOISY.replace("[-20, 20]", "[5e9, 5.00004e9]").replace("p: 0.002", "p: 2")
    text = text.replace("dt*v + dt^2/2", "1000*dt*v + 500*dt^2").replace("p: 0,", "p: 5.00002e9,")
    rows, _ = cart(1, noise=0.002)
    far = fitted(text, rows * [1, 1000, 1, 1] + [1.7e9, 5.00002e9, 0, 0])
    assert far.response.delay == 1
    assert far.bounds[0].fitted == pytest.approx(fitted(NOISY, rows).bounds[0].fitted, rel=0.01)


def test_measurement_error_does_not_excuse_a_steady_push(fitted):
    # One step's error could hide a wind of 0.2, but not for twenty seconds on end.
    time = np.arange(200) / 10
    rows = np.column_stack([time, 0.04 * time**2, 0.08 * time, 0 * time])
    found = fitted(CART + "measurement_error: {p: 0.01, v: 0.01}", rows)
    assert found.bounds[0].needed[1] == pytest.approx(0.08, abs=0.002)
    assert "does not tell it from any other" in said(found)
    assert "u went from 0 to 0 only" in said(found)


def test_a_one_sided_disturbance_stays_one_sided(fitted):
    time = np.arange(40) / 10
    rows = np.column_stack([time, 0.1 * time**2, 0.2 * time, 0 * time])
    low, high = fitted(CART.replace("[-0.05, 0.05]", "[0, 1]"), rows).bounds[0].fitted
    assert (low, high) == (0, pytest.approx(0.26, abs=0.002))


def test_named_constants_are_fitted_and_one_that_the_log_hides_is_kept(fitted):
    rows, winds = cart(2, wind=0.02, mass=1.8)
    text = CART.replace("{mass: 1}", "{mass: 1, spare: 7}")
    found = fitted(text, rows, constants=["spare", "mass"])
    assert found.response.delay == 2
    assert found.response.changed == {"mass": pytest.approx(1.8, rel=0.01)}
    assert found.bounds[0].fitted[1] < 1.6 * np.abs(winds).max()
    assert "spare: 7, as declared" in said(found)
    with pytest.raises(InputError, match=r"no constant 'mas' to fit\. Did you mean 'mass'"):
        fitted(text, rows, constants=["mas"])


def test_a_log_that_no_bounds_explain_names_the_equation_and_the_time(fitted):
    rows, _ = cart(wind=0.04)
    rows[120:, 1] += 0.25
    found = fitted(CART, rows)
    assert found.text is None
    assert "The equation of p is still missed by 0.25 in the step from 11.9 s" in said(found)


def test_undeclared_noise_is_answered_with_a_measurement_error_that_works(fitted):
    rows, _ = cart(wind=0.04, noise=0.002)
    found = fitted(CART, rows)
    assert found.text is None
    assert max(found.errors.values()) < 0.01
    assert fitted(f"{CART}measurement_error: {found.errors}", rows).text is not None


def test_a_solver_that_lies_yields_no_problem_file(fitted, monkeypatch):
    solve = program.solve
    monkeypatch.setattr(program, "solve", lambda *given, slack: 0.5 * solve(*given, slack))
    assert fitted(CART, cart(steps=40)[0]).text is None


def test_gaps_in_states_or_commands_are_left_out(fitted):
    rows, winds = cart(1)
    rows[50:60, 1:3] = rows[100:130, 3] = np.nan
    rows[100:106, 3] = cart(1)[0][100:106, 3]
    found = fitted(CART, np.delete(rows, range(106, 130), axis=0))
    assert len(found.steps) < 165
    assert found.response.delay == 1
    assert found.bounds[0].fitted[1] < 1.6 * np.abs(winds).max()
    with pytest.raises(InputError, match="at least every dt"):
        fitted(CART, rows[::5])


def test_a_wheeled_base_is_fitted_from_a_bag_of_fast_odometry_and_cmd_vel(tmp_path, capsys):
    states, commands = base(12, lag=0.22)
    assert np.abs(np.diff(states[:, 3])).max() > 6  # the yaw wraps
    topics = {  # stamps are in simulated time, and commands have none
        "/odom": [(round(t * 1e9), odometry(round(t * 1e9), *x)) for t, *x in states],
        "/cmd_vel": [(round(t * 1e9) + 10**6, twist(*u)) for t, *u in commands],
    }
    for name, text in (("base.yaml", BASE), ("node.yaml", PARAMETERS)):
        (tmp_path / name).write_text(text)
    paths = [tmp_path / "base.yaml", record(tmp_path / "bag", topics), "-o", tmp_path / "out.yaml"]
    flags = ["--params", tmp_path / "node.yaml", "--constants", "lag"]
    assert main(["fit", *map(str, paths + flags)]) == 0
    problem, out = load_problem(tmp_path / "out.yaml"), capsys.readouterr().out
    assert problem.input_delay == 1
    assert (problem.disturbance_box.high / [0.12, 0.15, 0.2]).tolist() == pytest.approx(
        [1.3] * 3, abs=0.3
    )
    assert "lag: 0.2" in out
    assert "evidence, not proof" in out
    assert (tmp_path / "out.residuals.png").read_bytes().startswith(b"\x89PNG")


def test_a_bound_that_the_recording_did_not_exercise_is_named_and_kept(fitted):
    found = fitted(BASE, *as_one_table(*base(6, turning=False)))
    slip, skid, _ = found.bounds
    assert slip.evidence is Evidence.MEASURED
    assert skid.fitted == skid.declared
    assert "skid: [-0.05, 0.05], not exercised" in said(found)


def test_slip_is_not_blown_up_to_explain_a_sideways_jump(fitted):
    states, commands = base(6)
    states[151:, 1:3] += 0.3 * np.array([-np.sin(states[150, 3]), np.cos(states[150, 3])])
    found = fitted(BASE, *as_one_table(states, commands))
    assert found.text is None
    assert "in the step from 2.94 s" in said(found)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["-o", "log.csv"], "is being read"),
        (["-o", "."], "is a folder"),
        (["-o", "out.yaml", "--margin", "30"], "0.3 is 30%"),
        (["-o", "out.yaml", "--delay", "-1"], "Give 0 to"),
        (["-o", "out.yaml", "--plot", "a.pdf"], ".png or .svg"),
        (["-o", "out.yaml", "--command-fields", "force"], "no column is called 'force'"),
        (["-o", "out.yaml", "--fields", "p"], "Give one each for p, v"),
    ],
)
def test_bad_input_is_refused_and_nothing_is_written(tmp_path, monkeypatch, capsys, flags, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "cart.yaml").write_text(CART)
    (tmp_path / "log.csv").write_text(table("time,p,v,u", cart(steps=20)[0]))
    assert main(["fit", "cart.yaml", "log.csv", *flags]) == 2
    assert message in capsys.readouterr().err
    assert len(list(tmp_path.iterdir())) == 2


def test_a_failed_fit_exits_with_1_plots_and_leaves_the_old_file(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "cart.yaml").write_text(CART)
    (tmp_path / "log.csv").write_text(table("time,p,v,u", cart(steps=30, noise=0.01)[0]))
    assert main(["fit", "cart.yaml", "log.csv", "-o", "cart.yaml", "--plot", "r.svg"]) == 1
    assert (tmp_path / "cart.yaml").read_text() == CART
    assert "no bounds explain the log" in (tmp_path / "r.svg").read_text()
    assert "cart.yaml is not from this log" in capsys.readouterr().out


@pytest.mark.parametrize(("wind", "explained"), [(0, True), (0.1, False)])
def test_a_problem_without_disturbances_is_fitted_or_told_to_add_one(fitted, wind, explained):
    text = CART.replace(" + wind", "").replace("disturbances:\n  wind: [-0.05, 0.05]", "")
    found = fitted(text, cart(2, wind, 40)[0])
    assert (found.text is not None) == explained
    assert ("add a disturbance" in said(found)) != explained
    assert render(draw_fit(found), "svg")
