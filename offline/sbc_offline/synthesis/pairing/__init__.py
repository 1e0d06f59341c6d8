"""The pairing: which innocent start each start's shadow gets."""
