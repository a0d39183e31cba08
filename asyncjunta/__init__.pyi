from .api import check as check
from .api import check_sync as check_sync
from .api import discover as discover
from .api import discover_sync as discover_sync
from .core.progress import Progress as Progress
from .core.rate_limit import RateLimit as RateLimit
from .core.values import NoAnswer as NoAnswer
from .errors import BoxError as BoxError
from .errors import JournalError as JournalError
from .errors import JuntaError as JuntaError
from .errors import UsageError as UsageError
from .inputs.bits.source import Bits as Bits
from .inputs.bytes.source import Bytes as Bytes
from .inputs.environment import Environment as Environment
from .inputs.flags import Flags as Flags
from .inputs.source import Source as Source
from .inputs.space import Space as Space
from .inputs.table.sampler import Sampler as Sampler
from .inputs.table.table import Table as Table
from .oracle import Batch as Batch
from .oracle import Oracle as Oracle
from .reports.model import Witness as Witness
from .reports.report import Report as Report
from .verification import Verification as Verification
from .verification import verify as verify
from .verification import verify_sync as verify_sync

__version__: str
