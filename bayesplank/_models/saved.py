"""Each model's saved name and arguments. None of them may ever change."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesplank._data.clock import read_times, unzoned, zoned
from bayesplank._data.scale import Scale
from bayesplank._inference.results.schema import Codec, ModelSchema

Saved = Mapping[str, Any]


def _encode_times(times: pd.Series) -> dict[str, Any]:
    values = unzoned(times).to_numpy()
    numbers = values if values.dtype.kind == "f" else values.view(np.int64)
    return {"type": str(values.dtype), "numbers": numbers.tolist()}


def _decode_times(saved: Saved, table: pd.DataFrame, arguments: Saved) -> pd.Series:
    times = pd.Series(np.array(saved["numbers"], dtype=saved["type"]))
    return times.dt.tz_localize("UTC") if zoned(table[arguments["time"]]) else times


def _encode_table(forcing: pd.DataFrame | dict[str, float]) -> dict[str, Any]:
    """Of forcing or events. A table's first column is its time."""
    if isinstance(forcing, dict):
        return {"constants": forcing}
    return {
        "times": _encode_times(forcing.iloc[:, 0]),
        "columns": forcing.iloc[:, 1:].to_dict("list"),
    }


def _decode_table(saved: Saved, table: pd.DataFrame, arguments: Saved) -> Any:
    if "constants" in saved:
        return saved["constants"]
    times = _decode_times(saved["times"], table, arguments)
    return pd.DataFrame(saved["columns"] | {arguments["time"]: times})


def _encode_system(system: Any) -> dict[str, Any]:
    from bayesplank._equations.parsed import POSITIVE
    from bayesplank._equations.system import dynamics_of

    own = dynamics_of(system)
    return {
        "equations": own.rates,
        "forcings": system.forcings,
        "definitions": own.definitions,
        "bounds": {name: ends for name, ends in own.equations.bounds.items() if ends != POSITIVE},
        "units": own.units,
        "name": own.name,
    }


def _decode_system(saved: Saved, *_: Any) -> Any:
    from bayesplank._equations.system import System

    return System(**saved)


_SCALE = Codec(
    lambda scale: {"upper": scale.upper, "first_class": scale.first_class, "values": scale.values},
    lambda saved, *_: Scale(**saved),
)
_TIME = Codec(
    lambda time: _encode_times(read_times(pd.Series([time], name="t0"))),
    lambda *given: _decode_times(*given)[0],
)

_EFFECTS = "effects period derived"
_STOCK = f"observed time time_unit detection_limit zero_inflated {_EFFECTS}"
_SERIES = f"{_STOCK} replicate observation_error errors coding stationary"

BINNED_GROWTH = ModelSchema(
    "BinnedGrowth",
    "time observed coding drivers baseline effort per_effort zero_inflated process_noise errors "
    f"time_unit replicate stationary {_EFFECTS}",
    {"scale": _SCALE},
)
GAMMA_STOCK = ModelSchema("GammaStock", f"{_STOCK} by")
LOGNORMAL_STOCK = ModelSchema("LognormalStock", f"{_STOCK} by errors")
STOCHASTIC_LOGISTIC = ModelSchema("StochasticLogistic", _SERIES, {"scale": _SCALE})
STOCHASTIC_GOMPERTZ = ModelSchema("StochasticGompertz", _SERIES, {"scale": _SCALE})
BIRTH_DEATH_COUNTS = ModelSchema(
    "BirthDeathCounts", f"time observed density_dependent time_unit replicate {_EFFECTS}"
)
CALIBRATION = ModelSchema(
    "Calibration",
    "time observed errors replicate shared_initial conversion detection_limit time_unit start "
    f"initial process_noise known_sigma coding tolerance max_steps {_EFFECTS}",
    {
        "system": Codec(_encode_system, _decode_system),
        "forcing": Codec(_encode_table, _decode_table),
        "events": Codec(_encode_table, _decode_table),
        "t0": _TIME,
        "scale": Codec(
            lambda scales: {state: _SCALE.encode(each) for state, each in scales.items()},
            lambda saved, *_: {state: Scale(**each) for state, each in saved.items()},
        ),
    },
)
