"""The file that `--draw` names."""

from pathlib import Path
from typing import TYPE_CHECKING

from daemon.errors import StationError

if TYPE_CHECKING:
    from plotly.graph_objects import Figure


def require_page_name(file: Path) -> None:
    if file.suffix.lower() not in (".html", ".htm"):
        raise StationError(f"--draw: expected a name that ends in .html, not {file.name!r}; the page can save a PNG")
    if not file.parent.is_dir():
        raise StationError(f"--draw: {file.parent} is not a folder")


def write_page(figure: "Figure", file: Path) -> None:
    figure.write_html(file, include_plotlyjs=True, config={"displaylogo": False})
