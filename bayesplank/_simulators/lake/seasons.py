"""An idealised year of temperature and sunlight."""

import numpy as np
import pandas as pd

from bayesplank._data import columns
from bayesplank._errors import DataError
from bayesplank._text import digits

_SUN = 0.5 * 1361  # W/m² from overhead, after air and average cloud
_WARMEST_DAY = 212  # north of the equator
_MOST_DAYS = 365_000


def cycle(
    days: float, latitude: float, coldest: float, warmest: float, load: float, daily: bool
) -> pd.DataFrame:
    """Hourly values from midnight on 1 January, or each day's means, in years of 365 days."""
    days = columns.positive_number("days", days)
    latitude = columns.finite_number("latitude", latitude)
    low, high = columns.finite_number("coldest", coldest), columns.finite_number("warmest", warmest)
    if days > _MOST_DAYS:
        raise DataError(f"The seasons run for at most {_MOST_DAYS} days, not {digits(days)}.")
    if abs(latitude) > 90:
        raise DataError(f"latitude must lie between -90 and 90 degrees, not {digits(latitude)}.")
    if low > high:
        raise DataError(f"coldest is {digits(low)}, above warmest at {digits(high)}. Swap them.")
    if columns.finite_number("load", load) < 0:
        raise DataError(f"load must be zero or more grams a day, not {load:g}.")

    each = 1 if columns.flag("daily", daily) else 24
    day = np.arange(np.ceil(days * each) + 1) / each
    hours = day[:, None] + ((np.arange(96) - 47.5) / 96 if daily else 0)
    place, tilt = np.radians(latitude), np.radians(-23.44) * np.cos(2 * np.pi * (hours + 10) / 365)
    height = np.sin(place) * np.sin(tilt) - np.cos(place) * np.cos(tilt) * np.cos(2 * np.pi * hours)
    summer = np.cos(2 * np.pi * (day - _WARMEST_DAY) / 365) * (1 if latitude >= 0 else -1)
    values = {
        "temperature": low + (high - low) * (1 + summer) / 2,
        "light": _SUN * np.maximum(height, 0).mean(axis=1),
        "load": float(load),
    }
    return pd.DataFrame(values, index=pd.Index(day, name="day"))
