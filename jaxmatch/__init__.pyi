from .errors import InputError as InputError
from .instances.drawn import DrawnInstance as DrawnInstance
from .instances.families import family as family
from .instances.instance import Instance as Instance
from .offline.decomposition import Decomposition as Decomposition
from .offline.decomposition import decompose as decompose
from .offline.matching import maximum_matching as maximum_matching
from .offline.statistics import Statistics as Statistics
from .offline.statistics import statistics as statistics
from .online.arrival import Arrival as Arrival
from .online.briefing import Briefing as Briefing
from .online.completion import completed as completed
from .online.policy import Policy as Policy
from .policies import get_policy as get_policy
from .policies import policy_names as policy_names
from .readers import read_instance as read_instance
from .simulation.result import Result as Result
from .simulation.simulate import simulate as simulate

__version__: str
