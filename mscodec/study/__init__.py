"""The measures and experiments of Shinoda et al., arXiv:1801.03577."""

from mscodec.camera.msfa.correlation import correlation_model

from .arrangement import best_arrangement
from .experiments import run_study
from .measures import dpsnr, estimate_rho, measured_correlation, opsnr, train_klt
from .scene import synthetic_cube

__all__ = [
    "best_arrangement",
    "correlation_model",
    "dpsnr",
    "estimate_rho",
    "measured_correlation",
    "opsnr",
    "run_study",
    "synthetic_cube",
    "train_klt",
]
