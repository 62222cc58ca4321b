"""The package as a whole: its public names, its layers, and an installed copy."""

import ast
import inspect
import os
import shutil
import subprocess
import sys
from pathlib import Path

import xhydropost as xp
from xhydropost.accessor import Hydropost, Plots
from xhydropost.calibration.objectives import OBJECTIVES
from xhydropost.calibration.problem import SEARCHES
from xhydropost.models.base import MODELS, SNOW_MODELS
from xhydropost.processors.base import PROCESSORS
from xhydropost.verification.table import SCORES

ROOT = Path(__file__).parents[1]
PUBLIC = Path(__file__).with_name("public.txt")
# A module may import only from the lines above its own.
LAYERS = [
    "_version",
    "core",
    "models",
    "verification",
    "calibration",
    "processors",
    "weather",
    "tutorial",
    "io",
    "study plots",
    "hindcast scenarios",
    "report demo app",
    "cli accessor",
    "__init__ __main__",
]


def public_objects():
    for owner, prefix in ((Hydropost, "hydropost."), (Plots, "hydropost.plot.")):
        for name in vars(owner):
            if not name.startswith("_") and name != "plot":
                yield prefix + name, getattr(owner, name)
    for module, prefix in ((xp, "xp."), (xp.tutorial, "xp.tutorial.")):
        for name in module.__all__:
            if not inspect.ismodule(found := getattr(module, name)):
                yield prefix + name, found


def describe(name, found):
    if isinstance(found, type) and issubclass(found, BaseException):
        return name
    parameters = inspect.signature(found).parameters.values()
    bare = [
        p.replace(annotation=p.empty, default=p.empty if p.default is p.empty else ...)
        for p in parameters
    ]
    return name + str(inspect.Signature(bare)).replace("=Ellipsis", "=")


def promised():
    tables = PROCESSORS, MODELS, SNOW_MODELS, OBJECTIVES, SEARCHES
    names = {table.kind: table.paths for table in tables} | {"metric": SCORES}
    lines = [f"{kind}: {name}" for kind, table in names.items() for name in table]
    return sorted([*lines, *(describe(*item) for item in public_objects())])


def test_public_names_and_arguments_are_those_promised():
    """Add to public.txt freely. Changing or removing what is there breaks users' programs."""
    assert promised() == PUBLIC.read_text().splitlines()


def test_everything_public_is_documented():
    assert [name for name, found in public_objects() if not inspect.getdoc(found)] == []


def python(*arguments, **options):
    return subprocess.run(
        [sys.executable, *arguments], check=True, capture_output=True, text=True, **options
    ).stdout


def test_importing_loads_nothing_heavy():
    script = (
        "import sys, xarray; a = set(sys.modules); import xhydropost; print(*set(sys.modules) - a)"
    )
    added = {name.partition(".")[0] for name in python("-c", script, cwd=ROOT).split()}
    assert added - sys.stdlib_module_names <= {"xhydropost", "lazy_loader"}


def test_imports_point_one_way():
    depth = {part: i for i, layer in enumerate(LAYERS) for part in layer.split()}
    upward = []
    for path in (ROOT / "xhydropost").rglob("*.py"):
        own = path.relative_to(ROOT).parts[1].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("xhydropost"):
                other = f"{node.module}.{node.names[0].name}".split(".")[1]
                if other != own and depth[other] >= depth[own]:
                    upward.append(f"{path.relative_to(ROOT)} imports {node.module}")
    assert upward == []


def test_a_built_wheel_runs_the_chain_away_from_the_checkout(tmp_path):
    python("-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT)
    shutil.unpack_archive(next(tmp_path.glob("*.whl")), tmp_path / "site", "zip")
    assert (tmp_path / "site/xhydropost/py.typed").exists()
    script = """if True:
        import xhydropost as xp
        record = xp.tutorial.record(1, 4)
        grid = xp.open_forecast(xp.catalog()["tutorial"](catchments=1, years=4, leads=2))
        result = record.hydropost.hindcast(weather=grid.hydropost.to_catchments(record), members=9)
        print(xp.__file__, (result.crps[1] < result.crps[0]).all().compute().item())
    """
    environment = {**os.environ, "PYTHONPATH": str(tmp_path / "site")}
    location, improved = python("-c", script, cwd=tmp_path, env=environment).rsplit(maxsplit=1)
    assert Path(location).is_relative_to(tmp_path)
    assert improved == "True"


def test_kernels_compile_where_no_cache_can_be_written(tmp_path):
    """Files stand where the cache folders would go, which stops even an administrator."""
    (tmp_path / "kernel.py").write_text(
        "from xhydropost.core.jit import jit\n@jit\ndef double(x):\n    return 2 * x\n"
    )
    (tmp_path / "__pycache__").touch()
    nowhere = str(tmp_path / "__pycache__" / "home")
    places = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), nowhere)
    environment = {**os.environ, **places, "PYTHONPATH": str(ROOT)}
    assert (
        python("-c", "import kernel; print(kernel.double(2))", cwd=tmp_path, env=environment)
        == "4\n"
    )
