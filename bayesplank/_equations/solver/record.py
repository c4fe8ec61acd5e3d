"""The runs of a system and their samples, packed for a likelihood's kernel.

`data` holds, end to end:

- the fields that are named below, and the system's header;
- a size for each value: zero if it is fixed, or else the least weight for its sensitivity;
- for each run: its first and last stop, its first and last sample, and the places among the values
  of the solver's inputs;
- the stops of all the runs;
- for each series: its index among the model's, its output, the place of its conversion or -1, its
  packed family, and the places of the family's parameters, padded to the longest, with -1 for a
  known sigma;
- for each sample, in order of time within its run: its stop there, its series, its two bounds, its
  known factor and any known sigma.
"""

from typing import NamedTuple

from bayesplank._equations.solver import layout
from bayesplank._jit import linking
from bayesplank._jit.compiling import compiled, merged
from bayesplank._types import Floats

SOLVER, TOLERANCE, BUDGET, HEADER, RUN_COUNT, STOP_COUNT, SERIES_COUNT, LONGEST, HEAD = range(9)
FIRST_STOP, LAST_STOP, FIRST_SAMPLE, LAST_SAMPLE, PLACES = range(5)
INDEX, OUTPUT, CONVERSION, FAMILY, OWN_COUNT, _, OWN = range(7)
STOP, SERIES, LOWER, UPPER, FACTOR, SIGMA, SAMPLE = range(7)


class Packed(NamedTuple):
    solver: int
    tolerance: float
    budget: float
    header: Floats
    sizes: Floats
    runs: Floats
    stops: Floats
    series: Floats
    samples: Floats


@compiled
def unpack(data: Floats, values: int) -> Packed:
    sizes = HEAD + int(data[HEADER])
    header, runs = data[HEAD:sizes], sizes + values
    inputs = int(header[layout.STATES] + header[layout.PARAMETERS])
    columns = 1 + int(header[layout.FORCINGS])
    stops = runs + (PLACES + inputs) * int(data[RUN_COUNT])
    series = stops + columns * int(data[STOP_COUNT])
    samples = series + (OWN + int(data[LONGEST])) * int(data[SERIES_COUNT])
    return Packed(
        linking.find(data[SOLVER]),
        data[TOLERANCE],
        data[BUDGET],
        header,
        data[sizes:runs],
        data[runs:stops].reshape(-1, PLACES + inputs),
        data[stops:series].reshape(-1, columns),
        data[series:samples].reshape(int(data[SERIES_COUNT]), -1),
        data[samples:].reshape(-1, SAMPLE),
    )


@compiled
def stops(record: Packed, run: int) -> Floats:
    return record.stops[int(record.runs[run, FIRST_STOP]) : int(record.runs[run, LAST_STOP])]


@merged
def span(record: Packed, run: int) -> tuple[int, int]:
    """Where a run's samples begin and end."""
    return int(record.runs[run, FIRST_SAMPLE]), int(record.runs[run, LAST_SAMPLE])


@merged
def gather(
    record: Packed, run: int, values: Floats, sizes: Floats, local: Floats, weights: Floats
) -> None:
    """The solver's inputs for a run, and unless `weights` is empty, those for its sensitivities."""
    for k in range(len(local)):
        place = int(record.runs[run, PLACES + k])
        local[k] = values[place]
        if len(weights):
            weights[k] = max(abs(local[k]), sizes[place]) if sizes[place] else 0.0


@merged
def family(series: Floats, sample: Floats, values: Floats, own: Floats) -> float:
    """Fill in the family's parameters for a sample, and give its factor on the state."""
    for j in range(int(series[OWN_COUNT])):
        own[j] = values[int(series[OWN + j])] if series[OWN + j] >= 0 else sample[SIGMA]
    converted = series[CONVERSION] >= 0
    return sample[FACTOR] * (values[int(series[CONVERSION])] if converted else 1.0)
