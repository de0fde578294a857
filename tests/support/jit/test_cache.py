"""The kernel cache, with tiny kernels in a package that holds nothing else but a copy of `jit`."""

import contextlib
import os
import re
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numba
import pytest

import mscodec
from helpers import run_python
from mscodec.support.jit import folders

KERNELS = """
from ..jit import kernel
from ..other.constant import VALUE

@kernel
def probe(a):
    return VALUE + a

@kernel
def outer(a):
    return probe(a) + 10

@kernel
def field(pair):
    return pair.x
"""
START = """
import errno, logging, os, signal, sys
logging.basicConfig(level=logging.INFO)
from tiny.stage.kernels import field, outer, probe
"""
# Permissions do not stop root, so the refusal comes from an audit hook.
READ_ONLY = """
def refuse(event, arguments):
    writes = event == "os.mkdir" or (event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR))
    if writes and str(arguments[0]).startswith(os.environ["MSCODEC_CACHE_DIR"]):
        raise OSError(errno.EROFS, "Read-only file system")
sys.addaudithook(refuse)
"""


class Site:
    def __init__(self, root):
        self.package, self.cache = root / "site" / "tiny", root / "cache"
        source = Path(mscodec.__file__).parent / "support" / "jit"
        shutil.copytree(source, self.package / "jit", ignore=shutil.ignore_patterns("__pycache__"))
        for name, text in {"stage/kernels.py": KERNELS, "other/constant.py": "VALUE = 1\n"}.items():
            (self.package / name).parent.mkdir()
            (self.package / name).write_text(text)
        self.environment = {
            "PYTHONPATH": os.pathsep.join([str(self.package.parent), str(source.parents[2]), *sys.path]),
            "MSCODEC_CACHE_DIR": str(self.cache),
            "NUMBA_CACHE_DIR": "",
            "XDG_CACHE_HOME": str(root / "user"),
            **dict.fromkeys(["TMPDIR", "TEMP"], str(root)),
        }

    def start(self, code, **environment):
        return run_python(START + code, env=self.environment | environment)

    def run(self, before="", calls="probe(0)", **environment):
        """What the calls return, and how many kernels were compiled for them."""
        result = self.start(f"{before}\nprint({calls})", **environment)
        assert result.returncode == 0, result.stderr
        self.log = result.stderr
        return result.stdout.strip(), result.stderr.count(":compiling ")

    def entries(self):
        return sorted(path for path in self.cache.rglob("*") if path.is_file() and path.suffix != ".lock")


@pytest.fixture
def site(tmp_path):
    return Site(tmp_path)


def test_a_kernel_compiles_once_and_again_after_an_edit_in_another_package(site):
    assert site.run(calls="outer(0)") == ("11", 2)
    warm = "outer(0), sum(outer.stats.cache_hits.values()), 'filelock' in sys.modules"
    assert site.run(calls=warm) == ("11 1 False", 0)
    (site.package / "other" / "constant.py").write_text("VALUE = 20\n")
    assert site.run(calls="outer(0)") == ("30", 2)


def test_an_edit_behind_an_absolute_import_compiles_again(site):
    (site.package / "stage" / "kernels.py").write_text(KERNELS.replace("from ..", "from tiny."))
    assert site.run() == ("1", 1)
    (site.package / "other" / "constant.py").write_text("VALUE = 20\n")
    assert site.run() == ("20", 1)


def test_a_warm_start_reads_an_entry_once_and_leaves_the_compiler_unloaded(site):
    site.run()
    watch = "opened = []; sys.addaudithook(lambda event, given: event == 'open' and opened.append(given[0]))"
    calls = (
        "probe(0), sum(str(path).endswith('.kernel') for path in opened), 'numba.np.linalg' in sys.modules"
    )
    assert site.run(watch, calls) == ("1 1 False", 0)


def test_kept_code_that_calls_numbas_runtime_is_loaded(site):
    options = site.package / "jit" / "__init__.py"
    options.write_text(
        options.read_text().replace('(CPUTargetOptions, "_nrt")', '(CPUTargetOptions, "gone")')
    )
    (site.package / "other" / "constant.py").write_text("import numpy; VALUE = numpy.int64(1)")
    call = "import numpy", "probe(numpy.arange(2))"
    assert [site.run(*call), site.run(*call)] == [("[1 2]", 1), ("[1 2]", 0)]


