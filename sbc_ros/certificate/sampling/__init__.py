"""From the user's equations to a polynomial model of one tick that provably holds all their runs.

The conditions on a global barrier are stated on that model. `statement` is what a certificate says
about it, `remainders` checks that against the equations, `tick` solves the fitted equations,
`limits` tightens the requirements for the time between ticks, and `model` joins the parts.
"""
