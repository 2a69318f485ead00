"""The library of models. To register a new one, import it here and add it to `_ALL`."""

from gridward.devices.model import Model
from gridward.devices.models.classical import CLASSICAL, GENCLS
from gridward.devices.models.dc_exciters import ESDC1A, ESDC2A, EXDC2, IEEET1, IEEEX1
from gridward.devices.models.esac1a import ESAC1A
from gridward.devices.models.esst1a import ESST1A
from gridward.devices.models.esst3a import ESST3A
from gridward.devices.models.exst1 import EXST1
from gridward.devices.models.gast import GAST
from gridward.devices.models.genrou import GENROU
from gridward.devices.models.gensal import GENSAL
from gridward.devices.models.hygov import HYGOV
from gridward.devices.models.ieeeg1 import IEEEG1
from gridward.devices.models.ieeest import IEEEST
from gridward.devices.models.motor import MOTOR
from gridward.devices.models.pss2a import PSS2A
from gridward.devices.models.recoveryload import RECOVERYLOAD
from gridward.devices.models.reecb1 import REECB1
from gridward.devices.models.regca1 import REGCA1
from gridward.devices.models.repca1 import REPCA1
from gridward.devices.models.sexs import SEXS
from gridward.devices.models.simplegov import SIMPLEGOV
from gridward.devices.models.st2cut import ST2CUT
from gridward.devices.models.staticexc import STATICEXC
from gridward.devices.models.tapchanger import TAPCHANGER
from gridward.devices.models.tgov1 import TGOV1
from gridward.devices.models.twoaxis import TWOAXIS
from gridward.devices.models.zipload import ZIPLOAD

_ALL: tuple[type[Model], ...] = (
    *(GENCLS, GENROU, GENSAL, CLASSICAL, TWOAXIS),
    *(SEXS, EXDC2, IEEEX1, IEEET1, ESDC1A, ESDC2A, EXST1, ESST1A, ESST3A, ESAC1A, STATICEXC),
    *(TGOV1, IEEEG1, HYGOV, GAST, SIMPLEGOV),
    *(IEEEST, ST2CUT, PSS2A),
    *(REGCA1, REECB1, REPCA1),
    *(ZIPLOAD, RECOVERYLOAD, MOTOR, TAPCHANGER),
)

MODELS = {model.__name__: model for model in _ALL}