# numba needs most of these names itself, so each is removed for our package alone.
WITHOUT_EACH_NAME = """
import importlib, logging, sys, types
from numba.core import codegen, compiler, compiler_lock, cpu, registry, serialize

class Hidden:
    def __init__(self, name, original):
        self.name, self.original = name, original
    def __get__(self, instance, owner):
        if sys._getframe(1).f_globals["__name__"].startswith("tiny."):
            asked.add(self.name)
            raise AttributeError(self.name)
        if self.name in getattr(instance, "__dict__", ()):
            return vars(instance)[self.name]
        return self.original.__get__(instance, owner) if hasattr(self.original, "__get__") else self.original
    def __set__(self, instance, value):
        vars(instance)[self.name] = value

def start_afresh():
    for name in [name for name in sys.modules if name.startswith("tiny")]:
        del sys.modules[name]
    return importlib.import_module("tiny.stage.kernels")

for owner, names in [
    (compiler.CompileResult, "_reduce _rebuild"),
    (codegen.JITCPUCodegen, "magic_tuple"),
    (codegen.JITCodeLibrary, "has_dynamic_globals"),
    (cpu.CPUContext, "codegen"),
    (cpu.CPUTargetOptions, "_nrt"),
    (registry.CPUDispatcher, "_cache compile overloads targetctx get_call_template"),
    (compiler, "CompileResult"),
    (compiler_lock, "global_compiler_lock"),
    (cpu, "CPUTargetOptions"),
    (serialize, "dumps"),
]:
    if isinstance(owner, types.ModuleType):
        owner.__class__ = owner = type("Module", (types.ModuleType,), {})
    for name in names.split():
        os.environ["MSCODEC_CACHE_DIR"] += "+"
        original = next((vars(base)[name] for base in owner.__mro__ if name in vars(base)), None)
        is_own, asked = name in vars(owner), set()
        setattr(owner, name, Hidden(name, original))
        print(name, [start_afresh().reverse(0x0102) for _ in ("cold", "warm")], asked == {name})
        setattr(owner, name, original) if is_own else delattr(owner, name)
"""
WITH_AN_INTRINSIC = """
from ..jit import kernel, routine, u
from ..jit.intrinsics import shuffle_bytes

@routine
def swapped(word):
    return shuffle_bytes(u(word), u(0x0706050403020001))

@kernel
def reverse(word):
    return swapped(word)
"""


def test_kernels_run_without_each_private_name_of_numba(site):
    (site.package / "stage" / "kernels.py").write_text(WITH_AN_INTRINSIC)
    result = run_python("import os" + WITHOUT_EACH_NAME, env=site.environment)
    assert result.returncode == 0, result.stderr
    outcomes = dict(line.split(" ", 1) for line in result.stdout.splitlines())
    assert len(outcomes) == 15 and outcomes == dict.fromkeys(outcomes, f"{[0x0201] * 2} True")
    assert f"the cache failed with numba {numba.__version__}: _reduce" in result.stderr


def test_kernels_run_without_numbas_runtime_under_its_name(site):
    hide = "import numba.core.runtime, tiny.jit.cache; del numba.core.runtime.rtsys\n"
    load = "tiny.jit.cache.entries.read = lambda *_: b'NRT_'"
    assert site.run("probe.targetctx.refresh()\n" + hide + load) == ("1", 0)
    assert "cannot import name 'rtsys'" in site.log


def test_the_key_holds_the_processor_the_compiler_and_a_tuples_fields(site):
    pair = "import collections; Pair = collections.namedtuple('Pair', {!r})".format
    call = "field(Pair(1, 2))"
    assert site.run(pair("x y"), call) == ("1", 1)
    assert site.run(pair("y x"), call) == ("2", 1)
    other_processor = "type(field.targetctx.codegen()).magic_tuple = lambda self: ('other',)\n"
    assert site.run(other_processor + pair("x y"), call) == ("1", 1)
    upgraded = f"import numba; numba.__version__ += '.1'\n{START}{pair('x y')}\n{call}"
    assert "compiling field" in run_python(upgraded, env=site.environment).stderr


def test_damaged_and_swapped_entries_are_compiled_again(site):
    calls = "probe(0), probe(0.5), probe(1j), probe(True)"
    right = "1 1.5 (1+1j) 2"
    assert site.run(calls=calls) == (right, 4)
    files = site.entries()
    zeroed, cut, one, other = (path.read_bytes() for path in files)
    damaged = [zeroed[:512] + bytes(4096) + zeroed[4608:], cut[:-1], other, one]
    for path, data in zip(files, damaged, strict=True):
        path.write_bytes(data)
    assert [site.run(calls=calls), site.run(calls=calls)] == [(right, 4), (right, 0)]


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no setrlimit to cap a file's size with")
def test_a_full_disk_is_no_error_and_keeps_no_half_entry(site):
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))"
    assert site.run(full, "probe(0), probe(0.5)", PYTHONDONTWRITEBYTECODE="1") == ("1 1.5", 2)
    assert site.log.count("not kept for the next run") == 1
    assert site.entries() == []


