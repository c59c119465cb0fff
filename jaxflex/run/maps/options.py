"""The keywords that maps share, whatever their method."""

import os

from jaxflex._keywords import Keywords


class CenterOptions(Keywords):
    """The keywords that choose the places at which values are computed.

    Args:
        step: m between centres. By default it is an eighth of the window, and wavelets report every node. On a
            projected grid it is rounded to whole cells. On a geographic one it becomes the same step in degrees on
            both axes, at 111,195 m a degree.
        region: (west, east, south, north) of the centres, in the topography's own coordinates.
    """

    step: float | None = None
    region: tuple[float, float, float, float] | None = None


class AreaOptions(CenterOptions):
    """The keywords that choose the places at which Te is mapped.

    Args:
        land_only: whether to pass over centres that lie below sea level.
    """

    land_only: bool = False


class RunOptions(Keywords):
    """The keywords for the checkpoint and the progress bar of a long run.

    Args:
        checkpoint: a folder for finished work. A map that is run again resumes from it, with the load model
            that it was begun with.
        progress: whether to show a bar. By default one shows on a terminal and in a notebook.
    """

    checkpoint: str | os.PathLike[str] | None = None
    progress: bool | None = None
