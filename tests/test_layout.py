"""The rules of docs/architecture.md."""

import ast
import graphlib
import subprocess
import sys
from pathlib import Path

import sionna_harq

PACKAGE = Path(sionna_harq.__file__).parent
FOLDERS = ["fading", "nr", "theory", "link", "native", "sampling", "phy", "layers", "measure"]
FOLDERS += ["design", "study", "report", "system", "cli"]
BACKENDS = {"tensorflow", "torch", "keras", "sionna"}


def imported(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import | ast.ImportFrom):
            start = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            yield from ((start + name.name).split(".") for name in node.names)


def test_imports_run_down_only_and_only_phy_imports_a_backend():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == set(FOLDERS)
    for place, folder in enumerate(FOLDERS):
        for path in (PACKAGE / folder).rglob("*.py"):
            for name in imported(path):
                assert name[0] not in BACKENDS or folder == "phy", path
                if name[0] == "sionna_harq" and name[1:]:
                    assert name[1] not in [*FOLDERS[place + 1 :], *sionna_harq._HOMES], path


def test_no_files_import_one_another_in_a_circle():
    """Not even for their annotations. A package's own `__init__` only gathers names."""
    paths = {
        ".".join(p.relative_to(PACKAGE.parent).with_suffix("").parts): p
        for p in PACKAGE.rglob("*.py")
    }
    needs = {
        module: {".".join(name[:end]) for name in imported(path) for end in (-1, None)} & set(paths)
        for module, path in paths.items()
    }
    assert len(list(graphlib.TopologicalSorter(needs).static_order())) == len(paths)


def test_the_first_six_folders_load_no_backend():
    paths = [path for folder in FOLDERS[:6] for path in (PACKAGE / folder).rglob("*.py")]
    modules = [".".join(p.relative_to(PACKAGE.parent).with_suffix("").parts) for p in paths]
    modules = [name.removesuffix(".__init__") for name in modules]
    code = f"import sys, {', '.join(modules)}; assert not {BACKENDS} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_examples_use_public_names_only():
    public = {"layers", "theory", "fading", "report.plots", "report.tables"}
    for path in (Path(__file__).parent.parent / "examples").glob("*.py"):
        for name in imported(path):
            assert name[0] != "sionna_harq" or len(name) < 3 or ".".join(name[1:-1]) in public, path


def test_no_folder_holds_more_than_a_fifth_of_the_lines():
    def lines(folder):
        return sum(path.read_text().count("\n") for path in folder.rglob("*.py"))

    assert max(lines(PACKAGE / folder) for folder in FOLDERS) <= lines(PACKAGE) / 5
