"""`ncs notebooks`: a copy of the notebooks that runs on its own."""

import warnings
from argparse import Namespace
from pathlib import Path

from .._data.atomic import replacing
from .._data.examples import bundled


def _copy_missing(sources: list[Path], folder: Path) -> list[Path]:
    """Returns the files that were kept because they exist."""
    kept = [folder / source.name for source in sources if (folder / source.name).exists()]
    for source in sources:
        if folder / source.name not in kept:
            with replacing(folder / source.name) as path:
                path.write_bytes(source.read_bytes())
    return kept


def notebooks_command(arguments: Namespace) -> None:
    home, support = arguments.folder, arguments.folder / "support"
    results = [path for path in bundled("figures").glob("[!.]*.*") if path.suffix not in (".pdf", ".tex")]
    for what, sources, folder in (
        ("notebooks", list(bundled("notebooks").glob("*.ipynb")), home),
        ("support files", list((bundled("notebooks") / "support").glob("*.py")), support),
        ("full-size results", results, support / "full_size"),
    ):
        kept = _copy_missing(sources, folder)
        note = f"; kept {len(kept)} that already existed" if kept else ""
        print(f"copied {len(sources) - len(kept)} {what} to {folder}{note}")
        if outdated := sorted(p.name for p in kept if p.suffix == ".ipynb" and b"ncs_core._paper" in p.read_bytes()):
            warnings.warn(
                f"these are from 0.1.0 and no longer run: {', '.join(outdated)}. Rename them and copy again.",
                stacklevel=1,
            )
