"""The API reference, from the docstrings. Usage: build_reference.py FOLDER"""

import sys
from pathlib import Path

import pdoc.doc
import pdoc.render

import dynsim


def main(folder: Path) -> None:
    pdoc.render.configure(docformat="numpy", show_source=False, search=False)
    dynsim.__all__ = [name for name in dynsim.__all__ if name not in ("models", "plot")]
    modules = {}
    for module in (dynsim, dynsim.models, dynsim.plot):
        # pdoc reads a module's own names, and these load lazily. It would also prefer the stub, which has no text.
        vars(module).update({name: getattr(module, name) for name in module.__all__})
        modules[module.__name__] = pdoc.doc.Module(module)
    for name, page in modules.items():
        path = folder / f"{name.replace('.', '/')}.html"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(pdoc.render.html_module(page, modules), encoding="utf-8")
    print(f"Wrote {folder / 'dynsim.html'}")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
