from .api import read_burst as read_burst
from .api import restore as restore
from .data.burst import Burst as Burst
from .data.burst import Channel as Channel
from .data.optics import Optics as Optics
from .data.restored import RestoredImage as RestoredImage
from .errors import InputError as InputError
from .errors import RestorationWarning as RestorationWarning
from .errors import warn as warn
from .options.parameter import Parameter as Parameter
from .pipeline.pipeline import Pipeline as Pipeline
from .pipeline.registry import get_step as get_step
from .pipeline.step import Step as Step
from .progress import show_progress as show_progress
from .steps.align_channels import AlignChannelsStep as AlignChannelsStep
from .steps.calibrate import CalibrateStep as CalibrateStep
from .steps.contrast_evaluate import ContrastEvaluateStep as ContrastEvaluateStep
from .steps.kl_basis import KLBasisStep as KLBasisStep
from .steps.mfbd_restore import MFBDRestoreStep as MFBDRestoreStep
from .steps.sd_tail import SDTailStep as SDTailStep
from .steps.select_frames import SelectFramesStep as SelectFramesStep
from .steps.tail_correct import TailCorrectStep as TailCorrectStep
from .workers import Workers as Workers

__version__: str
