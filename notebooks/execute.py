"""Execute the notebooks under this interpreter, and fail if any cell raises an error."""

import argparse
import os
import sys
import tempfile
import time
from pathlib import Path

import nbformat
from jupyter_client import AsyncKernelManager
from jupyter_client.kernelspec import KernelSpecManager
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError

WAGE = "BEL_WAGE_CSV"


def execute(path: Path, write: bool, scratch: str) -> bool:
    """Run one notebook, say how it went, and return whether all was well."""
    notebook = nbformat.read(path, as_version=4)
    if not os.environ.get(WAGE) and any(WAGE in cell.source for cell in notebook.cells):
        print(f"{path.name}: skipped. Set {WAGE} to the path of the wage data to run it.")
        return True

    # With no folders to search, the only kernel is the running interpreter's.
    kernel = AsyncKernelManager(
        kernel_spec_manager=KernelSpecManager(kernel_dirs=[]),
        transport="ipc" if os.name == "posix" else "tcp",
        connection_file=os.path.join(scratch, "kernel.json"),
    )
    client = NotebookClient(
        notebook, km=kernel, timeout=900, record_timing=False, coalesce_streams=True
    )
    start = time.perf_counter()
    try:
        client.execute(cleanup_kc=True)
    except CellExecutionError as error:
        print(f"{path.name}: FAILED\n{error}")
        return False

    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    warnings = "".join(output.text for output in outputs if output.get("name") == "stderr")
    print(f"{path.name}: ran in {time.perf_counter() - start:.0f} s\n{warnings}", end="")
    if write and warnings:
        print(f"{path.name}: not written, since stored outputs should hold no warnings.")
        return False
    if write:
        nbformat.write(notebook, path)
    return True


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("notebooks", nargs="*", type=Path, help="by default, all of them")
    parser.add_argument("--write", action="store_true", help="store the new outputs")
    arguments = parser.parse_args()
    os.environ.pop("MPLBACKEND", None)  # Any but the kernel's own would lose the figures.
    paths = arguments.notebooks or sorted(Path(__file__).parent.glob("*.ipynb"))
    with tempfile.TemporaryDirectory() as scratch:
        passed = [execute(path, arguments.write, scratch) for path in paths]
    return 0 if all(passed) else 1


if __name__ == "__main__":
    sys.exit(main())
