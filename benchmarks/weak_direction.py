import numpy as np
from scipy import fft
from jaxflex.run.real_loads import *


def orthotropic(rng, te, ratio, direction):
    surface, buried, _ = real_loads(rng, "africa-eurasia", 128, 64)
    surface, buried = (
        fft.rfft2(np.pad(each, (0, 128), "symmetric")) for each in (surface, buried * 3 ** rng.uniform(-0.5, 0.5))
    )
    north, east = 2 * np.pi * fft.fftfreq(256, SPACING)[:, None], 2 * np.pi * fft.rfftfreq(256, SPACING)
    k = np.hypot(north, east)
    along = north * np.cos(np.radians(direction)) + east * np.sin(np.radians(direction))
    stiffness = 1e11 * te**3 / 11.25 / 9.81 * (ratio**-0.75 * along**2 + ratio**0.75 * (k**2 - along**2)) ** 2
    deflection = -(surface + buried) * CRUST / (MANTLE + stiffness)
    gravity = SLAB * ((MANTLE - CRUST) * deflection * np.exp(-k * MOHO) + CRUST * buried * np.exp(-k * 15e3))
    return middle(fft.irfft2([surface + deflection, gravity * np.exp(-k * HEIGHT)])[:, :128, :128], 64)
