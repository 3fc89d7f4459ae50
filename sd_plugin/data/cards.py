"""Every keyword that this package adds to an output, with its unit and meaning. The reference lists them from here."""

from typing import Any, Self

from astropy.io import fits

from sd_plugin.data.header import card_text


class Card(str):
    """A keyword's name, which also knows how its value is written. In a name, ``n`` stands for a number."""

    unit: str
    comment: str
    remark: str
    digits: int | None

    def __new__(cls, name: str, comment: str = "", remark: str = "", unit: str = "", digits: int | None = None) -> Self:
        """`comment` goes into the header, and the reference adds `remark` to it."""
        card = super().__new__(cls, name)
        card.comment = comment
        card.remark = remark
        card.unit = unit
        card.digits = digits
        return card

    def numbered(self, number: int) -> str:
        """The name with a number for ``n``."""
        return self.replace("n", str(number))

    def put(self, header: fits.Header, value: Any, number: int = 0) -> None:
        """Set the card, or remove it if the value is None."""
        if value is None:
            header.remove(self.numbered(number), ignore_missing=True)
        elif isinstance(value, str):  # a long text leaves no room for a comment
            text = card_text(value)
            header[self.numbered(number)] = text, self.comment * (max(len(text), 18) + len(self.comment) <= 65)
        else:
            value = value if self.digits is None else round(float(value), self.digits)
            header[self.numbered(number)] = value, f"[{self.unit}] " * bool(self.unit) + self.comment


def remove(header: fits.Header, *cards: Card) -> None:
    """Take these cards out, where the header has them."""
    for card in cards:
        card.put(header, None)


# The seeing
ATMOS_R0 = Card("ATMOS_R0", "mean r0 at 500 nm", "It is the mean over the frames that were used.", "m", 6)
SDR0ERR = Card("SDR0ERR", "standard error of r0", "Only with `--r0-error`, or with an r0 from the frames.", "m", 5)
SDR0GUES = Card("SDR0GUES", "r0 was unknown, and is taken from the frames", "Only where none was given.")
SDR0SEEN = Card("SDR0SEEN", "r0 at 500 nm from the frames alone", "Only where they show it.", "m", 5)
SDR0SERR = Card("SDR0SERR", "standard error of SDR0SEEN", unit="m", digits=5)
SDR0SCAL = Card("SDR0SCAL", "factor on r0 that a series has found", "The table `SERIES` has it applied.", digits=4)
SDWIND = Card("SDWIND", "wind across the aperture", "Only where successive frames show it.", "m/s", 1)
SDHIGH = Card("SDHIGH", "share of the turbulence in high layers", "Only where the frames show it.", digits=3)

# The telescope
SDDIAM = Card("SDDIAM", "diameter of the aperture", unit="m", digits=6)
SDOBSCUR = Card("SDOBSCUR", "central obscuration over that diameter", digits=6)
SDSTRIDE = Card("SDSTRIDE", "camera pixels to one pixel here", "It is 2 for one colour of a mosaic, and else absent.")
SDWAVE = Card("SDWAVE", "wavelength at which the model was formed", unit="m", digits=16)
SDTAILEF = Card("SDTAILEF", "efficiency for each corrected mode not fitted", "It is a JSON list.")
SDAOEFF = Card(
    "SDAOEFF", "mean efficiency of the adaptive optics", "The extension `AO` has it for each mode.", digits=3
)
SDSTATIC = Card("SDSTATIC", "static aberration that was given", "It is a JSON list, as `--static-aberration` takes it.")
SDFOCUS = Card(
    "SDFOCn", "fitted defocus of camera n, peak to valley", "The defocused cameras count from 1.", "waves", 4
)
SDABER = Card(
    "SDABERn",
    "fitted aberration of camera n",
    "It is a JSON list of Zernike coefficients in rad rms, Noll's 2 to 11, as `--defocused-aberration` takes it.",
)

# The contrast
CONTRAST = Card("CONTRAST", "contrast: rms over mean", "The sky and masked pixels are left out.", digits=7)
SDLIT = Card("SDLIT", "share of the region that CONTRAST holds for", "Only where the sky is left out.", digits=4)
CONTRERR = Card("CONTRERR", "standard error of CONTRAST", "It is `CONTRAST` times `SDRELERR`.", digits=7)
SDRELERR = Card(
    "SDRELERR",
    "contrast's relative standard error",
    "It includes the error of r0 where there is `SDR0ERR`, and in a series "
    "that of r0's scale. MFBD states it only with `--tail auto`.",
    digits=5,
)
SDR0SENS = Card("SDR0SENS", "contrast's relative change if r0 is 10 % less", digits=5)
CONTRRAW = Card("CONTRRAW", "contrast of a typical raw frame", digits=7)
CONTRREF = Card("CONTRREF", "contrast of the reference", "Only with `--reference`.", digits=7)
REFDIFF = Card("REFDIFF", "rms difference from the reference over its rms", "Only with `--reference`.", digits=7)

# A star, which has no contrast
SDFWHM = Card("SDFWHM", "brightest star's full width at half maximum", unit="pixel", digits=3)
SDRING = Card("SDRING", "its deepest ring over its peak", "`--taper` makes the rings shallower.", digits=4)

