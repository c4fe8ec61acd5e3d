"""What brings a fit that was saved in an earlier format up to the present one."""

import re
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesplank._data.clock import Clock
from bayesplank._inference.mcmc import draws
from bayesplank._inference.subject import Subject
from bayesplank._pymc import stack


def record_from_1(record: dict[str, Any], table: pd.DataFrame) -> None:
    """Format 1 gave equations a duration as the time since t0, so they get that shift."""
    arguments = record["arguments"]
    if record["model"] != "Calibration" or table[arguments["time"]].dtype.kind != "m":
        return
    times, t0 = table[arguments["time"]], arguments["t0"]
    first = times.min() if t0 is None else np.array(t0["numbers"], t0["type"])[0]
    if shift := Clock.for_equations(times, None, arguments["time_unit"]).at(first, "t0"):
        shifted = f"(t {'-' if shift > 0 else '+'} {abs(shift)!r})"
        for part in ("equations", "definitions"):
            texts = arguments["system"][part]
            texts |= {name: re.sub(r"\bt\b", shifted, text) for name, text in texts.items()}


def groups_from_1(groups: dict[str, xr.Dataset], subject: Subject) -> None:
    """Format 1 lacked some of PyMC's variables, and had a calibration's samples by replicate."""
    groups["observed_data"] = draws.observed_data(subject)
    if any(parameter.dim for parameter in subject.parameters.free):
        with stack.BUSY:
            groups["posterior"] = draws.with_separate_elements(subject, groups["posterior"])
