"""Tables and figures as one HTML file, which needs no other file and runs no script."""

import base64
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure

from der_env.model.labels import plain
from der_env.render.style import as_png
from der_env.render.table import TextTable

_TEMPLATE = Path(__file__).parent / "page.html.jinja"


def as_html(
    title: str,
    tables: Sequence[TextTable],
    figures: Sequence[tuple[str, str, Figure]],
    records: Mapping[str, Any],
) -> str:
    """The text of a report's page.

    Args:
        title: The page's title.
        tables: The tables, which come first.
        figures: The heading, the caption and the figure of each section that follows.
        records: Settings and versions, by name. Each is shown as JSON, folded away at the foot.
    """
    template = _TEMPLATE.read_text(encoding="utf-8")
    embedded = [
        (heading, caption, base64.b64encode(as_png(figure)).decode())
        for heading, caption, figure in figures
    ]
    return jinja2.Template(template, autoescape=True, trim_blocks=True).render(
        title=plain(title),
        tables=tables,
        figures=embedded,
        records={name: json.dumps(record, indent=2) for name, record in records.items()},
    )