#: What a change of the pixels makes untrue.
MEASURES = (CONTRAST, CONTRERR, SDLIT, SDFWHM, SDRING)

# The even and the odd frames, restored apart
CONTREVN = Card("CONTREVN", "contrast from the even frames alone", "Only with `--check`.", digits=7)
CONTRODD = Card("CONTRODD", "contrast from the odd frames alone", "Only with `--check`.", digits=7)
SDRESOL = Card("SDRESOL", "period at which their correlation is a half", "Only with `--check`.", "arcsec", 4)

# The other method
CONTROTH = Card("CONTROTH", "contrast by the other method", "Only with `--check-engines`.", digits=7)
SDOTHERR = Card("SDOTHERR", "its relative standard error", "Only with `--check-engines`.", digits=5)
SDENGCOR = Card("SDENGCOR", "correlation of the two methods' images", "Only with `--check-engines`.", digits=5)
SDAGREE = Card("SDAGREE", "their contrasts agree within two errors", "The error of r0, which they share, is left out.")

# The restoration
SDNOISE = Card("SDNOISE", "median noise of a pixel, rms", "It is in the image's unit.")
SDMETHOD = Card(
    "SDMETHOD", "how the image was restored", "It is `mfbd`, `speckle` or a plugin's name. Without it, it is MFBD."
)
SDTAIL = Card("SDTAIL", "how the tail entered the model", "It is the value of `--tail`.")
SDQUICK = Card("SDQUICK", "a quick look from few frames, not for science", "Only with `--quick`.")
SDMODES = Card("SDMODES", "modes fitted, tip and tilt included", "For speckle, those that the AO corrects.")
SDPATCH = Card("SDPATCH", "side of a patch", unit="pixel")
SDTAPER = Card("SDTAPER", "share of the passband that fades out", "Only with `--taper`.")
SDFRAMES = Card("SDFRAMES", "frames used")
SDCUTOFF = Card("SDCUTOFF", "diffraction limit", unit="1/pixel", digits=6)
SDMAP = Card(
    "SDMAPn",
    "map to further camera n",
    "It is JSON. The defocused cameras come first, then the linked, then the scans.",
)
SDFALPOL = Card(
    "SDFALPOL",
    "false polarisation left, rms over mean",
    "Only for scans and linked objects. It is their noise and what their traces show, "
    "below 0.3 of the diffraction limit.",
    digits=6,
)

# A scan's wavelengths
SDWAVOFF = Card(
    "SDWAVOFF", "tunings less the true wavelengths", "Only with `--prefilter`, which takes it off.", "nm", 6
)
SDFILTER = Card("SDFILTER", "filter's full width at half maximum", "Only with `--prefilter fit`.", "nm", 6)

# The file
SDSCAN = Card("SDSCANn", "name of scan n", "Its cube lies beside this file, as `OUT.<name>.fits`.")
SDCUBE = Card("SDCUBE", "version of this cube's layout", "It is 1. Only a scan's cube has it.")
SDPART = Card("SDPARTn", "name of further series n", "Its cube lies beside this one, as `OUT.<name>.fits`.")
SDSERIES = Card("SDSERIES", "version of this series' layout", "It is 1. Only a series has it.")
SDSTOKES = Card("SDSTOKES", "version of this Stokes cube's layout", "It is 1. Only a Stokes cube has it.")
SDFORMAT = Card("SDFORMAT", "version of this file's layout", "It is 1.")
SDSECS = Card("SDSECS", "time taken to make this", unit="s", digits=2)
SDPRINT = Card("SDPRINT", "digest of inputs and parameters", "A night knows its own outputs by it.")
SDPIXELS = Card("SDPIXELS", "the same, by the inputs' content", "It still holds when a copy has lost the files' dates.")
SDSETUP = Card("SDSETUP", "digest of the parameters alone", "With the next two, it shows that a burst has grown.")
SDGIVEN = Card("SDGIVEN", "frames that all cameras had")
SDFIRST = Card("SDFIRST", "checksum of the first frame")
SDORIGIN = Card("SDORIGIN", "digest of the way to the bursts' folder", "It tells apart nights that share a folder.")
#: What a night signs its outputs with.
SIGNATURE = (SDPRINT, SDPIXELS, SDSETUP, SDGIVEN, SDFIRST, SDORIGIN)
SDLACKS = Card("SDLACKS", "states of a scan that have no frames", "A night calls such a burst incomplete.")

# SOLARNET's record of each step that did something, numbered after those already in the header
PRSTEP = Card("PRSTEPn", "kind of processing step")
PRPROC = Card("PRPROCn", "class of the step")
PRPVER = Card("PRPVERn", "version of the step")
PRPARA = Card("PRPARAn", "parameters of the step", "They are JSON.")
PRLIB = Card("PRLIBnA", "package of the step")
PRVER = Card("PRVERnA", "version of that package")

#: A ``.momfbd`` file has no cards. An hour that no day has marks ours: without the tail, and with it.
MOMFBD_VERSIONS = {False: "20250108.98", True: "20250108.99"}
