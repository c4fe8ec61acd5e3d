"""What the solver and a system's generated code agree on.

The code is one function, ``equations(job, t, y, p, out)``. `p` holds the parameters, a weight for
each, a reference time, and each forcing's value and slope at that time.

In a narrow job, `y` holds the states and `out` gets the RATES, the OUTPUTS (the states, then the
definitions) or the SWITCHES (expressions at whose change of sign the rates may jump). With WIDE
added to the job, each entry is instead a block of `width` numbers: its value, its derivative by
each parameter times that one's weight, and likewise by each initial state.
ROUNDING is narrow, and bounds each rate's rounding error in units of machine epsilon.
JACOBIAN is the wide rates, followed by ∂rate/∂state by rows.
PACE gives the fastest that any sine or cosine turns, in radians per unit of time.

A header is the system's key, its numbers of states, parameters, forcings, outputs and switches, and
the kind of each state.
"""

RATES, OUTPUTS, SWITCHES, ROUNDING, WIDE, JACOBIAN, PACE = 0, 1, 2, 3, 4, 8, 9
KEY, STATES, PARAMETERS, FORCINGS, OUTPUT_COUNT, SWITCH_COUNT, KINDS = range(7)

# A SIGNED state may be negative, and a SUPPLIED one can grow from zero. The others change in
# proportion to themselves; the solver carries a LOGARITHMIC one as its logarithm.
SIGNED, SUPPLIED, BREEDING, LOGARITHMIC = range(4)

# The last two never leave the solver, which starts again with other floors.
SOLVED, OVER_BUDGET, NEGATIVE, STUCK, UNKNOWN, REGROWN, UNCHECKED = range(7)
# How a start or an event fails; see `staged.py`.
UNSETTLED, NEGATIVE_START, OVERDRAWN = range(7, 10)


def width(states: int, parameters: int) -> int:
    """Rounded up to fill vector registers."""
    return (states + parameters + 4) // 4 * 4
