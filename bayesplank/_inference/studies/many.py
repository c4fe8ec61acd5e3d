"""Many models fitted in one call, with each finished fit kept on disk."""

from __future__ import annotations

import hashlib
import json
import os
import re
import tempfile
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import astuple, dataclass
from functools import cache, partial
from importlib import resources
from pathlib import Path
from typing import Any

import pandas as pd
from pandas.api.typing import DataFrameGroupBy, SeriesGroupBy

from bayesplank import _seeds as seeds
from bayesplank import _workers as workers
from bayesplank._data.groups import label
from bayesplank._data.names import alike
from bayesplank._errors import DataError, collected, warn
from bayesplank._files.writing import replacing
from bayesplank._folders import require_writable
from bayesplank._inference.mcmc.settings import Settings
from bayesplank._inference.model import Model
from bayesplank._inference.results.predictions import checked_level
from bayesplank._inference.studies.batch import Batch, Entry
from bayesplank._types import Seed


def _builders(models: Any, over: Any) -> dict[Hashable, Any]:
    """Each series' name, with its model or the function that builds it."""
    pairs: list[tuple[Any, Any]]
    if callable(models) and over is not None and not isinstance(over, str):
        given = over.items() if isinstance(over, Mapping) else over
        given = (
            given
            if isinstance(over, Mapping | DataFrameGroupBy | SeriesGroupBy)
            else ((n, n) for n in over)
        )
        pairs = [(name, partial(models, argument)) for name, argument in given]
    elif over is None and isinstance(models, Mapping):
        pairs = list(models.items())
    elif (
        over is None and isinstance(models, Iterable) and not isinstance(models, str | pd.DataFrame)
    ):
        listed = list(models)
        titles = [each._subject.title if isinstance(each, Model) else None for each in listed]
        named = all(titles) and len(set(titles)) == len(titles)
        pairs = list(zip(titles if named else range(len(listed)), listed, strict=True))
    else:
        raise DataError(
            "Give models as a dict or a list; or as a function that builds one, with over=, a list "
            "of names or a table's groupby."
        )
    if not all(isinstance(name, Hashable) for name, _ in pairs):
        raise DataError("over must list names. Give tables as a dict, by the name of each.")
    if not pairs or len(dict(pairs)) < len(pairs):
        raise DataError("Give at least one series, and no name twice.")
    for name, each in pairs:
        if not (isinstance(each, Model) or callable(each)):
            raise DataError(f"The series {name!r} is {type(each).__name__}, not a model.")
    if isinstance(over, DataFrameGroupBy) and (lost := over.ngroup().isna().sum()):
        warn(f"{lost} rows are in no group, since their key is empty, and are not fitted.")
    if isinstance(over, DataFrameGroupBy | SeriesGroupBy):
        warn(*alike((label(name) for name, _ in pairs), "Fitted apart are the groups"))
    return dict(pairs)


def _reason(error: Exception) -> str:
    return str(error) if isinstance(error, DataError) else f"{type(error).__name__}: {error}"


@cache
def _code() -> bytes:
    """A hash of the package, so that a fit made before a correction is not taken for a new one."""
    files = sorted(Path(str(resources.files("bayesplank"))).rglob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).digest()


def _write(path: Path, content: bytes) -> None:
    with replacing(path) as file:
        file.write_bytes(content)


def _open_folder(folder: Any, seed: Seed) -> tuple[Path, int]:
    """Without a seed, the folder keeps the one that was drawn, so that a run can resume."""
    if not isinstance(folder, str | os.PathLike):
        raise DataError(f"folder must be the path of a folder for the fits, not {folder!r}.")
    place = Path(folder).expanduser().resolve()
    try:
        require_writable(place)
        if seed is not None:
            return place, seeds.resolve(seed)
        kept = place / "seed.txt"
        if not (kept.exists() and kept.read_bytes().strip().isdigit()):
            _write(kept, b"%d\n" % seeds.resolve(None))
        return place, int(kept.read_bytes())
    except OSError as error:
        raise DataError(
            f"Fits cannot be kept in {place} ({error}). Give another folder=."
        ) from None


