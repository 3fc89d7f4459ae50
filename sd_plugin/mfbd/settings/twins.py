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
    #: A short burst gets more, toward this many frames in all.
    enough_frames: int = 100
    #: A wide field gets one for each so many patches.
    patches_per_twin: int = 40

    #: The most frames of a twin with a defocused camera. With a weak tail, few will do.
    most_pairs: int = 40
    #: The same in focus alone.
    most_frames: int = 50
    #: The same in poor seeing: a fit follows the speckle of a strong tail, and the fewer the frames the more.
    most_frames_in_poor_seeing: int = 200
    #: The tail's variance in rad² from which the seeing is poor.
    poor_seeing: float = 0.5
    #: At most this share of the fitted gusts is real: they also take up each frame's smear, which a twin has too.
    real_gusts: float = 0.8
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
    #: Of a strained scene, so that linear interpolation blurs it by under 1 %.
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
    #: Of a patch: how far a neighbour is from its pilot.
    neighbour_distance: float = 0.7


@dataclass(frozen=True, kw_only=True)
class ResponseSettings:
    """The smooth response that is made of the trials' rings. Frequencies are over the diffraction limit."""

    #: The share of a patch over which the window falls, when a trial is compared with its truth.
    window_fall: float = 0.25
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


TWINS = TwinSettings()
RESPONSE = ResponseSettings()
