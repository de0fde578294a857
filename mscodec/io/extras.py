"""Loads the libraries that only some formats and options need, and says how to install a missing one."""

import importlib
import sys
from types import ModuleType

from mscodec.errors import InputError

# These repeat the extras of pyproject.toml. The advice names them directly, because "mscodec[hdf5]"
# might make pip fetch some other project's mscodec.
REQUIREMENTS = {
    "blosc2": "blosc2>=4",
    "msgpack": "blosc2>=4",
    "distributed": "dask[array,distributed]>=2025.1",
    "h5py": "h5py>=3.12",
}


def load(name: str, purpose: str, refusal: type[InputError] = InputError) -> ModuleType:
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise refusal(f"{purpose} needs {name} ({error}); run: {_install_command(name)}") from None


def _install_command(name: str) -> str:
    """The command names the running Python, since the `pip` on the path may belong to another one."""
    python = f'"{sys.executable}"' if " " in sys.executable else sys.executable
    return f'{python} -m pip install "{REQUIREMENTS[name]}"'
