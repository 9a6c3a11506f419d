"""Results that are slow to compute, kept in `data/`. Delete that folder to compute them again."""

import os
import pickle
from pathlib import Path

FOLDER = Path(__file__).parent / "data"


def cached(name, make, refresh=False):
    path = FOLDER / f"{name}.pickle"
    if refresh or not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        unfinished = path.with_suffix(f".{os.getpid()}")
        unfinished.write_bytes(pickle.dumps(make()))
        unfinished.replace(path)
    return pickle.loads(path.read_bytes())
