import numpy as np

def impedances(
    corners: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    mirror: np.ndarray,
    wavenumber: float,
    wave_impedance: float,
) -> np.ndarray: ...
def fields(
    points: np.ndarray,
    components: np.ndarray,
    corners: np.ndarray,
    columns: np.ndarray,
    mirror: np.ndarray,
    wavenumber: float,
    wave_impedance: float,
    magnetic: bool,
) -> np.ndarray: ...
