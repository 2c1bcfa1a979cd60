from collections.abc import Sequence

import numpy as np

def decaying(
    points: np.ndarray,
    I: np.ndarray,
    J: np.ndarray,
    scale: np.ndarray,
    squared: bool,
    polynomial: Sequence[float],
) -> np.ndarray: ...
def growing(
    points: np.ndarray,
    I: np.ndarray,
    J: np.ndarray,
    scale: np.ndarray,
    power: int,
    offset: float,
    weight: float,
) -> np.ndarray: ...
def spherical_wave(
    targets: np.ndarray, sources: np.ndarray, wavenumber: float, weight: float
) -> np.ndarray: ...
def equal_indices(I: np.ndarray, J: np.ndarray) -> tuple[np.ndarray, np.ndarray]: ...
def cauchy_like(
    rows: np.ndarray,
    columns: np.ndarray,
    I: np.ndarray,
    J: np.ndarray,
    cotangents: np.ndarray,
    n: int,
) -> np.ndarray: ...
def mean_waves(directions: np.ndarray, points: np.ndarray, wavenumber: complex) -> np.ndarray: ...
