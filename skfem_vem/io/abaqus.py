"""Abaqus input files: parts, placed instances, sets and element surfaces."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from pathlib import Path

from .data import MeshData
from .elements import SOLID, Collector, outline
from .text import Lines, as_columns

_PLANE = re.compile(r"(?:D?CP[ES]G?|DCC?2D|AC2D|COH2D|COHAX|D?C?G?AX|DCAX|M3D|R3D|STRI|D?S)(\d)")
_LINE = re.compile(r"(?:T[23]D|R2D|RB2D|DC1D)(\d)|B[23]([12])")
_VOLUME = re.compile(r"[A-Z]*C3D|COH3D|SC\d|CSS\d")
_UNREAD = {"INCLUDE", "NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY"}
Rows = list[tuple[int, list[str]]]  # line number, values


@dataclass
class _Card:
    keyword: str
    options: dict[str, str]
    line: int
    rows: Rows = field(default_factory=list)


@dataclass
class _Element:
    nodes: list[int]
    corners: int
    cell: int | None = None


def read(path: Path) -> MeshData:
    lines = Lines.of(path, comment="**")
    model, parts = _Model(lines), dict[str, list[_Card]]()
    block: list[_Card] | None = None
    blocks: list[list[_Card]] = []
    for card in _cards(lines):
        if card.keyword in ("PART", "INSTANCE"):
            block = [card]
            if card.keyword == "PART":
                parts[card.options.get("NAME", "").upper()] = block
            else:
                blocks.append(block)
        elif card.keyword in ("END PART", "END INSTANCE"):
            block = None
        elif block is not None:
            block.append(card)
        else:
            blocks.append([card])
    if block is not None:
        raise lines.error(f"the file ends inside a *{block[0].keyword.title()}. Is it truncated?")
    if not any(block[0].keyword == "INSTANCE" for block in blocks):
        blocks = [*parts.values(), *blocks]
    for first, *rest in blocks:
        if first.keyword == "INSTANCE":
            rest = parts.get(first.options.get("PART", "").upper(), [])[1:] + rest
        if first.keyword in ("PART", "INSTANCE"):
            model.add_instance(first, rest)
        else:
            model.add(first, "")
    return model.data()


def _cards(lines: Lines) -> list[_Card]:
    cards: list[_Card] = []
    for line in lines:
        if line.startswith("*"):
            while line.endswith(",") and "=" in lines.peek() and lines.peek()[0] != "*":
                line += lines.next("options")
            keyword, *words = line[1:].split(",")
            pairs = (word.partition("=") for word in words)
            options = {key.strip().upper(): value.strip().strip('"') for key, _, value in pairs}
            cards.append(_Card(" ".join(keyword.upper().split()), options, lines.number))
            if cards[-1].keyword in _UNREAD or "INPUT" in options:
                raise lines.error(f"{line[:40]!r} is not read. List the nodes and elements here.")
        elif cards:
            cards[-1].rows.append((lines.number, [w.strip() for w in line.rstrip(", ").split(",")]))
    return cards


class _Model:
    """Labels and set names are looked up within their instance, and without regard to case."""

    def __init__(self, lines: Lines) -> None:
        self.lines, self.mesh = lines, Collector()
        self.elements: dict[str, _Element] = {}
        self.sets: dict[str, dict[str, list[str]]] = {"NSET": {}, "ELSET": {}}
        self.shown: dict[tuple[str, str], tuple[str, int]] = {}

    def add_instance(self, head: _Card, cards: list[_Card]) -> None:
        first = len(self.mesh.points)
        for card in cards:
            self.add(card, head.options.get("NAME", "").upper() + ".")
        points = as_columns(self.mesh.points[first:]).T
        for self.lines.number, words in head.rows:
            if len(words) < 7:
                points = points + self.lines.point(words)
                continue
            start, end, (angle, *_) = as_columns(
                [self.lines.point(part) for part in (words[:3], words[3:6], [words[6], "0"])]
            ).T
            length = ((end - start) ** 2).sum() ** 0.5
            if not 0 < length < 1e60 or abs(angle) > 1e6:
                raise self.lines.error("the instance's rotation needs an axis and an angle.")
            from scipy.spatial.transform import Rotation

            turn = Rotation.from_rotvec((end - start) / length * angle, degrees=True)
            points = (points - start) @ turn.as_matrix().T + start
        self.mesh.points[first:] = points.tolist()

    def add(self, card: _Card, scope: str) -> None:
        lines = self.lines
        lines.number = card.line
        if card.keyword == "NODE":
            if card.options.get("SYSTEM", "R").upper() != "R":
                raise lines.error("only rectangular node coordinates are read.")
            labels = []
            for lines.number, words in card.rows:
                labels.append(self.labels(words[:1], scope)[0])
                point = lines.point([word or "0" for word in words[1:]])
                self.mesh.add_node(labels[-1], point, lines.number)
            self.extend("NSET", card, scope, labels)
        elif card.keyword == "SYSTEM" and card.rows:
            raise lines.error("a local *System is not read. Give global coordinates.")
        elif card.keyword == "ELEMENT":
            self.extend("ELSET", card, scope, self.add_elements(card, scope))
        elif card.keyword in self.sets:
            self.extend(card.keyword, card, scope, self.members(card, scope))
        elif card.keyword == "SURFACE" and card.options.get("TYPE", "ELEMENT").upper() == "ELEMENT":
            self.add_surface(card, scope)

    def labels(self, words: list[str], scope: str) -> list[str]:
        return [f"{scope}{label}" for label in self.lines.integers(words)]

    def extend(self, kind: str, card: _Card, scope: str, labels: list[str]) -> None:
        if name := card.options.get(kind):
            self.sets[kind].setdefault(scope + name.upper(), []).extend(labels)
            if "INTERNAL" not in card.options:
                self.shown.setdefault((kind, scope + name.upper()), (name, card.line))

    def add_elements(self, card: _Card, scope: str) -> list[str]:
        lines, kind = self.lines, card.options.get("TYPE", "").upper()
        if match := _LINE.match(kind):
            count, corners = int(match[1]) if match[1] else int(match[2]) + 1, 2
        elif (match := _PLANE.match(kind)) and match[1] in "34689":
            count = int(match[1])
            corners = 3 if count in (3, 6) else 4
        elif kind.startswith(("MASS", "ROTARYI", "SPRING", "DASHPOT", "CONN")):
            count, corners = 1, 1
        else:
            raise lines.error(
                SOLID if _VOLUME.match(kind) else f"element type {kind!r} is not read."
            )
        labels, values = [], []
        for lines.number, words in card.rows:
            values += self.labels(words, scope)
            if len(values) > count:  # an element may continue on the next line
                if corners > 1 and len(values) > count + 1:
                    raise lines.error(f"a {kind} element has {count} nodes, not {len(values) - 1}.")
                element = _Element(self.mesh.indices(values[1 : count + 1], lines.number), corners)
                if corners > 2:
                    element.nodes = outline(element.nodes, corners)
                    element.cell = self.mesh.add_cell(element.nodes, lines.number)
                self.elements[values[0]] = element
                labels.append(values[0])
                values = []
        if values:
            raise lines.error("the last element lacks nodes. Is the file truncated?")
        return labels

    def members(self, card: _Card, scope: str) -> list[str]:
        if "INSTANCE" in card.options:
            scope = card.options["INSTANCE"].upper() + "."
        known = self.mesh.index if card.keyword == "NSET" else self.elements
        labels = []
        for self.lines.number, words in card.rows:
            if "GENERATE" in card.options:
                start, stop, step, *_ = [
                    *self.lines.integers(self.lines.at_least(2, words, "a range")),
                    1,
                ]
                if step < 1 or (stop - start) // step > 10 * len(known) + 1_000_000:
                    raise self.lines.error("the set's range does not fit the mesh.")
                labels += [s for k in range(start, stop + 1, step) if (s := f"{scope}{k}") in known]
            else:
                for word in filter(None, words):
                    labels += self.resolve(card.keyword, word, scope)
        return list(dict.fromkeys(labels))

    def resolve(self, kind: str, word: str, scope: str) -> list[str]:
        key = scope + (word.lstrip("0") if word.isdigit() else word.strip('"').upper())
        if key in self.sets[kind]:
            return self.sets[kind][key]
        if key not in (self.mesh.index if kind == "NSET" else self.elements):
            raise self.lines.error(f"{word!r} is out of range: no label or set has that name.")
        return [key]

    def add_surface(self, card: _Card, scope: str) -> None:
        for self.lines.number, words in card.rows:
            face = re.fullmatch(r"[SE]([1-4])", words[-1].upper())
            for label in self.resolve("ELSET", words[0], scope) if face else []:
                element = self.elements[label]
                if face and element.cell is not None:
                    step = len(element.nodes) // element.corners
                    start = (int(face[1]) - 1) * step
                    side = (element.nodes * 2)[start : start + step + 1]
                    self.mesh.add_chain(card.options.get("NAME", ""), side)

    def data(self) -> MeshData:
        for (kind, key), (name, line) in self.shown.items():
            labels = self.sets[kind][key]
            if kind == "NSET":
                self.mesh.node_sets.setdefault(name, []).extend(self.mesh.indices(labels, line))
                continue
            for element in (self.elements[label] for label in labels):
                if element.cell is not None:
                    self.mesh.subdomains.setdefault(name, []).append(element.cell)
                elif element.corners == 2:
                    self.mesh.add_chain(name, element.nodes)
        return self.mesh.data()
