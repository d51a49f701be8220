"""Finished cases and references on disk; ``docs/studies.md`` defines the format."""

import hashlib
import json
import zipfile
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np

from .._types import Array, FilePath
from ..io.atomic import write_atomically
from ..material.deformation import Deformation
from ..material.material import Material
from ..solid.conditions import Contact
from ..solid.loads import Loads, facets_of
from ..solid.solid import regions_of, space_of
from ..solid.supports import Supports

VERSION = 1


def digest(*parts: Any) -> str:
    hasher = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            # Forty bits of each number, so that round-off seldom changes a key.
            fraction, exponent = np.frexp(np.nan_to_num(part.astype(float), nan=np.pi))
            rounded = np.ldexp(np.round(fraction * 2**40), exponent - 40) + 0.0
            hasher.update(f"{part.shape}".encode() + rounded.astype("<f8").tobytes())
        else:
            hasher.update(repr(part).encode() + b"\0")
    return hasher.hexdigest()[:32]


def fingerprint(basis: Any, material: Any, conditions: Any, kinematics: str) -> str:
    """A key made from the discrete problem itself, so that it sees into the user's functions."""
    space = space_of(basis, kinematics)
    loads = Loads(space, conditions)
    parts = [VERSION, type(basis.elem.elem).__name__, kinematics, basis.mesh.p, basis.mesh.t]
    parts += [Supports(space, conditions).values, loads.dead]
    for follower in loads.followers:
        parts += [follower.edges.owners, follower.p]
    for contact in (condition for condition in conditions if isinstance(condition, Contact)):
        parts += [
            facets_of(space, contact.where, "contact"),
            *contact._gaps(space.nodes, 0 * space.nodes),
        ]
    for cells, own in regions_of(basis.mesh, material):
        parts += [cells, type(own).__name__, _energies(own, space.outline.centroids[:, cells])]
    return digest(*parts)


def _energies(material: Material, centroids: Array) -> Array:
    """The energy of deformations from slight to severe, at every cell."""
    count = max(centroids.shape[1], 512)
    phases = np.sin(np.arange(1, count + 1) * np.sqrt([[2], [3], [5], [7], [11], [13]]))
    a, b, c, thickness = np.exp(phases[:4] * 2 * phases[5] ** 2)
    data = material._data_at(centroids[:, np.arange(count) % centroids.shape[1]])
    with np.errstate(all="ignore"):
        energies = material._energy(Deformation.of(a, phases[4] * c, 0 * a, b, thickness, **data))
        # Seven digits, so that a formula written another way keeps its key.
        return np.append(np.round(np.arcsinh(energies / material.mu), 7), material.mu)


class Cache:
    """A folder of entries by key. A damaged entry counts as missing; ``None`` stores nothing."""

    def __init__(self, folder: FilePath | None) -> None:
        self.folder = None if folder is None else Path(folder)
        if self.folder is not None:
            self.folder.mkdir(parents=True, exist_ok=True)

    def load_case(self, key: str) -> dict[str, Any] | None:
        if self.folder is None:
            return None
        try:
            entry = json.loads((self.folder / f"case-{key}.json").read_text())
            return dict(entry["measured"]) if entry["version"] == VERSION else None
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def store_case(self, key: str, measured: dict[str, Any]) -> None:
        if self.folder is not None:
            text = json.dumps({"version": VERSION, "measured": measured})
            write_atomically(self.folder / f"case-{key}.json", text.encode())

    def load_reference(self, key: str) -> Array | None:
        if self.folder is None:
            return None
        try:
            with (
                (self.folder / f"reference-{key}.npz").open("rb") as file,
                np.load(file, allow_pickle=False) as entry,
            ):
                return entry["u"] if entry["version"] == VERSION else None
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            return None

    def store_reference(self, key: str, u: Array) -> None:
        if self.folder is not None:
            buffer = BytesIO()
            np.savez(buffer, version=VERSION, u=u)
            write_atomically(self.folder / f"reference-{key}.npz", buffer.getvalue())