@dataclass(frozen=True)
class _Task:
    model: Model
    level: float
    settings: Settings
    seed: int

    def file_name(self, name: Hashable) -> str:
        """The name for people, and a hash of all that decides the result."""
        model = self.model
        options = [
            model._recipe(),
            self.level,
            astuple(self.settings),
            self.seed,
        ]
        table = pd.util.hash_pandas_object(model._subject.table).to_numpy().tobytes()
        digest = hashlib.sha256(_code() + json.dumps(options).encode() + table).hexdigest()[:20]
        return f"{re.sub(r'[^A-Za-z0-9_]+', '-', str(name)).strip('-')[:60] or 'fit'}-{digest}.nc"


def _fit(task: _Task) -> bytes:
    """A worker may share no disk with the caller, so the saved file travels as bytes."""
    from bayesplank._pymc import stack

    with collected(), tempfile.TemporaryDirectory() as scratch:
        fit = task.model._fit(task.level, task.settings, task.seed)
        with stack.BUSY:
            fit.save(path := Path(scratch) / "fit.nc")
        return path.read_bytes()


def fit_many(
    models: Mapping[Any, Any] | Iterable[Any] | Callable[[Any], Any],
    *,
    over: Any = None,
    executor: Any = None,
    folder: str | os.PathLike[str] = "bayesplank-fits",
    level: float = 0.95,
    draws: int = 1000,
    tune: int = 150,
    chains: int = 4,
    seed: Seed = None,
    progress: bool = True,
) -> Batch:
    """Fit a model to each of many taxa or stations. One that fails is reported, and the rest go on.

    Parameters
    ----------
    models, over
        A dict or a list of models. Or a function that builds one, and what to call it with: a list
        of names, a dict, or ``table.groupby("station")``. A series that is refused when its model
        is built is then reported like any other failure.
    executor
        A Dask client or any ``concurrent.futures`` executor. By default, a process for each core.
    folder
        Where each fit is saved as it finishes. The same call again fits only what is not there;
        a series whose data, model or settings have changed is fitted anew.
    level, draws, tune, chains
        As for ``model.fit``.
    seed
        With a series' name it fixes that fit, whatever the workers and the other series. Without
        one, a seed is drawn once and kept in the folder.
    progress
        Whether to show a progress bar.

    Returns
    -------
    Batch
        With ``summary()``, ``plot()``, ``failures``, ``warnings``, and each `Fit` by its name.
    """
    builders, level = _builders(models, over), checked_level(level)
    settings = Settings(draws, tune, chains, False, None, "nutpie")
    place, root = _open_folder(folder, seed)
    entries: dict[Hashable, Entry] = {}
    failures: dict[Hashable, str] = {}
    todo: list[tuple[Hashable, _Task, Path]] = []
    notes: dict[Hashable, list[str]] = {}
    for name, builder in builders.items():
        try:
            with collected() as notes[name]:
                model = builder if isinstance(builder, Model) else builder()
            if not isinstance(model, Model):
                raise DataError(f"Its function gave {type(model).__name__}, not a model.")
            task = _Task(model, level, settings, seeds.named(root, str(name)))
            path = place / task.file_name(name)
        except Exception as error:
            failures[name] = _reason(error)
            continue
        try:
            entries[name] = Entry.read(path, notes[name])
        except (DataError, FileNotFoundError):
            todo.append((name, task, path))
        except OSError as error:
            failures[name] = f"Its saved fit cannot be read ({error}). Close what has it open."

    resumed, tasks = len(entries), [task for _, task, _ in todo]
    title, done = "Fitting" if progress else None, len(builders) - len(todo)
    for i, outcome in workers.completed(_fit, tasks, executor, title, done):
        name, _, path = todo[i]
        if isinstance(outcome, Exception):
            failures[name] = _reason(outcome)
            continue
        try:
            _write(path, outcome)
            entries[name] = Entry.read(path, notes[name])
        except OSError as error:
            failures[name] = f"Its fit could not be saved ({error}). Make room, and run this again."
    batch = Batch(
        {name: entries.get(name) or failures[name] for name in builders}, root, place, resumed
    )
    warn(*batch._alerts())
    return batch
