"""The tolerances of guard and planners, each with its reason.

All are in unit coordinates: a state's or an input's range is [−1, 1], and each constraint is
divided by its largest coefficient. So none of them depends on the user's units.
"""

# A command is certified only if every constraint holds by this much, far above the rounding of a
# polynomial's value (about 1e-15). What the rounding of the states can change is added to it.
MARGIN = 1e-7

# The same for every step of a plan, which must also outlast the rounding of later states.
PLAN_MARGIN = 1e-5

# A plan outlasts this many ticks' worth of rounding. The guard drops one that strays further.
PLAN_LEEWAY = 30

# A state this near to the model's prediction is the predicted state: its checks are not repeated.
# Far from the origin, a few spacings of doubles take the place of this.
SAME_STATE = 1e-11

# A difference from the model up to this is not reported, though the state is judged afresh. For a
# value that fits 32 bits it is this share of the value (a few roundings to 24 bits), up to a limit
# beyond which such a field is a measurement error to declare.
EXCUSED = 1e-6
COARSEST_EXCUSE = 1e-3

# A larger mismatch ends opacity in every run. If it ended only where the shadow is in trouble, the
# public flag would tell of the secret. While no state comes, so does as large a drift after more
# than BRIEF_GAP ticks, and at any time a drift of the output by more than SMALL_DRIFT times δ.
SMALL_FAULT = 1e-2
SMALL_DRIFT = 0.05
BRIEF_GAP = 2

# Requests and stray states are cut off this many half-ranges from the centre. That far out every
# input is saturated anyway, and no power of the number overflows.
REACH = 1e3

# OSQP's absolute and relative accuracy. Its answers are checked, so this bears on optimality only.
STEP_ACCURACY = 5e-5
PLAN_ACCURACY = 3e-3

# While state and request stay this near to those of the last solve, as they do when the robot rests
# against a limit, that solve's answer is offered again in place of a new one.
SAME_PROBLEM = 1e-4
SAME_PLAN = 3e-4  # for the state at the start of a plan, whose feedback takes up the difference

# The step of the differences that give the slope of a bound over uncertain states.
NUDGE = 1e-6
