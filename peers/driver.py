"""Hands problems to the Rust program in `src`."""

import json
import os
import subprocess
import tempfile
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from scipy import sparse

PROGRAM = Path(__file__).parent / "target" / "release" / "delta-secant-peers"
SETTINGS = ["layout", "single", "family", "parameter", "l2", "intercept", "non_negative", "standardize"]


class Failed(Exception):
    """The fit returned an error, panicked, or ran out of time."""


def write(problem, folder):
    arrays = {name: getattr(problem, name) for name in ["targets", "weights", "offsets", "factors", "groups"]}
    if problem.layout in ("csr", "csc"):
        matrix = sparse.csr_matrix(problem.features).asformat(problem.layout).sorted_indices()
        arrays |= {"values": matrix.data, "indices": matrix.indices, "starts": matrix.indptr}
    else:
        arrays["values"] = problem.features.ravel("F" if problem.layout == "columns" else "C")
    for name, entries in arrays.items():
        (Path(folder) / name).unlink(missing_ok=True)
        if entries is not None:
            entries.astype("<f8").tofile(Path(folder) / name)


def fit(problem, solver="delta-secant", tolerance=0.0, repeat=False, threads=1, patience=60, keep=None):
    """Runs one problem. If `keep` names a folder, the arrays and `request.json` stay there, for a debugger or profiler."""
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(keep or temporary).resolve()
        folder.mkdir(parents=True, exist_ok=True)
        write(problem, folder)
        request = {name: getattr(problem, name) for name in SETTINGS}
        request |= {"folder": str(folder), "shape": problem.features.shape, "penalties": list(problem.penalties)}
        line = json.dumps(request | {"solver": solver, "tolerance": tolerance, "repeat": repeat}) + "\n"
        (folder / "request.json").write_text(line)
        environment = os.environ | {"RAYON_NUM_THREADS": str(threads)}
        try:
            done = subprocess.run(PROGRAM, input=line, text=True, stdout=subprocess.PIPE, env=environment, timeout=patience, check=True)
        except subprocess.SubprocessError as error:
            raise Failed(f"over {patience:.3g} s" if isinstance(error, subprocess.TimeoutExpired) else "crashed") from None
        reply = json.loads(done.stdout)
        if "error" in reply:
            raise Failed(reply["error"])
        penalties, values, gaps = np.array(reply.pop("claims"), float).reshape(-1, 3).T
        return SimpleNamespace(**reply, penalties=penalties, values=values, gaps=gaps, fits=problem.fits(np.fromfile(folder / "fitted")))