@pytest.mark.parametrize("failure", ["OSError(errno.ENOLCK, 'no locks')", "NotImplementedError"])
def test_a_failed_lock_is_no_error(site, failure):
    broken = f"import filelock\ndef fail(*_, **__): print('asked'); raise {failure}\n"
    assert site.run(broken + "filelock.FileLock.acquire = fail") == ("asked\n1", 1)
    assert len(site.entries()) == 1


def test_a_read_only_cache_is_used_and_what_it_lacks_is_kept_elsewhere(site, tmp_path):
    site.run("os.umask(0o022)")
    (entry,) = site.entries()
    assert entry.stat().st_mode & 0o004  # an image is often built by one user and run by another
    os.utime(site.package / "stage" / "kernels.py", (0, 0))
    calls = "probe(0), probe(0.5)"
    assert [site.run(READ_ONLY, calls), site.run(READ_ONLY, calls)] == [("1 1.5", 1), ("1 1.5", 0)]
    assert site.entries() == [entry]
    assert len(list((tmp_path / "user").rglob("*.kernel"))) == 1


def test_without_a_writable_cache_folder(site, tmp_path):
    (tmp_path / "file").touch()
    blocked = dict.fromkeys(["MSCODEC_CACHE_DIR", "XDG_CACHE_HOME"], str(tmp_path / "file" / "below"))
    assert [site.run(**blocked), site.run(**blocked)] == [("1", 1), ("1", 0)]
    if sys.platform == "win32":  # where each user has a temporary folder of their own
        return
    (tmp_path / f"mscodec-{os.getuid()}").chmod(0o777)  # code that others could have planted is not loaded
    assert site.run(**blocked) == ("1", 1)
    assert "set MSCODEC_CACHE_DIR" in site.log


@pytest.mark.parametrize("platform", ["linux", "win32"])
def test_concurrent_first_runs_compile_once(site, tmp_path, platform):
    (ready := tmp_path / "ready").mkdir()
    together = f"""
import filelock, time
probe.targetctx.refresh()
import tiny.jit.cache, tiny.jit.folders, types
tiny.jit.cache.sys = tiny.jit.folders.sys = types.SimpleNamespace(platform={platform!r})
os.mkdir(os.path.join({str(ready)!r}, str(os.getpid())))
while len(os.listdir({str(ready)!r})) < 2:
    time.sleep(0.01)
"""
    with ThreadPoolExecutor(2) as pool:
        assert sorted(pool.map(site.run, [together] * 2)) == [("1", 0), ("1", 1)]


@pytest.mark.parametrize(
    ("platform", "variables", "expected"),
    [
        ("linux", {"LOCALAPPDATA": "local"}, "home/.cache/mscodec"),
        ("darwin", {}, "home/Library/Caches/mscodec"),
        ("win32", {}, "home/AppData/Local/mscodec"),
        ("win32", {"LOCALAPPDATA": "local"}, "local/mscodec"),
        ("win32", {"LOCALAPPDATA": "local", "XDG_CACHE_HOME": "xdg"}, "xdg/mscodec"),
        ("darwin", {"XDG_CACHE_HOME": "xdg"}, "xdg/mscodec"),
        ("darwin", {"XDG_CACHE_HOME": "xdg", "NUMBA_CACHE_DIR": "numba"}, "numba/mscodec"),
        ("win32", {"NUMBA_CACHE_DIR": "numba", "MSCODEC_CACHE_DIR": "mine"}, "mine"),
    ],
)
def test_each_platforms_folder(monkeypatch, platform, variables, expected):
    with monkeypatch.context() as patch:
        patch.setattr(os, "environ", variables)
        patch.setattr(numba.config, "CACHE_DIR", variables.get("NUMBA_CACHE_DIR", ""))
        patch.setattr(Path, "home", lambda: Path("home"))
        patch.setattr(sys, "platform", platform)
        if platform == "win32":
            patch.delattr(os, "getuid", raising=False)
        elif not hasattr(os, "getuid"):
            patch.setattr(os, "getuid", lambda: 0, raising=False)
        roots = list(folders.roots())
    assert roots[0] == Path(expected)


SIGNAL_IN_CALLBACK = """
from numba.core.codegen import JITCodeLibrary
hook = JITCodeLibrary._object_compiled_hook.__func__
def interrupted(cls, module, code):
    signal.raise_signal(signal.{})
    hook(cls, module, code)
JITCodeLibrary._object_compiled_hook = classmethod(interrupted)
signal.signal(signal.SIGINT, signal.default_int_handler)
signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))
"""


INTERRUPTED = 0xC000013A if sys.platform == "win32" else -signal.SIGINT  # the status after Ctrl+C


