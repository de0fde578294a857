"""The one list of public names. Type checkers and editors read it, and so does `__init__.py`."""

from . import io as io
from . import plain as plain
from . import report as report
from . import study as study
from . import tracing as tracing
from .camera.demosaicking import demosaic as demosaic
from .camera.msfa.correlation import coding_gain as coding_gain
from .camera.msfa.detection import detect_msfa as detect_msfa
from .camera.msfa.mosaicking import mosaic as mosaic
from .camera.msfa.pattern import MSFA as MSFA
from .camera.noise.measuring import measure_noise as measure_noise
from .camera.noise.model import Noise as Noise
from .codec.api import decode as decode
from .codec.api import decode_components as decode_components
from .codec.api import encode as encode
from .codec.fileformat.info import Info as Info
from .codec.fileformat.info import info as info
from .codestream.limits import Limits as Limits
from .errors import BudgetError as BudgetError
from .errors import DamagedFileError as DamagedFileError
from .errors import InputError as InputError
from .errors import LimitError as LimitError
from .errors import MscodecError as MscodecError
from .errors import TruncatedFileError as TruncatedFileError
from .errors import UnsupportedError as UnsupportedError
from .recording.frames import open_frames as open_frames
from .recording.recorder import Recorder as Recorder
from .recording.reflectance import Reflectance as Reflectance
from .support.metrics import psnr as psnr
from .tracing import Trace as Trace
from .tracing import trace as trace

__version__: str
