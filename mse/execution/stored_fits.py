"""Fit each history that a study needs, unless the same fit is stored."""

import hashlib
import io
import json
from collections import OrderedDict
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path

import attrs
import numpy as np

from mse.conditioning.fitted_history import FittedDraws, HistoryFit
from mse.core.registry import digest
from mse.execution.checkpoints import read_sealed, write_sealed
from mse.execution.fingerprint import package_digest
from mse.execution.worker_payload import one_blas_thread
from mse.scenario.fit_problem import fitted_cases, problem_of
from mse.scenario.study import Study, in_case
from mse.utils.atomic_files import exchange
from mse.utils.errors import located
from mse.utils.files import read_bytes
from mse.utils.formatting import case_label
from mse.utils.terminal import tell

REMEMBERED = 8  # fits, so that a notebook need not repeat one
_recent: OrderedDict[str, HistoryFit] = OrderedDict()


def _name(study: Study, identity: str) -> str:
    """Return a file's name that changes with anything that could change the fit."""
    assert study.observed is not None
    files = [
        (Path(e).name, hashlib.sha256(read_bytes(Path(e))).hexdigest())
        for e in study.observed.options.files
    ]
    settings = (
        {"draws": study.observed.options.draws} | study.scenario.table["data"] | {"files": files}
    )
    code = [package_digest("mse"), *map(version, ("numpy", "scipy", "numba", "nutpie"))]
    every = json.dumps([identity, settings, study.header.seed, code], sort_keys=True)
    return f"fit-{digest(every)[:20]}.zip"


def fit_study(
    study: Study,
    cores: int,
    progress: bool,
    folder: Path | None = None,
    others: Sequence[Path] = (),
) -> None:
    """Give a study its fits. They are kept in `folder`, and are also looked for in `others`."""
    cases = fitted_cases(study)
    names = {identity: _name(study, identity) for identity in cases}
    reused = False
    for identity, case in cases.items():
        name, labels = names[identity], study.cases[case].labels
        places = [each / name for each in (folder, *others) if each]
        stored = next(((path, each) for path in places if (each := _read(path))), None)
        if stored and progress and not (reused or identity in study.fits or name in _recent):
            reused = True
            tell(f"The fit in {stored[0].parent.parent} is used again.")
        fit = study.fits.get(identity) or (stored[1] if stored else _recent.get(name))
        if fit is None:
            if progress:
                tell(f"Fitting the history{f' ({case_label(labels)})' * (len(cases) > 1)}.")
            from mse.history_fit.fit import fit_history

            problem = problem_of(study, case)
            with located(study.scenario.source), in_case(labels), one_blas_thread():
                fit = fit_history(problem, cores, progress)
        study.fits[identity] = _recent[name] = fit
        if len(_recent) > REMEMBERED:
            _recent.popitem(last=False)
        if folder and not (folder / name).exists():
            _write(folder / name, fit)
    if folder and cases:
        exchange(
            [
                e
                for e in folder.glob("fit-*.zip")
                if e.name not in names.values() and read_sealed(e)
            ],
            {},
        )


def _write(path: Path, fit: HistoryFit) -> None:
    fields = attrs.asdict(fit.draws, recurse=False)
    arrays = {name: each for name, each in fields.items() if isinstance(each, np.ndarray)}
    rest = {name: each for name, each in fields.items() if name not in arrays}
    np.savez(packed := io.BytesIO(), quantities=np.array(list(fit.values.values())), **arrays)  # type: ignore[arg-type]
    record = {"draws": rest, "values": list(fit.values), "rows": fit.rows, "warnings": fit.warnings}
    write_sealed(path, {"fit.json": json.dumps(record).encode(), "draws.npz": packed.getvalue()})


def _read(path: Path) -> HistoryFit | None:
    if not (files := read_sealed(path)) or "fit.json" not in files:
        return None
    record, arrays = json.loads(files["fit.json"]), dict(np.load(io.BytesIO(files["draws.npz"])))
    values = dict(zip(record["values"], arrays.pop("quantities"), strict=True))
    draws = FittedDraws(**record["draws"] | {"keys": tuple(record["draws"]["keys"])} | arrays)
    return HistoryFit(draws, values, record["rows"], record["warnings"])
