"""The bundled datasets. The README beside the files gives the origin of each."""

from pathlib import Path

import pandas as pd

from bayesplank._errors import DataError, choices

__all__ = ["load", "names"]

_PACKAGE = Path(__file__).parent
# A wheel carries the folder inside the package; a checkout has it alongside.
_FOLDER = (
    _PACKAGE / "_bundled" if (_PACKAGE / "_bundled").is_dir() else _PACKAGE.parent / "datasets"
)

_DESCRIPTIONS = {
    "salps": (
        "Simulated, not observed: 24 years of weekly Villefranche classes for two salp species, "
        "drawn at the estimates of Sutherland, Beet & Solow (2010), with 13% of the driver missing."
    ),
    "ambon_summaries": (
        "Published: the mean and standard deviation of net plankton volume in the inner and outer "
        "parts of Ambon Bay, 1980–81, with the K and f²/r printed by Anderson & Sutomo."
    ),
    "ambon_simulated": (
        "Simulated, not observed: independent gamma samples for the inner and outer parts of Ambon "
        "Bay, with the published design, means and standard deviations."
    ),
    "mysidacea": (
        "Observed: percentages of five species of mysid in 24 North Sea hauls of December 1971 "
        "(Hecq & Heyden 1971), as printed by Dubois. The rows sum to between 91.8 and 107.9."
    ),
}


def names() -> list[str]:
    """The names that `load` accepts."""
    return list(_DESCRIPTIONS)


def load(name: str) -> pd.DataFrame:
    """A bundled table. Its ``attrs["description"]`` says what it is, and whether it is simulated.

    Examples
    --------
    >>> list(load("salps").columns)
    ['week', 'stratification', 'salpa_fusiformis', 'thalia_democratica']
    """
    if name not in _DESCRIPTIONS:
        raise DataError(f"There is no dataset {name!r}. {choices(name, _DESCRIPTIONS)}")
    table = pd.read_csv(_FOLDER / f"{name}.csv")
    table.attrs["description"] = _DESCRIPTIONS[name]
    return table
