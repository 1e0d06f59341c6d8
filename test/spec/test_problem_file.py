import dataclasses
import random
from fractions import Fraction

import pytest

from sbc_offline import examples
from sbc_offline.spec.problem_file import load_problem, parse_problem
from sbc_offline.spec.tuning import SETTINGS
from sbc_offline.synthesis.settings import Settings
from sbc_ros.errors import InputError
from sbc_ros.model.polynomial import Polynomial, exact
from sbc_ros.model.sets import Box, Region

F = Fraction
SECRET = "initial_state_secret: {x: [0.4, 0.5]}"


def test_the_car_is_read_exactly():
    car = load_problem(examples.problem_path("car"))
    x1, x2, u = Polynomial.variables(3)
    assert (car.name, car.dt, car.states, car.inputs) == ("car", 0.1, ("x1", "x2"), ("u",))
    assert car.dynamics == (x1 + x2 / 10 + u / 200, x2 + u / 10)
    assert (car.state_box, car.input_box) == (Box.symmetric([10, 6]), Box.symmetric([4]))
    assert car.initial == (Region(((F(27, 10), F(33, 10)), (0, 0))),)
    assert car.safe == Region(((F(-13, 2), F(15, 2)), (-5, 5)))
    assert car.opacity.output == Polynomial.variables(2)[:1]
    assert (car.opacity.delta, car.opacity.safe_shadow) == (F(94, 100), False)
    assert car.opacity.initial_state_secret == (Region(((F(28, 10), F(32, 10)), (0, 0))),)
    assert car.opacity.infinite_step_secret == (Region(((F(557, 100), F(15, 2)), (-5, 5))),)
    assert (car.cost.state, car.cost.input) == (((30, 0), (0, 1)), ((0.1,),))
    assert (car.measurement_error, car.input_delay, car.discretisation) == ((0, 0), 0, "")


def test_vector_order_is_that_of_the_declarations(read):
    problem = read(
        disturbances="{w: [0, 1]}",
        dynamics="{v: w, x: u}",
        measurement_error="{v: 1e-3}",
        input_delay="2",
    )
    assert problem.dynamics == Polynomial.variables(4)[2:]
    assert (problem.measurement_error, problem.input_delay) == ((0, F(1, 1000)), 2)


def test_constants_may_use_each_other_in_any_order_and_stay_exact(read):
    problem = read(dt="1/rate", constants="{k: dt/3, rate: 20}", dynamics="{x: k*v, v: u}")
    assert problem.dt == 0.05
    assert problem.dynamics[0] == Polynomial.variables(3)[1] / 60


def test_what_a_certificate_stores_as_a_double_is_rounded_to_one(read):
    third = exact(1 / 3)
    problem = read(
        dt="1/3",
        initial="{x: [0, 1/3], v: 1/3}",
        measurement_error="{x: 1/3}",
        opacity="{output: x, delta: 1/3, initial_state_secret: {x: 0}}",
    )
    assert problem.initial[0].bounds == ((0, third), (third, third))
    assert problem.measurement_error[0] == problem.opacity.delta == third
    assert problem.dynamics[0].terms()[0, 1, 0] == third


NAMES = (
    "y n on no null true N E e I beta lambda θ Δx 速度 time step status shadow_v where pi sin inf"
)


@pytest.mark.parametrize("name", NAMES.split())
def test_any_identifier_is_a_name(read, name):
    def problem(x):
        return read(
            states=f"{{{x}: [-2, 2], v: [-1, 1]}}",
            dynamics=f"{{{x}: {x}, v: v + 2*{x}*u}}",
            initial=f"{{{x}: [-0.5, 0.5]}}",
            safe=f"{{where: [{x}^2 <= 1]}}",
            opacity=f"{{output: [{x}], delta: 1, initial_state_secret: {{{x}: 0}}}}",
        )

    assert problem(name) == dataclasses.replace(problem("x"), states=(name, "v"))


def test_sets_are_unions_of_regions_with_inequalities(read):
    problem = read(
        safe=None, unsafe="[{x: [1, 2], where: v >= x - 1}, {where: [x^2 + v^2 <= 0.01]}]"
    )
    assert problem.safe == Region((None, None))
    points = [[1.5, 0.6], [1.5, 0.4], [0, 0.05], [0, 0.2]]
    assert problem.is_safe(points).tolist() == [False, True, False, True]


