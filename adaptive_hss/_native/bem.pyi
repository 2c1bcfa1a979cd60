import numpy as np

def single_layer(targets: np.ndarray, corners: np.ndarray, near: float = ...) -> np.ndarray: ...
def combined_layer(
    targets: np.ndarray,
    corners: np.ndarray,
    wavenumber: complex,
    coupling: float | np.ndarray,
    near: float = ...,
    dipole: float | np.ndarray = ...,
) -> np.ndarray: ...
def burton_miller(
    targets: np.ndarray,
    directions: np.ndarray,
    couplings: np.ndarray,
    corners: np.ndarray,
    weights: np.ndarray,
    wavenumber: complex,
    near: float = ...,
) -> np.ndarray: ...