@pytest.mark.parametrize(("name", "status"), [("SIGTERM", 143), ("SIGINT", INTERRUPTED)])
def test_a_signal_inside_a_callback_from_llvm_ends_the_program(site, name, status):
    result = run_python(
        f"import signal, sys\n{SIGNAL_IN_CALLBACK.format(name)}{START}print(outer(0))", env=site.environment
    )
    assert (result.returncode, result.stdout) == (status, "")
    assert "Exception ignored" not in result.stderr
    assert site.run(calls="outer(0)")[0] == "11"


def test_a_handler_that_returns_runs_once_and_stays(site):
    code = """
from numba.core import event
class Sender(event.Listener):
    def on_start(self, _): signal.raise_signal(signal.SIGTERM)
    def on_end(self, _): pass
event.register("numba:compile", Sender())
signal.signal(signal.SIGTERM, handler := lambda *_: print("handled"))
"""
    assert site.run(code, "probe(0), signal.getsignal(signal.SIGTERM) is handler") == ("handled\n1 True", 1)


COMMAND = """
import signal, time
from mscodec.cli import console, main
signal.signal(signal.SIGINT, signal.default_int_handler)
@main.command()
def work():
    {}
main(["work"])
"""


LITTER = """
import gc
from numba.core import event
gc.set_threshold(10**7)  # no collection comes by chance
class Litter:
    def __init__(self): self.cycle = self
    def __del__(self): signal.raise_signal(signal.{})
class Litterer(event.Listener):
    def on_start(self, _): pass
    def on_end(self, _): Litter()
event.register("numba:compile", Litterer())
"""


@pytest.mark.parametrize(("name", "status"), [("SIGTERM", 143), ("SIGINT", 1)])
def test_a_signal_inside_a_destructor_that_the_compiler_left_ends_a_command(site, name, status):
    code = START + LITTER.format(name) + COMMAND.format("probe(0); gc.collect()")
    result = run_python(code, env=site.environment)
    assert result.returncode == status
    assert "Exception ignored" not in result.stderr


@pytest.mark.parametrize("enabled", [True, False])
def test_compiling_leaves_the_garbage_collector_as_it_was(site, enabled):
    before = f"import gc; gc.{'enable' if enabled else 'disable'}()"
    assert site.run(before, "outer(0), gc.isenabled()") == (f"11 {enabled}", 2)


def on_terminal(site, body):
    ours, theirs = pytest.importorskip("pty", reason="Windows has no pseudo-terminals").openpty()
    environment = os.environ | site.environment | {"TERM": "xterm", "COLUMNS": "100"}
    command = [sys.executable, "-Pc", COMMAND.format(body)]
    with (
        subprocess.Popen(command, env=environment, stderr=theirs) as process,
        os.fdopen(ours, "rb", 0) as screen,
    ):
        os.close(theirs)
        shown = b""
        with contextlib.suppress(OSError):  # how Linux says that the other end is closed
            while chunk := screen.read(4096):
                shown += chunk
    assert process.returncode == 0, shown
    return shown.decode()


def left_on_screen(shown):
    """Plays back the few controls that rich uses: up a line, and wipe the line."""
    lines, row = [""] * 100, 0
    for piece in re.split(r"(\x1b\[[\d;?]*[a-zA-Z]|\n|\r)", shown):
        if piece in ("\n", "\x1b[1A"):
            row += 1 if piece == "\n" else -1
        elif piece == "\x1b[2K":
            lines[row] = ""
        elif not piece.startswith(("\x1b", "\r")):
            lines[row] += piece
    return [line for line in lines if line]


COMPILE = "from tiny.stage.kernels import outer; outer(0)"
NOTICE = "First use: compiling for this machine. The result is kept."


def test_a_terminal_shows_the_compiling_and_only_that(site):
    shown = on_terminal(site, COMPILE)
    assert re.search(
        r"compiling outer in kernels\.py \(\d done, \d+ s\)", re.sub(r"\x1b\[[\d;]*m", "", shown)
    )
    assert left_on_screen(shown) == [NOTICE]
    assert on_terminal(site, COMPILE) == ""


def test_a_progress_bar_stays_whole(site):
    shown = on_terminal(site, f"for _ in console.track([1], 1, 'Encoding'): {COMPILE}")
    assert "compiling outer" in shown or "compiling probe" in shown
    notice, bar = left_on_screen(shown)
    assert notice == NOTICE and re.fullmatch(r"Encoding \S+ 100% \S+ 1/1", bar)


def test_a_pipe_shows_nothing(site):
    result = run_python(COMMAND.format(COMPILE), env=site.environment)
    assert (result.returncode, result.stderr, len(site.entries())) == (0, "", 2)


def test_help_does_not_import_the_lock():
    code = "import sys; from mscodec.cli import main; main(['info', '-h'], standalone_mode=False)\n"
    assert run_python(code + "sys.exit('filelock' in sys.modules)").returncode == 0
