"""Settings of a series. Values without a stated reason were chosen on simulated series."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class MatchSettings:
    """How one image is matched to the next."""

    #: The rms width in arcsec of the area that moves as one: a third of a granule.
    window: float = 0.5
    #: That width in pixels where their scale is not known.
    usual_window: int = 8
    #: Its least and most, in pixels.
    window_limits: tuple[int, int] = (4, 32)
    #: Images are binned until the window is about this many pixels wide.
    binned_window: int = 4
    #: In binned pixels rms: the smoothing that takes out the noise.
    fine: float = 0.7
    #: In windows: the smoothing whose result is an image's level, place by place.
    coarse: float = 1.25
    #: Of the disc's level: a darker place's detail is not scaled up any further.
    darkest: float = 0.3
    #: The shift and the angle are first found in images that are binned to at most this side.
    overview: int = 200
    #: With a lower correlation, other angles are tried.
    sure_correlation: float = 0.7
    #: They reach to this many degrees.
    widest_angle: float = 15.0
    #: With a lower correlation, two images do not show the same Sun.
    least_correlation: float = 0.35
    #: Nor do they if it is within this many standard errors of zero, even where they lie as before.
    least_significance: float = 3.5
    #: The most of a field that a stop is taken to hide.
    most_behind_stop: float = 0.6
    #: Of Gauss–Newton, for the shift and the angle, and then for the flow.
    passes: int = 4
    #: Of the median structure: keeps the flow at rest where there is none.
    ridge: float = 0.05
    #: The most cells along a side, in which the level and the contrast are followed.
    most_cells: int = 48
    #: The Sun's lasting flows along each axis, in arcsec for each second: 0.3 km/s.
    flow_speed: float = 4e-4
    #: They are independent in squares of so many arcsec.
    flow_cell: float = 9.0
    #: A rotation of this many times what they make in the field is the telescope's.
    sure_rotation: float = 2.5
    #: An image with less than this share of its neighbours' detail is spoilt.
    least_detail: float = 0.4
    #: So many images to each side are those neighbours.
    neighbours: int = 5
    #: A step of more than this many cadences is a gap.
    gap: float = 2.5
    #: So many pairs make one worker's task, which spares it reading each image twice.
    pairs_per_task: int = 10


@dataclass(frozen=True, kw_only=True)
class WarpSettings:
    """How the seeing's warp is told from the Sun's flows."""

    #: In cadences: the least and the most rms width of the running straight line that stands for the flows.
    width_limits: tuple[float, float] = (1.5, 8.0)
    #: The width in cadences where the times are not known.
    usual_width: float = 2.0
    #: In widths: where the line's weights end.
    reach: float = 2.7
    #: In windows: over this distance the seeing's warp is still alike.
    alike_over: int = 3
    #: The correlation of the places' jerks there: below the first there is no warp, and above the second it is sure.
    correlations: tuple[float, float] = (0.1, 0.25)
    #: About so many images show that.
    sample: int = 40
    #: The fewest images that show a wave, and the most that are analysed together.
    fewest_for_waves: int = 12
    block: int = 64
    #: In terms of the cosine transform, rms along time, rows and columns: over these a wave's power is averaged.
    wave_smoothing: tuple[float, float, float] = (0.8, 0.7, 0.7)
    #: From this many times the seeing's power on a motion is partly kept, and from twice that wholly.
    least_excess: float = 2.5


@dataclass(frozen=True, kw_only=True)
class LevelSettings:
    """How the calm parts of a field are found."""

    #: A place that differs by this many times as much as calm ones has changed by itself, as in a flare.
    outlying: float = 4.0
    #: At least this share of the field is taken to be calm.
    least_calm: float = 0.1
    #: In standard errors: from here on, a place's level is taken to follow an event on the Sun.
    sure_pattern: float = 3.0
    #: In the logarithm: no sky gets so much clearer for a while, and then hazy again.
    most_clearing: float = 0.2


@dataclass(frozen=True, kw_only=True)
class HaloSettings:
    """How each burst's halo is corrected by its neighbours. Errors are relative."""

    #: In seconds: the Sun's contrast is taken to change more slowly. Three-minute oscillations pass.
    shortest_period: float = 90.0
    #: That period has at least so many cadences.
    fewest_cadences: float = 4.5
    #: The fewest bursts that have a trend and something beside it.
    fewest_bursts: int = 6
    #: How much the Sun's own contrast changes more quickly than that, at the least.
    solar_flicker: float = 0.0015
    #: The share of a burst's stated error that is its own. The rest it has in common with the others.
    own_share: float = 0.4
    #: The error of a log's r0^(−5/3), if none is stated: r0 is then good to 20 %.
    log_error: float = 0.33
    #: The same for a guess.
    guess_error: float = 0.6
    #: The chance that a log without a stated error is right.
    log_trust: float = 0.5
    #: The error of its r0^(−5/3) then.
    right_log_error: float = 0.03
    #: How far the contrast that a restoration leaves out may be from proportional to a log's r0^(−5/3).
    least_log_error: float = 0.08
    #: The same for the r0 of each burst's frames, whose errors follow the wind and the adaptive optics.
    least_frames_error: float = 0.25
    #: No burst is corrected by more than this many of its errors, apart from the scale.
    most_errors: float = 3.0
    #: The scale stays within this factor.
    most_scale: float = 4.0


MATCH = MatchSettings()
WARP = WarpSettings()
LEVEL = LevelSettings()
HALO = HaloSettings()
