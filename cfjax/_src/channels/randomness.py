"""The random numbers of a drop. All are drawn in float32, so both precisions see the same drop."""

import enum


class Stream(enum.IntEnum):
    """One per source of randomness, so that an option leaves the others' draws alone."""

    UE_POSITIONS = 0
    FADING = 1
    BS_POSITIONS = 2
    SHADOWING = 3
    LINE_OF_SIGHT = 4
    CALIBRATION = 5
    AGEING = 6
