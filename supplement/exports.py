"""Read back what one executed notebook left for another with `ijse.report.notebook.export`."""

import json
from pathlib import Path
from typing import Any

from ijse.report.notebook import FORMAT, MIME_TYPE


def read_export(path: str | Path) -> dict[str, dict[str, Any]]:
    """Read the ``variables``, ``data`` and ``tables`` (as CSV) that a notebook exported."""
    path = Path(path)
    remedy = f"Run `papermill notebooks/{path.name} {path}` or `make book` first."
    if not path.is_file():
        raise ValueError(f"There is no executed notebook at {path}. {remedy}")
    payloads = [
        output["data"][MIME_TYPE]
        for cell in json.loads(path.read_text(encoding="utf-8"))["cells"]
        for output in cell.get("outputs", ())
        if MIME_TYPE in output.get("data", ())
    ]
    if not payloads:
        raise ValueError(f"{path} has not been run to its end. {remedy}")
    if any(payload.get("format", FORMAT) > FORMAT for payload in payloads):
        raise ValueError(f"{path} was written by a newer ijse. Upgrade ijse to read it.")
    return {
        part: {key: value for payload in payloads for key, value in payload.get(part, {}).items()}
        for part in ("variables", "data", "tables")
    }