def test_an_infinite_end_is_the_end_of_the_range(read):
    problem = read(unsafe="[{x: [1, .inf]}, {v: [-inf, -0.5]}, {x: [3, ∞]}]")
    assert [region.bounds for region in problem.unsafe] == [
        ((1, 2), None),
        (None, (-1, F(-1, 2))),
        ((3, 3), None),
    ]


def test_an_empty_safe_region_means_the_whole_ranges(read):
    problem = read(safe="{}")
    assert problem.safe_box == problem.state_box


def test_optional_keys_left_blank_are_absent(read):
    assert read(opacity="", cost="~", unsafe="[]", constants="{}", input_delay="null") == read()


def test_a_thin_region_is_not_taken_for_empty(read):
    assert read(initial="{where: [x^2 + v^2 = 0.3]}").initial[0].where


def test_input_constraints_are_in_the_inputs_alone(read):
    (u,) = Polynomial.variables(1)
    assert read(input_constraints="[u^2 <= 0.25]").input_constraints == (F(1, 4) - u * u,)


@pytest.mark.parametrize(
    ("written", "matrix"),
    [
        ("2", ((2, 0), (0, 2))),
        ("[2, 0]", ((2, 0), (0, 0))),
        ("[[1, 0.1], [0.1, 0.01]]", ((1, 0.1), (0.1, 0.01))),
    ],
)
def test_a_cost_is_a_number_a_diagonal_or_a_matrix(read, written, matrix):
    assert dataclasses.astuple(read(cost=f"{{state: {written}}}").cost) == (matrix, None)


def test_every_setting_can_be_given(rig):
    chosen = Settings(4, 6, 3, 2, 0, "trace", 0.5, 60.0)
    written = ", ".join(f"{key}: {value}" for key, value in dataclasses.asdict(chosen).items())
    assert parse_problem(rig(synthesis=f"{{{written}}}")).settings == chosen
    assert list(SETTINGS) == [field.name for field in dataclasses.fields(Settings)]
    assert parse_problem(rig()).settings == Settings()


