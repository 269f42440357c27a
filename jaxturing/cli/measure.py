"""`jaxturing measure`."""


def measure() -> None:
    """Measure the wavelength of an observed pattern."""
