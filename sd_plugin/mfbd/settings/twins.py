"""Settings of the twins and of their response. Values without a stated reason were chosen on simulated bursts."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class TwinSettings:
    """How many twins there are, and how each is simulated."""

    #: The fewest twins: one with a good adaptive optics and one with a poor one.
    fewest: int = 2
    #: The fewest in focus alone, under high layers, or for lone patches, where their responses scatter more.
    fewest_when_unsure: int = 4
    #: The most, which bounds their time.
    most: int = 6
    #: The same for a quick look.
    most_for_quick_look: int = 2
    #: A short burst gets more, toward this many frames in all.
    enough_frames: int = 100
    #: A wide field gets one for each so many patches.
    patches_per_twin: int = 40
    #: A twin has failed if it restores less than this share of what one like it does.
    failed_gain: float = 0.75

    #: The most frames of a twin with a defocused camera. With a weak tail, few will do.
    most_pairs: int = 40
    #: The same in focus alone.
    most_frames: int = 50
    #: The same in poor seeing: a fit follows the speckle of a strong tail, and the fewer the frames the more.
    most_frames_in_poor_seeing: int = 200
    #: The tail's variance in rad² from which the seeing is poor.
    poor_seeing: float = 0.5
    #: The fitted gusts over the true ones. They also take up each frame's smear, which a twin has by itself.
    found_gusts: float = 1.15
    #: The same in focus alone, where the even modes take up a part of them.
    found_gusts_in_focus: float = 0.78
    #: No gust takes a frame below this share of the (D/r0)^(5/3) that its r0 gives.
    calmest: float = 0.3
    #: In focus alone a static aberration hardly shows. This much is assumed, in rad rms.
    usual_static: float = 0.25
    #: It is spread evenly over these modes.
    static_modes: range = range(2, 14)

    #: The fewest samples across the simulated pupil.
    least_samples: int = 56
    #: There are more for many modes, whose finest scale goes as the inverse root of their number.
    samples_per_root_mode: int = 3
    #: Its soft edge is made to act like that of a pupil of this many samples, which costs under 0.7 %.
    edge_samples: int = 100
    #: The periodic scene is at least this many pixels wider than a canvas.
    scene_excess: int = 16
    #: Along each side of the scene: the points whose motion is drawn.
    warp_nodes: int = 7
    #: Of a warped scene, so that linear interpolation blurs it by under 1 %.
    oversampling: int = 6
    #: A strain of fewer pixels from edge to edge is left out.
    least_strain: float = 0.3
    #: The most moments that stand for an exposure.
    most_moments: int = 4
    #: Apertures along a layer's side.
    screen_side: int = 8
    #: Frames that are cut along that side, before the layer is drawn anew.
    cuts_per_side: int = 4
    #: Of a patch, from its middle along each side: the directions that get a PSF of their own under high layers.
    directions: tuple[float, ...] = (-0.35, 0, 0.35)
    #: The most pilots of a twin. More would hardly lower the noise in the wavefronts that they share.
    most_pilots: int = 4


@dataclass(frozen=True, kw_only=True)
class ResponseSettings:
    """The smooth response that is made of the trials' rings. Frequencies are over the diffraction limit."""

    #: The share of a patch over which the window falls, when a trial is compared with its truth.
    window_fall: float = 0.1
    #: Of one ring's response less one, so that a ring without signal cannot spoil its neighbours.
    excess_limits: tuple[float, float] = (-1, 3)
    #: The least relative variance of a point in a ring.
    least_point_variance: float = 1e-4
    #: The least variance of a ring, so that none outweighs all others.
    least_ring_variance: float = 1e-5
    #: The smoothing's width at zero frequency. It is narrow there, where the halo lies.
    least_width: float = 0.004
    #: How that width grows with the frequency.
    relative_width: float = 0.09
    #: The rms about one that holds the response where the trials say little.
    prior_rms: float = 0.1
    #: Of the result, which the image is divided by.
    limits: tuple[float, float] = (0.5, 3)


@dataclass(frozen=True, kw_only=True)
class UnevennessSettings:
    """The response's variation over the field."""

    #: The fits follow the exposure's mean of so many modes, and are blind to how the others vary over the field.
    modes_found: int = 14
    #: Of what those modes would lose away from a patch's middle, simulated mosaics lose this share.
    followed_share: float = 0.5
    #: Finer modes of a high layer differ so much within the sensor's field that they are hardly corrected.
    most_modes: int = 128
    #: Most of the contrast lies below this frequency, over the diffraction limit.
    contrast_band: float = 0.3
    #: The distances at which it is tabulated.
    table_points: int = 200


UNEVEN = UnevennessSettings()
TWINS = TwinSettings()
RESPONSE = ResponseSettings()