@pytest.mark.parametrize(
    ("changes", "place", "advice"),
    [
        ({"dt": None}, "1:", "'dt' is missing"),
        ({"dynamics": None}, "1:", "Add `dynamics`"),
        ({"safe": "null"}, "1:", "Add `safe`, `unsafe` or `map`"),
        ({"name": '"a\\nb"'}, "1: name:", "one line"),
        ({"dt": "0"}, "2: dt:", "above 0"),
        ({"dt": "100 ms"}, "2: dt:", "without its unit"),
        ({"states": "{x: [2, -2], v: [-1, 1]}"}, "3: states.x:", "reversed. Write [-2, 2]"),
        ({"states": "{x: [1, 1], v: [-1, 1]}"}, "3: states.x:", "single value"),
        ({"inputs": "{u: [0, .inf]}"}, "4: inputs.u[1]:", "finite"),
        ({"states": "[x, v]"}, "3: states:", "name: [low, high]"),
        ({"states": "{x-1: [0, 1]}"}, "3: states.'x-1':", "not a name"),
        ({"inputs": "{}"}, "4: inputs:", "at least one"),
        ({"inputs": "{u: 1}"}, "4: inputs.u:", "expected [low, high], found '1'"),
        ({"inputs": "{x: [0, 1]}"}, "4: inputs.x:", "taken by states.x on line 3"),
        ({"dynamics": "{x: x}"}, "5: dynamics:", "'v' has no equation"),
        ({"dynamics": "{x: x, V: v}"}, "5: dynamics.V:", "Did you mean 'v'?"),
        ({"dynamics": "{x: x + dtt, v: u}"}, "5: dynamics.x:", "Did you mean 'dt'?"),
        ({"dynamics": "{x: x, v: 1/(x - 1)}"}, "5: dynamics.v:", "at or near x = 1."),
        ({"dynamics": "{x: , v: u}"}, "5: dynamics.x:", "found nothing"),
        ({"initial": "[]"}, "6: initial:", "at least one region"),
        ({"initial": "{x: [1, 3]}"}, "6: initial.x:", "sticks out of the state's range [-2, 2]"),
        ({"initial": "{where: x^2 <= -1}"}, "6: initial:", "no point"),
        ({"initial": "{where: [x + v >= 1, x + v <= 0]}"}, "6: initial:", "no point"),
        ({"initial": "{x:0}"}, "6: initial.'x:0':", "space after the colon"),
        ({"safe": "{where: u <= 1}"}, "7: safe.where:", "'u' cannot stand here"),
        ({"safe": "{where: 0 <= 1}"}, "7: safe.where:", "depends on x or v"),
        ({"safe": "{where: sqrt(x) <= 1}"}, "7: safe.where:", "at or near x = -"),
        ({"safe": "{x: [0, v]}"}, "7: safe.x[1]:", "Use only constants"),
        ({"safe": "{x: [3, 4]}"}, "7: safe:", "outside that state's range"),
        ({"safe": "{v: 0}"}, "7: safe:", "only one value of v"),
        ({"safe": "[{x: [0, 1]}, {v: [0, 1]}]"}, "7: safe:", "not a union"),
        ({"opactiy": "{}"}, "8: opactiy:", "Did you mean 'opacity'?"),
        ({"ode": "{x: v, v: u}", "dynamics": "{x: x, v: u}"}, "8: ode:", "Keep one"),
        ({"constants": "{dt: 1}"}, "8: constants.dt:", "taken by dt on line 2"),
        ({"constants": "{a: b, b: a}"}, "8: constants.a:", "depends on itself"),
        ({"constants": "{μ: 1, a: µ}"}, "8: constants.a:", "look alike"),
        ({"disturbances": "{w: [-1, 1]}"}, "8: disturbances.w:", "no equation uses"),
        ({"measurement_error": "{x: -1}"}, "8: measurement_error.x:", "0 or more"),
        ({"measurement_error": "0.1"}, "8: measurement_error:", "such as {x: 0.01}"),
        ({"input_delay": "0.5"}, "8: input_delay:", "whole number from 0 to 100"),
        ({"input_constraints": "[u >= 2]"}, "8: input_constraints:", "no point"),
        ({"input_constraints": "[u >= x]"}, "8: input_constraints[0]:", "Use only u, constants"),
        ({"opacity": "{output: [x], delta: 1}"}, "8: opacity:", "no secret"),
        ({"opacity": f"{{output: [x], {SECRET}}}"}, "8: opacity:", "'delta' is missing"),
        ({"opacity": f"{{output: x, delta: 0, {SECRET}}}"}, "8: opacity.delta:", "above 0"),
        ({"opacity": f"{{output: [], delta: 1, {SECRET}}}"}, "8: opacity.output:", "at least one"),
        (
            {"opacity": "{output: x, delta: 1, infinite_step_secret: {x: [500, 600]}}"},
            "8: opacity.infinite_step_secret:",
            "Check the units",
        ),
        (
            {"opacity": f"{{output: x, delta: 1, {SECRET}, safe_shadow: maybe}}"},
            "8: opacity.safe_shadow:",
            "true or false",
        ),
        ({"cost": "{state: [1]}"}, "8: cost.state:", "one weight each for x, v"),
        ({"cost": "{state: [[1, 0]]}"}, "8: cost.state:", "one row each for x, v"),
        ({"cost": "{state: [1, -1]}"}, "8: cost.state:", "negative weight"),
        ({"cost": "{state: [[1, 1], [0, 1]]}"}, "8: cost.state:", "not symmetric"),
        ({"cost": "{state: [[1e9, 2], [2, 1e-9]]}"}, "8: cost.state:", "not positive semidefinite"),
        ({"cost": "{state: [[0, 1e-9], [1e-9, 1]]}"}, "8: cost.state:", "not positive semidef"),
        ({"synthesis": "{barrier_degree: 3}"}, "8: synthesis.barrier_degree:", "an even number"),
        ({"synthesis": "{objective: volum}"}, "8: synthesis.objective:", "Did you mean 'volume'?"),
    ],
)
def test_a_fault_gives_file_line_key_and_advice(rig, refusal, changes, place, advice):
    message = refusal(rig(**changes))
    assert message.startswith(f"rig.yaml:{place} ")
    assert advice in message


def test_a_certificate_is_not_taken_for_a_problem(refusal):
    assert "this is a certificate" in refusal("/**:\n  ros__parameters: {}\n")


def test_mangled_files_are_read_or_refused_with_a_line():
    rng = random.Random(0)
    texts = [examples.problem_path(name).read_text() for name in examples.names()]
    pieces = [*"[]{}:,-&*!|>?#\"'\t\n 0", "", "", "null", "[]", "{}", "<<: ", "&a ", "*a", "where"]
    refused = 0
    for _ in range(600):
        text = rng.choice(texts)
        start = rng.randrange(text.index("name:"), len(text))
        try:
            parse_problem(text[:start] + rng.choice(pieces) + text[start + rng.randrange(6) :], "f")
        except InputError as error:
            assert str(error).split(":")[1].isdigit(), error
            refused += 1
    assert 300 < refused < 600
