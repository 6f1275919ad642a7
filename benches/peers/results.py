"""The JSON-lines file of results: a line for each finished job, and one for each start."""

import contextlib
import json
from pathlib import Path
from typing import Any

Record = dict[str, Any]


class Results:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.records: list[Record] = []
        text = path.read_text() if path.exists() else ""
        self._cut_off = bool(text) and not text.endswith("\n")
        for line in text.splitlines():
            # A run that was killed may have left half a line.
            with contextlib.suppress(json.JSONDecodeError):
                self.records.append(json.loads(line))

    def add(self, record: Record) -> None:
        with self.path.open("a") as file:
            file.write("\n" * self._cut_off + json.dumps(record) + "\n")
        self._cut_off = False
        self.records.append(record)

    def where(self, **fields: object) -> list[Record]:
        return [
            record
            for record in self.records
            if all(record.get(name) == value for name, value in fields.items())
        ]

    def values(self, name: str, **fields: object) -> list[Any]:
        """One figure from each job that succeeded."""
        return [record[name] for record in self.where(**{**fields, "status": "ok"})]

    def cases(self, *names: str, **fields: object) -> list[Record]:
        """The distinct combinations of the named fields, in the order in which they ran."""
        found = dict.fromkeys(tuple(r[name] for name in names) for r in self.where(**fields))
        return [dict(zip(names, values, strict=True)) for values in found]

    def absence(self, **fields: object) -> str:
        """Why there is no figure."""
        failures = [r["status"] for r in self.where(**fields) if r["status"] != "ok"]
        return failures[-1] if failures else "not run"
