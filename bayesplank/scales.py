"""The abundance scales of well-known surveys. Both leave their top class open.

VILLEFRANCHE
    Classes 1-6 of the salp record (Sutherland, Beet & Solow 2010, Table 1).
CPR
    Continuous Plankton Recorder zooplankton classes 0-12, with their accepted values
    (Richardson et al. 2006, Progress in Oceanography 68, Table 4).
"""

from bayesplank._data.scale import Scale

__all__ = ["CPR", "VILLEFRANCHE"]

VILLEFRANCHE = Scale(upper=[0, 3, 17, 80, 350, float("inf")], first_class=1)

CPR = Scale(
    upper=[0, 1, 2, 3, 11, 25, 50, 125, 250, 500, 1000, 2000, float("inf")],
    first_class=0,
    values=[0, 1, 2, 3, 6, 17, 35, 75, 160, 310, 640, 1300, 2690],
)
