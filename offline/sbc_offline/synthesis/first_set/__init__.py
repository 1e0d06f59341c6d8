"""The first set: an invariant ellipsoid around an equilibrium, and the boxes it is stated on."""
