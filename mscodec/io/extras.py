"""Libraries that only some formats and options need, and how to get one that is missing."""

import importlib
import sys
from types import ModuleType

from mscodec.errors import InputError

# As in the extras of pyproject.toml. The advice names these and not "mscodec[hdf5]", for which pip
# might fetch some other project's mscodec.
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
    """For this very Python: the `pip` on the path may belong to another."""
    python = f'"{sys.executable}"' if " " in sys.executable else sys.executable
    return f'{python} -m pip install "{REQUIREMENTS[name]}"'
