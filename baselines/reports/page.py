"""Tables and figures as one HTML file, which needs no other and runs no script."""

import base64
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure

from baselines.reports.plots import as_png
from der_env.model.labels import plain
from der_env.render.table import Table


def as_html(
    title: str,
    tables: Sequence[Table],
    figures: Sequence[tuple[str, str, Figure]],
    records: Mapping[str, Any],
) -> str:
    """A figure is (heading, caption, figure). Each record is shown as JSON, folded away."""
    template = (Path(__file__).parent / "page.html.jinja").read_text(encoding="utf-8")
    return jinja2.Template(template, autoescape=True, trim_blocks=True).render(
        title=plain(title),
        tables=tables,
        figures=[(h, c, base64.b64encode(as_png(f)).decode()) for h, c, f in figures],
        records={name: json.dumps(record, indent=2) for name, record in records.items()},
    )
